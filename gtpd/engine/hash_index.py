"""An open-addressed table from a 32-bit hash to the index of a book, order or note.

It is made at full size and never more than half full, so it never grows and no message waits for it. A slot holds the
hash above the index. The caller walks the candidates with `probe`, and compares the records themselves.
"""

import cython
from cython.cimports.gtpd.engine.parts import Words, address
from cython.cimports.gtpd.shm.records import u32, u64
from cython.cimports.libc.string import memset

from gtpd.shm.segment import private_memory


class HashIndex:
    def __init__(self, capacity: int) -> None:
        bits = max(2 * capacity - 1, 15).bit_length()
        self.memory = private_memory(8 << bits)
        self.slots = cython.cast(Words, address(self.memory))
        self.mask = (1 << bits) - 1
        self.shift = 32 - bits

    def reset(self) -> cython.void:
        if self.count:
            memset(self.slots, 0, (self.mask + 1) * 8)
        self.count = 0

    def put(self, slot: u64, hash: u32, index: u32) -> cython.void:
        """Fills the empty slot at which `probe` stopped. The index must not be 0."""
        self.slots[slot] = cython.cast(u64, hash) << 32 | index
        self.count += 1

    def remove(self, hash: u32, index: u32) -> cython.void:
        """Later entries move up into the hole, so a day of deletes leaves no tombstones to step over."""
        hole: u64 = hash >> self.shift
        while self.slots[hole] != cython.cast(u64, hash) << 32 | index:
            hole = (hole + 1) & self.mask
        slot: u64 = (hole + 1) & self.mask
        while self.slots[slot]:
            if (slot - (self.slots[slot] >> 32 >> self.shift)) & self.mask >= (slot - hole) & self.mask:
                self.slots[hole] = self.slots[slot]
                hole = slot
            slot = (slot + 1) & self.mask
        self.slots[hole] = 0
        self.count -= 1
