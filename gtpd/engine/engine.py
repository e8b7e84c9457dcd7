"""One channel's engine: datagrams of two lines and the time go in; books, events and the channel's state come out."""

from collections.abc import Callable
from typing import Any

import cython
from cython.cimports.gtpd.engine.applier import Applier
from cython.cimports.gtpd.engine.buffer import Buffer
from cython.cimports.gtpd.engine.decoder import Decoder
from cython.cimports.gtpd.engine.health import Health
from cython.cimports.gtpd.engine.lines import Lines, catch_up, dismiss, is_routine
from cython.cimports.gtpd.engine.parts import ACCEPT, MAX_UNIT, RELEASE, RESTART, Line, Packet, packet_t, rare
from cython.cimports.gtpd.engine.ring import Ring
from cython.cimports.gtpd.engine.sequencer import Sequencer
from cython.cimports.gtpd.shm import records
from cython.cimports.gtpd.shm.records import Bytes, LineCounters, publish, u8, u32, u64
from cython.cimports.libc.stdint import UINT64_MAX
from cython.cimports.libc.string import memcpy

from gtpd.engine.services import PARTS
from gtpd.shm.pages import touch
from gtpd.shm.segment import MIB, Capacities, Segment
from gtpd.wire import Dialect

MISSED_HEARTBEATS = 3
REVIEW_NS = cython.declare(u64, 50_000_000)
LEAD_TIMEOUT_NS = cython.declare(u64, 1_000_000_000)
LEAD_SAMPLE_NS = cython.declare(u64, 1_000_000)


def describe(dialect: Dialect, name: str = "", service: str = "l2i", timezone: str = "Europe/Rome") -> dict[str, Any]:
    """A segment's description: what a reader needs to decode the messages in it."""
    return {"name": name, "service": service, "timezone": timezone, "dialect": dialect.source}


