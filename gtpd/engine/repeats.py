"""Remembers recent trades and announcements, because recovered ones overlap with those seen live.

Two tables take turns, so the last 786,432 are always known and memory stays flat.
"""

import cython
from cython.cimports.gtpd.engine.parts import Message, Words, address, digest, mix
from cython.cimports.gtpd.shm import records
from cython.cimports.gtpd.shm.records import Event, u32, u64
from cython.cimports.libc.string import memset

from gtpd.shm.pages import private_memory

SLOT_BITS = cython.declare(u64, 20)
SLOTS = cython.declare(u64, 1 << SLOT_BITS)


def fingerprint(message: Message) -> u64:
    """Leaves out the message's own timestamp, which a recovery service may renew."""
    event: Event = cython.address(message.event)
    if event.kind == records.TRADE:
        rest: u64 = cython.cast(u64, event.flags & (records.CANCELLATION | records.CORRECTION)) << 16 | event.venue
        return mix(mix(mix(mix(event.id, event.instrument), event.price), event.size), rest)
    start: u32 = min(cython.cast(u32, message.plan.time.offset) + message.plan.time.length, message.length)
    return digest(message.data + start, message.length - start)


def find(table: Words, mark: u64) -> Words:
    slot: u64 = mark >> (64 - SLOT_BITS)
    while table[slot] and table[slot] >> 1 != mark >> 1:
        slot = (slot + 1) & (SLOTS - 1)
    return table + slot


class Repeats:
    def __init__(self) -> None:
        self.memory = private_memory(2 * SLOTS * 8)
        self.newer = cython.cast(Words, address(self.memory))
        self.older = self.newer + SLOTS

    def is_repeat(self, message: Message, recovered: cython.bint, position: u64) -> cython.bint:
        """Two live messages are never repeats of each other: each has its own sequence number."""
        mark: u64 = (fingerprint(message) | 2) & ~cython.cast(u64, 1)
        slot: Words = find(self.newer, mark)
        known: u64 = slot[0] if slot[0] or not self.older_through else find(self.older, mark)[0]
        if known and (recovered or known & 1):
            return True
        slot[0] = mark | recovered
        self.used = True
        self.count += 1
        if self.count == SLOTS * 3 // 4:
            self.newer, self.older = self.older, self.newer
            memset(self.newer, 0, SLOTS * 8)
            self.count = 0
            self.forgotten_through = self.older_through
            self.older_through = position
        return False

    def reset(self) -> cython.void:
        if self.used:
            memset(self.newer, 0, SLOTS * 8)
            memset(self.older, 0, SLOTS * 8)
        self.used = False
        self.count = self.older_through = self.forgotten_through = 0
