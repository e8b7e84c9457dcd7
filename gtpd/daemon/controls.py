"""An operator's hand on the channels: failover and resync, and the choices that outlive a process."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from gtpd.config import ChannelConfig
from gtpd.config.values import suggest
from gtpd.daemon.child import Child
from gtpd.daemon.family import Family, Key
from gtpd.daemon.requests import Failover, Site
from gtpd.errors import GtpdError, InputError
from gtpd.shm.segment import Segment
from gtpd.text import excerpt

_LINES = {"primary": "a", "secondary": "b", "auto": "both"}


class Move(NamedTuple):
    name: str  # Of a channel or a [[gateway]] table.
    part: str  # "line" or "gateway"
    child: Key


class Controls:
    def __init__(self, family: Family) -> None:
        self._family = family
        self._forced: dict[Move, Site] = {}

    def forced(self, name: str) -> dict[str, Site]:
        chosen = {move.part: site for move, site in self._forced.items() if move.name == name}
        return {"line": chosen.get("line", "auto"), "gateway": chosen.get("gateway", "auto")}

    async def failover(self, request: Failover) -> dict[str, Any]:
        moves = [move for move in self._moves(request.to) if request.only in (None, move.part)]
        if request.channel != "all":
            self._check_known(request.channel)
            moves = [move for move in moves if move.name == request.channel]
        if not moves and request.to == "secondary":
            missing = {"line": "line_b", "gateway": "secondary gateway", None: "line_b or secondary gateway"}
            raise InputError(f'"{request.channel}" has no {missing[request.only]} to move to')
        if request.to != "auto" and not request.force:
            self._check_heard(moves, _LINES[request.to])
        moved: list[dict[str, str]] = []
        for move in moves:
            try:
                await self._make(move, request.to, request.force)
            except GtpdError as error:
                done = ", ".join(f"{entry['name']} ({entry['part']})" for entry in moved)
                raise GtpdError(f"{error}; already moved: {done}" if done else str(error)) from None
            self._forced[move] = request.to
            moved.append({"name": move.name, "part": move.part, "to": request.to})
        return {"moved": moved}

    async def resync(self, name: str) -> dict[str, Any]:
        config = self._family.config
        channels = [channel for channel in config.channels if channel.recovery] if name == "all" else []
        if name == "all" and not channels:
            raise GtpdError("no channel has a recovery gateway to resynchronise from")
        channels = channels or [config.channel(name)]
        for channel in channels:
            await self._family.children["worker", channel.name].call("resync")
        return {"resyncing": [channel.name for channel in channels]}

    async def restore(self, child: Child) -> None:
        """Repeats the standing choices to a new process, as far as the configuration still allows them."""
        for move, site in list(self._forced.items()):
            if move.child == (child.role, child.subject) and site != "auto" and move in self._moves(site):
                await self._make(move, site, force=True)

    def forget_impossible(self) -> None:
        self._forced = {move: site for move, site in self._forced.items() if move in self._moves(site)}

    def _moves(self, site: Site) -> Iterator[Move]:
        """Everything that has a `site` to move to. Lines come first, since only they can refuse."""
        config, needed = self._family.config, 2 if site == "secondary" else 1
        for channel in config.channels:
            if _line_count(channel) >= needed:
                yield Move(channel.name, "line", ("worker", channel.name))
        for channel in config.channels:
            if max(len(channel.replay), len(channel.recovery)) >= needed:
                yield Move(channel.name, "gateway", ("recovery", ""))
        for gateway in config.gateways:
            if gateway.secondary or site != "secondary":
                yield Move(gateway.name, "gateway", ("gateway", gateway.name))

    async def _make(self, move: Move, site: Site, force: bool) -> None:
        child = self._family.children.get(move.child)
        if child is None:
            raise GtpdError(f'"{move.name}" is being reloaded; try again')
        if child.role == "worker":
            await child.call("lines", use=_LINES[site], force=force)
        elif child.role == "recovery":
            await child.call("gateway", channel=move.name, use=site)
        else:
            child.report.status = await child.call("failover", use=site)

    def _check_known(self, name: str) -> None:
        names = self._family.config.names
        if name not in names:
            raise InputError(f"there is no channel or gateway {excerpt(name)}{suggest(name, names)}")

    def _check_heard(self, moves: list[Move], line: str) -> None:
        """Each worker checks too; looking first means that `all` moves every channel or none."""
        config = self._family.config
        for move in moves:
            if move.part == "line" and config.channel(move.name).lines:
                counters = Segment.attach(config.daemon.segment_path(move.name)).line(line)
                if counters["silent"] or not counters["last_packet_ns"]:
                    raise GtpdError(
                        f'channel "{move.name}": line {line.upper()} is silent; add --force to move onto it'
                    )


def _line_count(channel: ChannelConfig) -> int:
    return len(channel.lite.address if channel.lite else channel.lines)