class Engine:
    """On its own it gives up a gap after `gap_wait_ns`; `gtpd.engine.repair.Repair` takes that decision over.

    With `heartbeat_ns` 0, silence is not judged. Without `publish_events`, only books and notes are kept.
    """

    def __init__(
        self,
        dialect: Dialect,
        segment: Segment | None = None,
        *,
        service: str = "l2i",
        group: str | None = "",
        lines: int = 2,
        gap_wait_ns: int = 2_000_000,
        heartbeat_ns: int = 0,
        buffer_bytes: int = 64 * MIB,
        timezone: str = "Europe/Rome",
        publish_events: bool = True,
    ) -> None:
        self.segment = segment or Segment.private(Capacities(), describe(dialect, "", service, timezone))
        self.dialect = dialect
        self.service = service
        self.decoder = Decoder(dialect)
        self.health = Health(self.segment)
        self.header = self.health.header
        self.ring = Ring(self.segment, publish_events)
        self.lines = Lines(self.segment, self.decoder.length_mask)
        applier = Applier(self.segment, self.decoder, self.health, self.ring, timezone)
        self.sequencer = Sequencer(
            applier, Buffer(self.segment, buffer_bytes, self.decoder.length_mask), PARTS[service]
        )
        self.line_count = lines
        self.header.group = self.only_group = ord(group.upper()) if group else 0
        self.gap_wait_ns = gap_wait_ns
        self.silence_ns = MISSED_HEARTBEATS * heartbeat_ns
        self.gives_up = True
        self.use_lines(True, True)

    def receive(self, line: int, datagram: bytes, now_ns: int, stamp_ns: int = 0) -> None:
        """Takes one datagram of line 0 (A) or 1 (B). `stamp_ns` is its wall-clock time, if that is not `now_ns`."""
        if line not in (0, 1):
            raise ValueError(f"the line is 0 or 1, not {line}")
        self.advance(now_ns)
        self.take(line, self.padded(datagram, len(datagram)), len(datagram), now_ns, stamp_ns or now_ns)
        self.raise_pending()

    def tick(self, now_ns: int) -> None:
        """Runs the timers."""
        self.advance(now_ns)
        self.raise_pending()

    def flush(self) -> None:
        """No more will come: believes a jump that nothing has contradicted, and gives up every gap."""
        for i in range(2):
            if self.lines.each[i].doubt.ahead and self.lines.doubtful_since() != UINT64_MAX:
                self._release(self.lines.each + cython.cast(u32, i))
        self.sequencer.give_up(self.sequencer.high)
        self.review()
        self.raise_pending()

    def use_lines(self, a: bool, b: bool) -> None:
        """A line that is not used is still counted and watched."""
        for i, wanted in enumerate((a, b and self.line_count > 1)):
            line: Line = self.lines.each + cython.cast(u32, i)
            if line.counters.in_use != wanted:
                line.counters.in_use = wanted
                dismiss(line)
                self.lines.forget(line)
        self.review()

    @property
    def on_publish(self) -> Callable[[], None] | None:
        """Called whenever a quarter of a ring has been written, so that a reader in this process is never lapped."""
        return self.ring.on_publish

    @on_publish.setter
    def on_publish(self, watcher: Callable[[], None] | None) -> None:
        self.ring.on_publish = watcher
        self.ring.watched = watcher is not None

    def raise_pending(self) -> None:
        """Raises what `on_publish` raised."""
        if self.ring.error is not None:
            error, self.ring.error = self.ring.error, None
            raise error

    def touch_memory(self) -> None:
        """Takes now the page faults that messages would otherwise wait for, and moves to huge pages."""
        applier: Applier = self.sequencer.applier
        touch(self.segment.memory, 0, self.header.details_offset)
        touch(self.segment.memory, self.header.notes_offset, 8 * MIB)
        touch(applier.books.order_index.memory)
        touch(applier.books.level_index.memory, 0, 16 * MIB)
        touch(applier.books.level_index.memory_of_levels)
        if applier.remembers:
            touch(applier.repeats.memory)

    def take(self, line: cython.int, data: Bytes, length: cython.size_t, now: u64, stamp: u64) -> cython.void:
        """`PADDING` readable bytes must follow the datagram."""
        source: Line = self.lines.each + line
        packet = cython.declare(packet_t)
        packet.stamp = self.ring.stamp = stamp
        self.now = now
        if not self._admit(source, data, length, cython.address(packet)):
            return
        if rare(not source.counters.in_use or not packet.first):
            pass
        elif is_routine(source, cython.address(packet)):
            self._accept(source, cython.address(packet))
        else:
            self._judge(source, cython.address(packet))
        if rare(self.announced != records.LIVE or self.sequencer.next_seq < self.sequencer.high or self.health.changed):
            self.review()

    def advance(self, now: u64) -> cython.void:
        self.now = now
        if rare(now >= self.due):
            self.started_at = self.started_at if self.started_at else now
            self.lines.age(now)
            if self.gives_up:
                self.sequencer.give_up(self.overdue_end())
            self.review()

    def review(self) -> cython.void:
        """Works out the state, and when it must next be worked out."""
        self.due = self.now + REVIEW_NS if self.started_at else 0
        since: u64 = self.lines.doubtful_since()
        if self.sequencer.next_seq < self.sequencer.high and not self.sequencer.loading:
            opened: u64 = self.sequencer.holes.since(self.sequencer.next_seq)
            overdue: cython.bint = self.now >= opened + self.gap_wait_ns
            if overdue and not self.gives_up:
                self.sequencer.holes.count_lost(self.sequencer.next_seq, min(self.overdue_end(), self._passed_by_all()))
            self.health.changed |= overdue and not self.has_overdue
            self.has_overdue = overdue
            if self.gives_up or not overdue:
                self.due = min(self.due, opened + self.gap_wait_ns)
        else:
            self.has_overdue = False
        if since != UINT64_MAX and self.now < since + self.gap_wait_ns:
            self.due = min(self.due, since + self.gap_wait_ns)
        self._enter(self._state(self._watch_silence()))
        self.health.changed &= not self.gives_up

    def overdue_end(self) -> u64:
        """One past the last message for which the other line has been waited for long enough."""
        if self.sequencer.next_seq >= self.sequencer.high or self.now < self.gap_wait_ns:
            return self.sequencer.next_seq
        return self.sequencer.holes.overdue_end(
            self.sequencer.next_seq, self.sequencer.high, self.now - self.gap_wait_ns
        )

    def padded(self, data: cython.p_const_char, length: cython.size_t) -> Bytes:
        memcpy(self.datagram, data, min(length, MAX_UNIT))
        return self.datagram

    def _admit(self, line: Line, data: Bytes, length: cython.size_t, packet: Packet) -> cython.bint:
        """Counts a datagram, and says whether it is a sound one of this channel."""
        counters: LineCounters = line.counters
        counters.packets += 1
        counters.bytes += length
        if rare(not self.decoder.unpack(data, length, packet) or (not packet.first and packet.end)):
            counters.malformed += 1
            return False
        if rare(data[3] != counters.letter or not data[3]):
            group: u8 = data[3] - 32 if ord("a") <= data[3] <= ord("z") else data[3]
            if self.only_group and group != self.only_group:
                counters.foreign += 1
                return False
            counters.letter_changes += counters.letter ^ data[3] == 32
            counters.letter = data[3]
            self.header.group = group
        counters.heartbeats += packet.first == packet.end
        counters.next_seq = packet.end
        counters.last_packet_ns = self.now
        if rare(counters.silent):
            counters.silent = False
            self.health.changed = True
        return True

    def _accept(self, line: Line, packet: Packet) -> cython.void:
        count: u32 = packet.end - packet.first
        first: u64 = packet.first
        self.lines.accepted(line, packet)
        if rare(self.announced != records.LIVE) and packet.first == self.sequencer.next_seq == self.sequencer.high:
            # Go live first, so that this packet's own events are not marked stale.
            self.started = True
            self.review()
        won: u32 = self.sequencer.offer(packet, 0, self.now)
        self.started = True
        line.counters.won += won
        line.counters.duplicates += count - won
        packet.first = first
        self._sample_lead(line, packet, won)

    def _judge(self, line: Line, packet: Packet) -> cython.void:
        verdict: cython.int = self.lines.judge(line, packet, self.sequencer.high, self.sequencer.next_seq, self.now)
        if verdict == ACCEPT:
            self._accept(line, packet)
        elif verdict == RESTART:
            self._restart()
        elif verdict == RELEASE:
            if self.lines.other(line).doubt.ahead:
                self._release(self.lines.other(line))
            self._release(line)
        self.review()

    def _release(self, line: Line) -> cython.void:
        packet = cython.declare(packet_t)
        end: u32 = line.doubt.used
        offset: u32 = 0
        dismiss(line)
        while offset < end:
            offset = self.lines.next_kept(line, offset, cython.address(packet))
            self._accept(line, cython.address(packet))

    def _restart(self) -> cython.void:
        self.sequencer.give_up(self.sequencer.high)
        self._enter(records.STARTING)
        self.started = False
        self.leader = cython.NULL
        self.sequencer.restart()
        self.lines.restart(self.now)
        i: u32
        for i in range(2):
            self.lines.each[i].doubt.points = 0
        self._release(self.lines.each)
        self._release(self.lines.each + 1)
        self.health.changed = True

    def _sample_lead(self, line: Line, packet: Packet, won: u32) -> cython.void:
        """Once a millisecond, follows one message to see how much later the other line brings it."""
        if won and self.now >= self.lead_at + (LEAD_TIMEOUT_NS if self.leader else LEAD_SAMPLE_NS):
            self.leader = line
            self.lead_seq = packet.end - 1
            self.lead_stamp = packet.stamp
            self.lead_at = self.now
        if self.leader and self.leader != line and line.high > self.lead_seq:
            if packet.first <= self.lead_seq:
                # Sockets are read in turn, so the copy that was read first need not have arrived first.
                first: Line = self.leader if packet.stamp >= self.lead_stamp else line
                first.counters.lead_ns += max(packet.stamp, self.lead_stamp) - min(packet.stamp, self.lead_stamp)
                first.counters.lead_samples += 1
            self.leader = cython.NULL

    def _passed_by_all(self) -> u64:
        """Every line that is sending has gone past the numbers below this one."""
        passed: u64 = self.sequencer.high
        i: u32
        for i in range(2):
            line: Line = self.lines.each + i
            if line.counters.in_use and line.high and not line.counters.silent and not line.lagging:
                passed = min(passed, line.high)
        return passed

    def _watch_silence(self) -> cython.bint:
        """Marks silent lines, and says whether all that are in use are."""
        down: cython.bint = True
        if self.sequencer.high != self.watched_high:
            self.watched_high, self.rose_at = self.sequencer.high, self.now
        i: u32
        for i in range(self.line_count):
            counters: LineCounters = self.lines.each[i].counters
            heard_at: u64 = max(counters.last_packet_ns, self.started_at)
            if self.silence_ns and heard_at and not counters.silent and self.now >= heard_at + self.silence_ns:
                counters.silent = True
                self.health.changed = True
            if counters.silent and self.now >= self.rose_at + self.silence_ns:
                catch_up(self.lines.each + i, self.sequencer.next_seq)
            down &= counters.silent != 0 or not counters.in_use or self.lines.each[i].lagging
        return down and self.silence_ns != 0

    def _state(self, down: cython.bint) -> u64:
        unwell: u64 = records.RECOVERING if self.health.healing else records.STALE
        since: u64 = self.lines.doubtful_since()
        if down:
            return records.DOWN
        if self.header.faults or self.sequencer.loading:
            return unwell
        if not self.started:
            return records.STARTING
        if since != UINT64_MAX and (self.now >= since + self.gap_wait_ns or self.header.state != records.LIVE):
            return unwell
        if self.sequencer.next_seq >= self.sequencer.high:
            return records.LIVE
        # The wait for the other line keeps the state as it was: a channel becomes live only past the highest number.
        waiting: cython.bint = not self.has_overdue and self._passed_by_all() <= self.sequencer.next_seq
        if self.header.state == records.STARTING and not self.has_overdue:
            return records.STARTING
        return records.LIVE if waiting and self.header.state == records.LIVE else unwell

    def _enter(self, state: u64) -> cython.void:
        if self.header.state != state:
            publish(cython.address(self.header.state), state)
        if self.announced != state:
            self.announced = state
            self.health.changed = True
            self.ring.announce(records.STATE, self.header.next_seq, state)
