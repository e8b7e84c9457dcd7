"""The engine's controls for whoever heals its gaps: what is missing, and where replays and snapshots go in."""

import cython
from cython.cimports.gtpd.engine.engine import Engine
from cython.cimports.gtpd.engine.parts import UNIT_HEADER, packet_t
from cython.cimports.gtpd.shm import records
from cython.cimports.gtpd.shm.records import Bytes, u32, u64
from cython.cimports.libc.stdint import UINT64_MAX

# The longest `mbo` or `mbp` snapshot: two sides of 255.
LONGEST_SNAPSHOT = 510


class Repair:
    def __init__(self, engine: Engine, recovers: bool) -> None:
        """From now on the engine gives up a gap only when told to."""
        self.engine = engine
        self.sequencer = engine.sequencer
        engine.gives_up = False
        self.sequencer.keeps_copies = recovers
        self.sequencer.applier.remembers = recovers and not engine.decoder.mitch

    @property
    def next_seq(self) -> int:
        """The message that the books need next."""
        return self.sequencer.next_seq

    @property
    def high(self) -> int:
        """One past the highest sequence number known."""
        return self.sequencer.high

    @property
    def loading(self) -> bool:
        return self.sequencer.loading

    @property
    def forgotten_through(self) -> int:
        """Trades delivered up to this number can no longer be told from recovered copies."""
        return self.sequencer.applier.repeats.forgotten_through

    @property
    def highest_book_seq(self) -> int:
        """The latest message that a book of the MITCH snapshots reflects."""
        return self.sequencer.applier.highest_book_seq

    def take_first_lost(self) -> int:
        """The first number reported lost since the last call, or 0."""
        first: u64 = self.sequencer.first_lost
        self.sequencer.first_lost = 0
        return first

    def missing(self) -> tuple[int, int] | None:
        """The first number and the count of the one range that covers every overdue gap."""
        end: u64 = self.engine.overdue_end()
        if self.sequencer.loading or end <= self.sequencer.next_seq:
            return None
        return self.sequencer.next_seq, end - self.sequencer.next_seq

    def give_up(self, end: u64) -> None:
        self.sequencer.give_up(min(end, self.sequencer.high))
        self.engine.review()

    def set_healing(self, healing: bool) -> None:
        """Whether a channel that is not live is `recovering` or `stale`."""
        self.engine.health.healing = healing
        self.engine.review()

    def fault(self, fault: int) -> None:
        self.engine.health.fault(fault)
        self.engine.review()

    def forgive(self, faults: u64 = 0, parts: u64 = 0) -> None:
        self.sequencer.header.faults &= ~faults
        self.sequencer.header.stale_parts &= ~parts
        self.engine.review()

    def count(self, replays: u64 = 0, snapshots: u64 = 0) -> None:
        self.sequencer.header.counters.replays += replays
        self.sequencer.header.counters.snapshots += snapshots

    def replay(self, units: bytes) -> bool:
        """Takes part of a replay. False if a unit is malformed; those before it have been taken."""
        return self._feed(units, True, 0, 0)

    def recover(self, units: bytes, seq: int, note_seq: int) -> bool:
        """Takes part of a recovery answer. Its events bear `seq`, and its notes count as true at `note_seq`."""
        return self._feed(units, False, seq, note_seq)

    def begin_books(self) -> None:
        self.sequencer.begin_books()
        self.engine.review()

    def abandon_books(self) -> None:
        """Lets the stream go on over books that are only partly there."""
        if self.sequencer.loading:
            self.engine.health.fault(records.FAULT_RESYNC)
            self.sequencer.loading = False
            self.sequencer.applier.depth.abandon()
            self.sequencer.drain()
            self.engine.review()

    def end_books(self, seq: u64) -> None:
        """Joins the stream to a GTP snapshot that reflects message `seq`."""
        first: u64 = seq + 1
        if self.engine.service in ("mbo", "mbp"):
            # `seq` may fall inside one book's snapshot. Applying whole ones again is harmless, so start before it.
            while first + LONGEST_SNAPSHOT > seq and first > 1 and self.sequencer.buffer.has(first - 1):
                first -= 1
        self.sequencer.end_books(first, seq, self.engine.now)
        self.engine.review()

    def end_dated_books(self, asked_at: u64) -> None:
        """Joins the stream to MITCH snapshots, in which each book has its own number. Unlisted books were empty."""
        lowest: u64 = self.sequencer.applier.lowest_book_seq
        first: u64 = asked_at if lowest == UINT64_MAX else min(lowest + 1, asked_at)
        self.sequencer.end_books(first, max(self.sequencer.applier.highest_book_seq, first - 1), self.engine.now)
        self.engine.review()

    def _feed(self, units: bytes, replayed: cython.bint, seq: u32, note_seq: u32) -> cython.bint:
        at: cython.p_const_char = units
        left: u64 = len(units)
        packet = cython.declare(packet_t)
        packet.stamp = self.engine.ring.stamp
        while left >= UNIT_HEADER:
            length: u64 = cython.cast(Bytes, at)[0] | cython.cast(Bytes, at)[1] << 8
            if length > left or not self.engine.decoder.unpack(
                self.engine.padded(at, length), length, cython.address(packet)
            ):
                break
            if packet.first == packet.end:
                pass
            elif not replayed:
                self.sequencer.applier.apply_recovered(cython.address(packet), seq, note_seq)
            elif packet.first and packet.end <= self.sequencer.high:
                self.sequencer.holes.count_lost(self.sequencer.next_seq, packet.end)
                new: u32 = self.sequencer.offer(cython.address(packet), records.REPLAYED, self.engine.now)
                self.sequencer.header.counters.replayed_messages += new
            at += length
            left -= length
        self.engine.review()
        return left == 0
