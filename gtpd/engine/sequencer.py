"""Puts the messages of both lines and of replays in order, each once, and joins snapshots to that order."""

import cython
from cython.cimports.gtpd.engine.applier import Applier
from cython.cimports.gtpd.engine.buffer import Buffer
from cython.cimports.gtpd.engine.holes import Holes
from cython.cimports.gtpd.engine.parts import Packet, packet_t, rare
from cython.cimports.gtpd.shm import records
from cython.cimports.gtpd.shm.records import publish, u16, u32, u64
from cython.cimports.libc.stdint import UINT64_MAX


class Sequencer:
    """`next_seq` is what the books need next, and `high` is one past the highest number known to exist.

    The header's `next_seq` is what readers get next. It is the same, except while delivered messages are applied
    again on top of a snapshot that was older than they are.
    """

    def __init__(self, applier: Applier, buffer: Buffer, parts: int) -> None:
        self.header = applier.header
        self.health = applier.health
        self.applier = applier
        self.buffer = buffer
        self.holes = Holes(buffer)
        self.parts = parts
        self.next_seq = self.high = 1

    def offer(self, packet: Packet, flags: u16, now: u64) -> u32:
        """Takes what is new in a packet, and returns how many messages that was."""
        if rare(packet.first > self.high):
            # Once nothing is missing, a loss that adjoins the last one is another gap.
            self.holes.run_is_open &= self.next_seq < self.high
            if self.next_seq >= self.high and not self.loading and not self.header.faults:
                self.buffer.rewind(self.next_seq)
            self.holes.reveal(packet.first, now)
        self.high = max(self.high, packet.end)
        if packet.end <= max(self.next_seq, packet.first):
            return 0
        if packet.first < self.next_seq:
            self.applier.decoder.drop_first(packet, self.next_seq - packet.first)
        new: u32 = packet.end - packet.first
        must_keep: cython.bint = self.loading or (self.header.faults and self.keeps_copies)
        if rare(packet.first != self.next_seq or self.next_seq != self.header.next_seq or must_keep):
            new = self.buffer.store(packet, flags, self.next_seq)
        else:
            self._deliver(packet, flags)
        if rare(self.next_seq < self.high):
            self.drain()
        return new

    def drain(self) -> cython.void:
        run = cython.declare(packet_t)
        while not self.loading and self.buffer.has(self.next_seq):
            again: cython.bint = self.next_seq < self.header.next_seq
            flags: u16 = self.buffer.run(
                self.next_seq, self.header.next_seq if again else self.high, cython.address(run)
            )
            self._deliver(cython.address(run), records.SNAPSHOT if again else flags)

    def give_up(self, end: u64) -> cython.void:
        """Goes on to `end` with what there is. Readers are told of each gap."""
        self.holes.count_lost(self.next_seq, end)
        while not self.loading and self.next_seq < end:
            self._lose(self.buffer.next_present(self.next_seq, end))
            self.drain()

    def begin_books(self) -> cython.void:
        """Empties the books for a snapshot, and holds the stream back until it ends."""
        self.health.fault(records.FAULT_RESYNC)
        self.loading = True
        self.header.faults &= records.FAULT_STATE_BYTES
        self.applier.books.wipe(False)
        self.applier.depth.abandon()
        self.applier.lowest_book_seq = UINT64_MAX
        self.applier.highest_book_seq = 0
        self.applier.ring.announce(records.RESTATE, self.header.next_seq, 0)

    def end_books(self, first_needed: u64, through: u64, now: u64) -> cython.void:
        """The books now hold every message below `first_needed`, and none above `through`."""
        self.applier.floor = first_needed - 1
        self.applier.join_through = through
        self.applier.depth.abandon()
        if first_needed < self.next_seq:
            self.applier.clock.second_ns = 0
        if through >= self.high:
            self.holes.reveal(through + 1, now)
            self.high = through + 1
        self.next_seq = min(self.header.next_seq, first_needed)
        self.loading = False
        self.drain()
        self.give_up(first_needed)

    def restart(self) -> cython.void:
        """A new epoch. The caller has left `live`."""
        self.loading = False
        self.applier.books.wipe(True)
        self.applier.notes.wipe()
        self.applier.repeats.reset()
        self.applier.interrupt()
        self.applier.floor = self.applier.join_through = 0
        self.buffer.clear()
        self.holes.clear()
        self.next_seq = self.high = 1
        self.first_lost = self.header.faults = self.header.stale_parts = self.header.lost_through = 0
        self.header.counters.resets += 1
        publish(cython.address(self.header.next_seq), 1)
        publish(cython.address(self.header.epoch), self.header.epoch + 1)
        self.applier.ring.announce(records.RESET, 0, self.header.epoch)

    def _deliver(self, packet: Packet, flags: u16) -> cython.void:
        self.applier.apply(packet, flags)
        self.next_seq = packet.end
        if not flags & records.SNAPSHOT:
            self.header.counters.messages += packet.end - packet.first
            publish(cython.address(self.header.next_seq), packet.end)

    def _lose(self, end: u64) -> cython.void:
        if end > self.applier.floor + 1:
            self.health.fault(records.FAULT_GAP)
        self.applier.interrupt()
        self.next_seq = end
        first: u64 = self.header.next_seq
        if end > first:
            self.first_lost = self.first_lost if self.first_lost else first
            self.header.counters.lost_messages += end - first
            self.header.stale_parts |= self.parts
            publish(cython.address(self.header.lost_through), end - 1)
            self.applier.ring.announce(records.GAP, first, end - first)
            publish(cython.address(self.header.next_seq), end)
