"""Holds messages that are ahead of a gap, or that a snapshot may need again.

It is a ring. When it is full the oldest messages go, and are then simply missing like any others: overflow can lead
to another recovery, never to a wrong book.
"""

import cython
from cython.cimports.gtpd.engine.parts import MAX_RUN, MAX_UNIT, PADDING, Packet, Waiting, address, waiting_t, word
from cython.cimports.gtpd.shm.records import Bytes, Header, u16, u32, u64
from cython.cimports.libc.stdint import UINT64_MAX
from cython.cimports.libc.string import memcpy

from gtpd.shm.pages import private_memory
from gtpd.shm.segment import Segment

LEAST_BYTES = 1 << 17
BYTES_A_SLOT = 64


class Buffer:
    def __init__(self, segment: Segment, size: int, length_mask: int) -> None:
        size = max(size, LEAST_BYTES)
        slots = 1 << (size // BYTES_A_SLOT - 1).bit_length()
        self.header = cython.cast(Header, address(segment.memory))
        self.memory = private_memory(slots * cython.sizeof(waiting_t) + size + PADDING)
        self.slots = cython.cast(Waiting, address(self.memory))
        self.slot_mask = slots - 1
        self.arena = cython.cast(Bytes, self.slots + self.slot_mask + 1)
        self.size = size
        self.length_mask = length_mask
        self.clear()

    def store(self, packet: Packet, flags: u16, next_seq: u64) -> u32:
        """Keeps the packet's messages that are not here yet, and returns how many those were."""
        at: Bytes = packet.messages
        stored: u32 = 0
        seq: u64
        for seq in range(packet.first, packet.end):
            length: u32 = word(at) & self.length_mask
            if not self.has(seq):
                slot: Waiting = self._slot(seq)
                if slot.seq >= next_seq and slot.position >= self.cleared_at and self.has(slot.seq):
                    self.header.counters.buffer_overflows += 1
                offset: u64 = self.head % self.size
                if offset + length > self.size:
                    self.head += self.size - offset
                    offset = 0
                memcpy(self.arena + offset, at, length)
                slot.position = self.head
                slot.stamp = packet.stamp
                slot.seq = seq
                slot.length = length
                slot.flags = flags
                self.head += length
                self.lowest = min(self.lowest, seq)
                self.highest = max(self.highest, seq)
                stored += 1
            at += length
        return stored

    def has(self, seq: u64) -> cython.bint:
        if seq > self.highest or seq < self.lowest:
            return False
        slot: Waiting = self._slot(seq)
        if slot.seq != seq or slot.position < self.cleared_at:
            return False
        if self.head - slot.position > self.size:
            self.header.counters.buffer_overflows += seq >= self.header.next_seq
            slot.seq = 0
        return slot.seq == seq

    def run(self, first: u64, limit: u64, packet: Packet) -> u16:
        """Fills `packet` with `first`, which must be here, and those that lie behind it. Returns their flags."""
        start: Waiting = self._slot(first)
        offset: u64 = start.position % self.size
        packet.messages = self.arena + offset
        packet.first = first
        packet.end = first + 1
        packet.stamp = start.stamp
        packet.length = start.length
        while packet.end < min(limit, first + MAX_RUN) and self.has(packet.end):
            slot: Waiting = self._slot(packet.end)
            if (
                slot.position != start.position + packet.length
                or slot.stamp != start.stamp
                or slot.flags != start.flags
            ):
                break
            if packet.length + slot.length > min(MAX_UNIT, self.size - offset):
                break
            packet.length += slot.length
            packet.end += 1
        return start.flags

    def next_present(self, seq: u64, limit: u64) -> u64:
        """The first number from `seq` on that is here, or `limit`."""
        seq = max(seq, self.lowest)
        end: u64 = min(limit, self.highest + 1)
        if seq < end and end - seq > self.slot_mask:
            return self._lowest_between(seq, end, limit)
        while seq < end:
            if self.has(seq):
                return seq
            seq += 1
        return limit

    def _lowest_between(self, seq: u64, end: u64, otherwise: u64) -> u64:
        """For a range longer than the ring: looks at each slot instead of each number."""
        i: u64
        for i in range(self.slot_mask + 1):
            held: u64 = self.slots[i].seq
            if seq <= held < end and self.has(held):
                otherwise = end = held
        return otherwise

    def clear(self) -> cython.void:
        self.head += 1
        self.cleared_at = self.head
        self.lowest = UINT64_MAX
        self.highest = 0

    def rewind(self, next_seq: u64) -> cython.void:
        """Empties it, and starts again at the memory that is in use already: a short gap then takes no page fault."""
        self.head += self.size - 1 - self.head % self.size
        self.clear()
        self.origin = next_seq

    def _slot(self, seq: u64) -> Waiting:
        return self.slots + ((seq - self.origin) & self.slot_mask)
