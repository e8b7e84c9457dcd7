"""Moves the running children from one configuration to the next, or leaves them on the old one."""

import contextlib
import logging
from typing import Any

from gtpd.config import Config
from gtpd.daemon.child import Child
from gtpd.daemon.family import Family, Key, roster
from gtpd.daemon.rundir import make_state_dir, remove_other_segments
from gtpd.errors import GtpdError, InputError

log = logging.getLogger(__name__)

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
        try:
            await family.retire(removed + changed)
            family.config = new
            await family.launch(added + changed)
            await self._configure_actors()
        except GtpdError:
            await self._return_to(old, added + changed, removed + changed)
            raise
        self.running = after
        remove_other_segments(new)
        return {"added": _names(added), "changed": _names(changed), "removed": _names(removed)}

    async def _return_to(self, old: Config, started: list[Key], stopped: list[Key]) -> None:
        await self._family.retire(started)
        self._family.config = old
        self._family.add(stopped)
        remove_other_segments(old)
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


def _names(keys: list[Key]) -> list[str]:
    return [subject for _, subject in keys if subject]
