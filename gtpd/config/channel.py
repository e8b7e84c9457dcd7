"""The [[channel]] table."""

import zoneinfo
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import force_setattr

from gtpd.config.values import Table, check_name, ipv4, split_address

MIB = 1 << 20

DialectName = Literal["gtp-lseg", "gtp-milan", "mitch"]
Service = Literal["l2i", "l1", "mbo", "mbp", "indices", "announcements", "post-trade", "analytics"]
Count = Annotated[int, Meta(ge=1, le=1 << 28)]


class LineConfig(Table, frozen=True):
    address: str
    interface: str = ""
    source: str = ""

    def __post_init__(self) -> None:
        if self.multicast and not self.interface:
            raise ValueError(f"{self.host} is multicast and needs an interface, or the join follows the default route")
        if len(self.interface.encode()) > 15 or any(c in "/ " or not c.isprintable() for c in self.interface):
            raise ValueError(f'"{self.interface}" is not the name of an interface')
        if self.source and ipv4(self.source).is_multicast:
            raise ValueError(f"source {self.source} is a multicast group; it must be the sender's address")

    @property
    def host(self) -> str:
        return split_address(self.address)[0]

    @property
    def port(self) -> int:
        return split_address(self.address)[1]

    @property
    def multicast(self) -> bool:
        return ipv4(self.host).is_multicast


class LiteConfig(Table, frozen=True):
    address: tuple[str, ...]
    compressed: bool = False

    def __post_init__(self) -> None:
        if not self.address:
            raise ValueError("address must list the primary gateway")
        _check_gateways("address", self.address)


class ChannelConfig(Table, frozen=True):
    name: str
    dialect: DialectName = "gtp-lseg"
    service: Service = "l2i"
    group: str = ""
    layouts: Path | None = None
    line_a: LineConfig | None = None
    line_b: LineConfig | None = None
    lite: LiteConfig | None = None

    comp_id: str = ""
    password_file: Path | None = None
    replay: tuple[str, ...] = ()
    recovery: tuple[str, ...] = ()
    segments: tuple[str, ...] = ()
    timezone: str = "Europe/Rome"
    replay_cache: Count = 65000
    daily_logins: Count = 3000
    daily_requests: Count = 3000

    cpu: Annotated[int, Meta(ge=0, le=8191)] | None = None
    spin: bool = False
    gap_wait_ms: Annotated[float, Meta(ge=0, le=60000)] = 2.0
    heartbeat_seconds: Annotated[float, Meta(ge=0.01, le=3600)] = 2.0
    receive_buffer_bytes: Annotated[int, Meta(ge=4096, lt=1 << 30)] = 64 * MIB

    max_books: Annotated[int, Meta(ge=1, le=1 << 24)] = 65536
    max_orders: Count = 1048576
    max_levels: Count = 1048576
    ring_slots: Annotated[int, Meta(ge=4096, le=1 << 24)] = 524288
    state_bytes: Annotated[int, Meta(ge=4096, le=1 << 34)] = 96 * MIB
    buffer_bytes: Annotated[int, Meta(ge=1 << 16, le=1 << 32)] = 64 * MIB

    def __post_init__(self) -> None:
        check_name(self.name)
        if self.group and not (len(self.group) == 1 and "!" <= self.group <= "~"):
            raise ValueError(f'group "{self.group}" must be one character, such as "H"')
        force_setattr(self, "group", self.group.upper())
        if self.ring_slots & (self.ring_slots - 1):
            raise ValueError(f"ring_slots must be a power of two, such as {1 << self.ring_slots.bit_length()}")
        self._check_feed()
        self._check_login()
        if self.dialect == "mitch":
            self._check_mitch()

    @property
    def lines(self) -> dict[str, LineConfig]:
        """The configured lines, under "a" and "b"."""
        return {name: line for name, line in (("a", self.line_a), ("b", self.line_b)) if line}

    def _check_feed(self) -> None:
        if self.lite and self.lines:
            raise ValueError("lite takes the place of line_a and line_b; keep one or the other")
        if not self.lite and not self.line_a:
            raise ValueError('line_a is missing; add line_a = { address = "GROUP:PORT", interface = "NAME" }')

    def _check_login(self) -> None:
        _check_gateways("replay", self.replay)
        _check_gateways("recovery", self.recovery)
        if (self.replay or self.recovery or self.lite) and not self.comp_id:
            raise ValueError("comp_id is missing; replay, recovery and lite log in with it")
        if self.comp_id:
            self._check_wire_text("comp_id", self.comp_id, 6 if self.dialect == "mitch" else 8)

    def _check_mitch(self) -> None:
        if self.service not in ("l2i", "announcements"):
            raise ValueError(f'MITCH is an order-by-order feed with no "{self.service}" service; use "l2i"')
        if self.lite:
            raise ValueError("lite carries GTP, not MITCH")
        if (self.replay or self.recovery) and not self.password_file:
            raise ValueError("password_file is missing; MITCH's replay and recovery log in with a password")
        for segment in self.segments:
            self._check_wire_text("segment", segment, 6)
            if self.segments.count(segment) > 1:
                raise ValueError(f'segment "{segment}" is listed twice')
        try:
            zoneinfo.ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise ValueError(f'timezone "{self.timezone}" is not a zone name such as "Europe/Rome"') from None

    def _check_wire_text(self, what: str, text: str, width: int) -> None:
        if not text or not all("!" <= c <= "~" for c in text):
            raise ValueError(f'{what} "{text}" must be ASCII without spaces')
        if len(text) > width and not self.layouts:  # A layout file may widen the field.
            raise ValueError(f'{what} "{text}" is longer than the {width} characters that {self.dialect} allows')


def _check_gateways(key: str, addresses: tuple[str, ...]) -> None:
    if len(addresses) > 2:
        raise ValueError(f"{key} lists {len(addresses)} gateways; give the primary and at most one secondary")
    for address in addresses:
        try:
            split_address(address)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
