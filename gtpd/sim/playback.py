"""A capture sent again, datagram for datagram, onto lines of our own."""

import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple, Self

from gtpd.capture.reader import datagrams
from gtpd.config import ChannelConfig, Config
from gtpd.errors import InputError
from gtpd.sim.configuring import Table, line_tables
from gtpd.sim.live import check_stays_on_host
from gtpd.sim.sender import Sender
from gtpd.sim.server import Address
from gtpd.wire import Dialect
from gtpd.wire.units import FramingError, unpack_unit

_TELLTALES = {
    "add_order": "l2i",
    "add_order_mbo": "mbo",
    "add_order_mbp": "mbp",
    "top_of_book": "l1",
    "index_update": "indices",
    "announcement": "announcements",
    "mifid_trade": "post-trade",
    "analytics": "analytics",
}
_GROUP_OFFSET = 3


class Found(NamedTuple):
    """A channel of the capture."""

    group: str
    service: str


class Player:
    """Each channel goes to loopback lines picked here, or to the configured channel of its group and service line."""

    def __init__(self, path: Path, dialect: Dialect, config: Config | None = None, allow_network: bool = False) -> None:
        self._path = path
        self._dialect = dialect
        self._senders: dict[Found, Sender] = {}
        self._routes: dict[tuple[Address, str], tuple[Sender, str]] = {}
        found = _survey(path, dialect)
        targets = {channel: _configured(config, channel) for channel in found} if config else {}
        if not allow_network:
            check_stays_on_host(targets.values())
        for channel, destinations in found.items():
            sender = self._senders[channel] = Sender(targets[channel].lines if config else None)
            for line_name, destination in zip("ab", destinations, strict=False):
                self._routes[destination, channel.group] = (sender, line_name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for sender in self._senders.values():
            sender.close()

    def channel_tables(self) -> list[Table]:
        tables = []
        for (group, service), sender in self._senders.items():
            used = {line: sender.lines[line] for user, line in self._routes.values() if user is sender}
            name = f"{group.lower() if group.isalnum() else ord(group)}-{service}"
            tables.append(
                {"name": name, "dialect": self._dialect.name, "service": service, "group": group} | line_tables(used)
            )
        return tables

    def play(self, speed: float) -> int:
        """Send at `speed` times the captured pace, or flat out at 0. Returns the number of datagrams."""
        sent, start_ns, first_ns = 0, time.monotonic_ns(), None
        for time_ns, destination, payload in datagrams(self._path):
            route = self._routes.get((destination, _group_of(payload)))
            if route is None:
                continue
            first_ns = time_ns if first_ns is None else first_ns
            if speed and (early_ns := (time_ns - first_ns) / speed - (time.monotonic_ns() - start_ns)) > 0:
                time.sleep(early_ns / 1e9)
            route[0].send(route[1], payload)
            sent += 1
        return sent


def _group_of(payload: bytes) -> str:
    return payload[_GROUP_OFFSET : _GROUP_OFFSET + 1].upper().decode("latin-1")


def _survey(path: Path, dialect: Dialect) -> dict[Found, list[Address]]:
    """The destinations of each channel. A flow's service line follows from its messages."""
    services: dict[tuple[Address, str], str] = {}
    for _, destination, payload in datagrams(path):
        flow = (destination, _group_of(payload))
        if services.get(flow) or not "!" <= flow[1] <= "~":
            continue
        try:
            layouts = [dialect.layout_of(message) for message in unpack_unit(dialect, payload).messages]
        except FramingError:
            continue
        for layout in filter(None, layouts):
            services[flow] = "l2i" if dialect.mitch else services.get(flow) or _TELLTALES.get(layout.name, "")
    if not services:
        raise InputError(f"{path} has no messages in dialect {dialect.name}; name its dialect with --dialect")
    channels: defaultdict[Found, list[Address]] = defaultdict(list)
    for (destination, group), service in sorted(services.items()):
        channels[Found(group, service or "l2i")].append(destination)
    for (group, service), destinations in channels.items():
        if len(destinations) > 2:
            raise InputError(
                f"{path} sends {service} of group {group} to {len(destinations)} addresses; a channel has two lines"
            )
    return channels


def _configured(config: Config, found: Found) -> ChannelConfig:
    for channel in config.channels:
        if channel.lines and channel.group in ("", found.group) and channel.service == found.service:
            return channel
    raise InputError(
        f"the capture has {found.service} of group {found.group}, and the configuration has no lines for it"
    )
