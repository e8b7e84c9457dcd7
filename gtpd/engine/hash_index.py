"""An open-addressed table from a 32-bit hash to the index of a book, order or note.

A slot holds the hash above the index. The caller walks the candidates with `probe`, and compares the records itself.

The table is only as large as its content needs, so that it stays in the cache, yet no message waits for it to grow.
Each insertion into a crowded table moves a few entries, in hash order, to one of twice the size. Hashes below `moved`
are there already, so a lookup still reads only one table. The address space for every size is reserved at the start.
"""

import cython
from cython.cimports.gtpd.engine.hash_index import home
from cython.cimports.gtpd.engine.parts import Words, address, rare
from cython.cimports.gtpd.shm.records import u32, u64
from cython.cimports.libc.stdint import UINT64_MAX
from cython.cimports.libc.string import memset

from gtpd.shm.segment import private_memory

LEAST_BITS = cython.declare(u32, 8)
SLOTS_A_STEP = cython.declare(u64, 32)


class HashIndex:
    def __init__(self, capacity: int, huge: bool = False) -> None:
        bits = max((2 * capacity - 1).bit_length(), LEAST_BITS)
        self.memory = private_memory(4 * 8 << bits, huge)
        self.slots = cython.cast(Words, address(self.memory))
        self.most_bits = bits
        self._use(LEAST_BITS)

    def reset(self) -> cython.void:
        """Empties the table, which keeps its size: it is about to be filled again."""
        bits: u32
        if self.count:
            for bits in range(self.bits, self.bits + 1 + (self.moved != 0)):
                memset(self.slots + (cython.cast(u64, 2) << bits), 0, ((cython.cast(u64, 1) << bits) + self.count) * 8)
        self.count = self.moved = 0

    def put(self, slot: u64, hash: u32, index: u32) -> cython.void:
        """Fills the slot at which `probe` stopped. The index must not be 0. Other entries may move."""
        self.count += not self.slots[slot]
        self.slots[slot] = cython.cast(u64, hash) << 32 | index
        if rare(self.count > self.crowded or self.moved):
            self._grow()

    def remove(self, hash: u32, index: u32) -> cython.void:
        """Later entries move up into the hole, so a day of deletes leaves no tombstones to step over."""
        hole: u64 = home(self, hash)
        while self.slots[hole] != cython.cast(u64, hash) << 32 | index:
            hole += 1
        slot: u64 = hole + 1
        while self.slots[slot]:
            if home(self, self.slots[slot] >> 32) <= hole:
                self.slots[hole] = self.slots[slot]
                hole = slot
            slot += 1
        self.slots[hole] = 0
        self.count -= 1

    def _grow(self) -> cython.void:
        """Stops at an empty slot, where no run of entries is cut in two."""
        size: u64 = cython.cast(u64, 1) << self.bits
        old: Words = self.slots + 2 * size
        start: u64 = self.moved >> (32 - self.bits)
        end: u64 = min(start + SLOTS_A_STEP, size)
        while old[end - 1]:
            end += 1
        self.moved = end << (32 - self.bits)
        i: u64
        for i in range(start, end):
            if old[i]:
                slot: u64 = home(self, old[i] >> 32)
                while self.slots[slot]:
                    slot += 1
                self.slots[slot] = old[i]
                old[i] = 0
        if end >= size:
            self._use(self.bits + 1)

    def _use(self, bits: u32) -> cython.void:
        self.bits = bits
        self.moved = 0
        self.crowded = (cython.cast(u64, 1) << bits) * 2 // 5 if bits < self.most_bits else UINT64_MAX
