"""An open-addressed table from a 32-bit hash to the index of a book, order or note.

A bucket is one cache line of seven entries, which are compared all at once. The caller walks the entries that have its
hash with `first_match` and `next_match`, and compares the records itself.

The table is only as large as its content needs, so that it stays in the cache, yet no message waits for it to grow.
Each insertion into a crowded table moves a few buckets, in hash order, to one of twice the size. Hashes below `moved`
are there already, so a lookup still reads only one table. The address space for every size is reserved at the start.
"""

import cython
from cython.cimports.gtpd.engine.hash_index import Bucket, bucket_t, home, lanes_with, lowest_bit
from cython.cimports.gtpd.engine.parts import address, rare
from cython.cimports.gtpd.shm.records import u32, u64
from cython.cimports.libc.stdint import UINT64_MAX
from cython.cimports.libc.string import memset

from gtpd.shm.pages import private_memory

LEAST_BITS = cython.declare(u32, 4)
BUCKETS_A_STEP = cython.declare(u64, 2)


def place(bucket: Bucket, hash: u32, index: u32) -> cython.void:
    while rare(not lanes_with(bucket.indices, 0)):
        bucket.spilled += 1
        bucket += 1
    lane: u32 = lowest_bit(lanes_with(bucket.indices, 0))
    bucket.hashes[lane] = hash
    bucket.indices[lane] = index


class HashIndex:
    def __init__(self, capacity: int, huge: bool = False) -> None:
        bits = max((capacity // 4 - 1).bit_length(), LEAST_BITS)
        self.memory = private_memory(4 * cython.sizeof(bucket_t) << bits, huge)
        self.buckets = cython.cast(Bucket, address(self.memory))
        self.most_bits = bits
        self._use(LEAST_BITS)

    def reset(self) -> cython.void:
        """Empties the table, which keeps its size: it is about to be filled again."""
        bits: u32
        if self.count or self.moved:  # Entries that were moved leave copies behind.
            for bits in range(self.bits, self.bits + 1 + (self.moved != 0)):
                size: u64 = cython.cast(u64, 1) << bits
                memset(self.buckets + 2 * size, 0, 2 * size * cython.sizeof(bucket_t))
        self.count = self.moved = 0

    def put(self, hash: u32, index: u32) -> cython.void:
        """The index must not be 0."""
        place(home(self, hash), hash, index)
        self.count += 1
        if rare(self.count > self.crowded or self.moved):
            self._grow()

    def remove(self, hash: u32, index: u32) -> cython.void:
        """The entry must be there. It leaves no tombstone for a day of deletes to pile up."""
        bucket: Bucket = home(self, hash)
        while rare(not lanes_with(bucket.indices, index)):
            bucket.spilled -= 1
            bucket += 1
        lane: u32 = lowest_bit(lanes_with(bucket.indices, index))
        bucket.hashes[lane] = bucket.indices[lane] = 0
        self.count -= 1

    def _grow(self) -> cython.void:
        """Stops behind a bucket that has not spilled, so that no entry is left behind its home."""
        size: u64 = cython.cast(u64, 1) << self.bits
        old: Bucket = self.buckets + 2 * size
        start: u64 = self.moved >> (32 - self.bits)
        end: u64 = min(start + BUCKETS_A_STEP, size)
        while old[end - 1].spilled:
            end += 1
        self.moved = end << (32 - self.bits)
        i: u64
        lane: u32
        for i in range(start, end):
            for lane in range(7):
                if old[i].indices[lane]:
                    place(home(self, old[i].hashes[lane]), old[i].hashes[lane], old[i].indices[lane])
        if end >= size:
            self._use(self.bits + 1)

    def _use(self, bits: u32) -> cython.void:
        self.bits = bits
        self.moved = 0
        self.crowded = (cython.cast(u64, 7) << bits) // 2 if bits < self.most_bits else UINT64_MAX
