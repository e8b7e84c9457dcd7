"""Decides which flows of a capture are lines, and of which channels: by group letter, or by a configuration."""

import zoneinfo
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gtpd.capture.agreement import Agreement
from gtpd.capture.channel import CaptureChannel
from gtpd.capture.router import Flow
from gtpd.capture.writer import Address
from gtpd.config import ChannelConfig, Config, LineConfig
from gtpd.engine.engine import Engine, describe
from gtpd.errors import InputError
from gtpd.shm.segment import Capacities, Segment
from gtpd.text import excerpt
from gtpd.wire import Dialect, load_dialect
from gtpd.wire.units import FramingError, unpack_unit

DEFAULT_GAP_WAIT_MS = 2.0
# Readers of a capture keep up by construction, and a small ring stays in the cache.
CAPACITIES = Capacities(ring_slots=16384)
_BUFFER_BYTES = 64 << 20
# A flow is given up after this many datagrams in the other protocol's framing; fewer could be corruption.
_PATIENCE = 16


@dataclass(frozen=True)
class Settings:
    """How to read a capture. A configuration gives each of its channels its own dialect, layouts and time zone."""

    dialect: str = "gtp-lseg"
    layouts: Path | None = None
    config: Config | None = None
    channel: str | None = None
    """Read only this channel: its configured name, or without a configuration its group letter."""
    gap_wait_ms: float | None = None
    timezone: str = "Europe/Rome"
    capacities: Capacities = CAPACITIES
    events: bool = True
    """Whether to write the event ring. Books alone are quicker."""

    def __post_init__(self) -> None:
        try:
            zoneinfo.ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f'{excerpt(self.timezone)} is not the name of a time zone, such as "Europe/Rome"'
            ) from None


