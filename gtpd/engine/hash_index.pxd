cimport cython

from gtpd.engine.parts cimport Words
from gtpd.shm.records cimport u32, u64


@cython.final
cdef class HashIndex:
    cdef object memory
    cdef Words slots
    cdef u32 bits
    cdef u32 most_bits
    cdef u64 moved
    cdef u64 count
    cdef u64 crowded

    cdef void reset(self) noexcept nogil
    cdef void put(self, u64 slot, u32 hash, u32 index) noexcept nogil
    cdef void remove(self, u32 hash, u32 index) noexcept nogil
    cdef void _grow(self) noexcept nogil
    cdef void _use(self, u32 bits) noexcept nogil


cdef inline u64 home(HashIndex table, u32 hash) noexcept nogil:
    """The table of 2**bits slots starts at slot 2**(bits + 1), which leaves room for a run to spill past its end."""
    return (hash | <u64>2 << 32) >> (32 - table.bits - (hash < table.moved))


cdef inline u64 probe(HashIndex table, u32 hash, u64 slot) noexcept nogil:
    """The first slot from `slot` on that is empty or holds this hash."""
    while table.slots[slot] and table.slots[slot] >> 32 != hash:
        slot += 1
    return slot
