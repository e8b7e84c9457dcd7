"""Moves the running children from one configuration to the next, or leaves them on the old one."""

import contextlib
import os
from typing import Any

from gtpd.channel.sockets import open_line
from gtpd.config import ChannelConfig, Config
from gtpd.daemon.child import Child
from gtpd.daemon.family import Family, Key, roster
from gtpd.daemon.rundir import make_state_dir, remove_unconfigured
from gtpd.errors import GtpdError, InputError

FIXED_KEYS = ("run_dir", "state_dir", "admin_group")


class Reloader:
    def __init__(self, family: Family) -> None:
        self._family = family
        self.running = roster(family.config)

    async def move_to(self, new: Config) -> dict[str, Any]:
        family, old, before, after = self._family, self._family.config, self.running, roster(new)
        for key in FIXED_KEYS:
            if getattr(old.daemon, key) != getattr(new.daemon, key):
                raise InputError(f"{key} cannot change while the daemon runs; restart it instead")
        make_state_dir(new)
        added = [key for key in after if key not in before]
        removed = [key for key in before if key not in after]
        changed = [key for key in after if key in before and before[key] != after[key]]
        # Whatever can start beside the running children goes first: if it fails, none of them has been touched.
        taken = {address for key in removed + changed for address in _addresses(old, key)}
        first = [key for key in added if key[1] and not taken & _addresses(new, key)]
        for role, name in changed:
            if role == "worker":
                _rehearse(new.channel(name), taken)
        stopped: list[Key] = []
        try:
            await family.launch(first, new)
            stopped = removed + changed
            await family.retire(stopped)
            family.config = new
            await family.launch([key for key in added + changed if key not in first], new)
            await self._configure_actors()
        except GtpdError:
            await self._return_to(old, added + (changed if stopped else []), stopped)
            raise
        self.running = after
        remove_unconfigured(new)
        return {"added": _names(added), "changed": _names(changed), "removed": _names(removed)}

    async def _return_to(self, old: Config, started: list[Key], stopped: list[Key]) -> None:
        await self._family.retire(started)
        self._family.config = old
        with contextlib.suppress(GtpdError):  # One that fails is then retried like any other.
            await self._family.launch(stopped, old)
        remove_unconfigured(old)
        with contextlib.suppress(GtpdError):
            await self._configure_actors()

    async def _configure_actors(self) -> None:
        for child in self._family:
            if child.ready.is_set():  # Any other one catches up when it is ready.
                await self.catch_up(child)

    async def catch_up(self, child: Child) -> None:
        """Hands the current configuration to an actor that serves all channels, if it has another."""
        process, config = child.process, self._family.config
        if process and not child.subject and process.config != config:
            process.config = config  # Even a refusal may have changed something, which a return must undo.
            await child.call("configure", config=config.to_plain())


def _rehearse(channel: ChannelConfig, taken: set[int | str]) -> None:
    """Raises what would stop a changed channel's new worker, while its old one still runs."""
    if channel.cpu is not None and channel.cpu >= os.sysconf("SC_NPROCESSORS_CONF"):
        raise InputError(f'channel "{channel.name}": this host has no cpu {channel.cpu}')
    for name, line in channel.lines.items():
        if line.multicast or line.port not in taken:
            open_line(f'channel "{channel.name}", line_{name}', line, 4096).socket.close()


def _addresses(config: Config, key: Key) -> set[int | str]:
    """What a child holds that another cannot have at the same time: unicast ports, a Lite gateway, a CompID."""
    if key[0] == "worker":
        channel = config.channel(key[1])
        return {line.port for line in channel.lines.values() if not line.multicast} | set(
            channel.lite.address if channel.lite else ()
        )
    return {gateway.comp_id for gateway in config.gateways if gateway.name == key[1]}


def _names(keys: list[Key]) -> list[str]:
    return [subject for _, subject in keys if subject]