class Pairing:
    def __init__(self, capture_name: str, settings: Settings, on_channel: Callable[[CaptureChannel], None]) -> None:
        self.channels: dict[str, CaptureChannel] = {}
        self.other_framing: Counter[Flow] = Counter()
        self._capture_name = capture_name
        self._settings = settings
        self._on_channel = on_channel
        self._heartbeats: dict[Flow, bytes] = {}
        self._dialect = load_dialect(settings.dialect, settings.layouts)
        config = settings.config
        self._tables = (
            () if not config else (config.channel(settings.channel),) if settings.channel else config.channels
        )
        self._dialects = {t.name: load_dialect(t.dialect, settings.layouts or t.layouts) for t in self._tables}

    def examine(self, flow: Flow, datagram: bytes, now_ns: int) -> None:
        """Connects a flow at its first well-formed message. Heartbeats look alike in all dialects and service lines."""
        dialect = self._dialect_of(flow)
        if dialect is None:
            flow.undecided = False
        elif len(datagram) == 8 and datagram.startswith(b"\x08\0\0"):
            self._heartbeats[flow] = datagram
        elif (mitch := _is_mitch(datagram, dialect)) == dialect.mitch:
            self._connect(flow, now_ns)
        elif mitch is not None:
            self.other_framing[flow] += 1
            flow.undecided = self.other_framing[flow] < _PATIENCE

    def finish(self, now_ns: int) -> None:
        """Checks the pairs, and connects the flows that sent only heartbeats, since those too can reveal a gap."""
        for channel in self.channels.values():
            self.check(channel)
        if self.other_framing and not self.channels and (wrong := self.wrong_dialects()):
            raise InputError(wrong[0])
        for flow in [flow for flow in self._heartbeats if flow not in self.other_framing]:
            found = self.channels.get(flow.letter)
            if self._tables or not found or flow.destination in found.destinations or len(found.destinations) < 2:
                self._connect(flow, now_ns)

    def check(self, channel: CaptureChannel) -> None:
        if channel.agreement and (cause := channel.agreement.disagreement()):
            raise self._mixed(channel.group, channel.destinations, cause)

    def wrong_dialects(self) -> list[str]:
        """A sentence for each channel, or group, that turned out to be in the other protocol."""
        sentences = {}
        for flow in self.other_framing:
            if flow.channel is None and (dialect := self._dialect_of(flow)):
                found, choices = ("GTP", "gtp-lseg or gtp-milan") if dialect.mitch else ("MITCH", "mitch")
                placed = self._place(flow)
                subject = f'channel "{placed[0].name}"' if placed else f"group {flow.letter}"
                remedy = f"set its dialect to {choices}" if placed else f"use --dialect {choices}"
                sentences[subject] = (
                    f"{subject} in {self._capture_name} is {found}, not dialect {dialect.name}; {remedy}"
                )
        return list(sentences.values())

    def _dialect_of(self, flow: Flow) -> Dialect | None:
        """None for a flow that was not asked for."""
        if self._settings.config:
            return self._dialects[placed[0].name] if (placed := self._place(flow)) else None
        return self._dialect if (self._settings.channel or flow.letter).upper() == flow.letter else None

    def _place(self, flow: Flow) -> tuple[ChannelConfig, int] | None:
        for table in self._tables:
            for number, line in enumerate((table.line_a, table.line_b)):
                if line and table.group in ("", flow.letter) and _carries(line, flow):
                    return table, number
        return None

    def _connect(self, flow: Flow, now_ns: int) -> None:
        table, line = self._place(flow) or (None, 0)
        name = table.name if table else flow.letter
        if name not in self.channels:
            self.channels[name] = self._open(name, flow.letter, table)
            self._on_channel(self.channels[name])
        channel = self.channels[name]
        if flow.destination not in channel.destinations:
            channel.destinations.append(flow.destination)
        if table is None and (line := channel.destinations.index(flow.destination)) > 1:
            raise self._mixed(flow.letter, channel.destinations, "a channel has only two lines")
        flow.connect(channel, line)
        if heartbeat := self._heartbeats.pop(flow, None):
            channel.engine.receive(line, heartbeat, now_ns)

    def _open(self, name: str, letter: str, table: ChannelConfig | None) -> CaptureChannel:
        settings = self._settings
        dialect = self._dialects[name] if table else self._dialect
        service, timezone = (table.service, table.timezone) if table else ("l2i", settings.timezone)
        wait_ms = table.gap_wait_ms if table else DEFAULT_GAP_WAIT_MS
        capacities = Capacities.of(table) if table else settings.capacities
        engine = Engine(
            dialect,
            Segment.private(capacities, describe(dialect, name, service, timezone)),
            service=service,
            lines=len(table.lines) if table else 2,
            gap_wait_ns=round(1e6 * (wait_ms if settings.gap_wait_ms is None else settings.gap_wait_ms)),
            timezone=timezone,
            publish_events=settings.events,
            buffer_bytes=table.buffer_bytes if table else _BUFFER_BYTES,
        )
        return CaptureChannel(name, letter, dialect, engine, None if table else Agreement(dialect.header_length))

    def _mixed(self, letter: str, destinations: list[Address], cause: str) -> InputError:
        listed = ", ".join(f"{host}:{port}" for host, port in destinations)
        return InputError(
            f"{self._capture_name} mixes service lines under group {excerpt(letter)}: it goes to {listed}, and "
            f"{cause}; pass --config to say which lines belong together"
        )


def _carries(line: LineConfig, flow: Flow) -> bool:
    host, port = flow.destination
    return line.port == port and line.host in (host, "0.0.0.0") and line.source in ("", flow.source)


def _is_mitch(datagram: bytes, dialect: Dialect) -> bool | None:
    """True for MITCH, False for GTP, None for neither. A short GTP message would also pass as MITCH, of type 0."""
    for candidate in (load_dialect("gtp-lseg"), load_dialect("mitch")):
        try:
            messages = unpack_unit(candidate, datagram).messages
        except FramingError:
            continue
        # Only a known type is evidence against the dialect that was asked for.
        if candidate.mitch == dialect.mitch or any(map(candidate.layout_of, messages)):
            return candidate.mitch
        return None
    return None
