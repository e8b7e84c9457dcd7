cimport cython

from gtpd.engine.parts cimport Words
from gtpd.shm.records cimport u32, u64


@cython.final
cdef class HashIndex:
    cdef object memory
    cdef Words slots
    cdef u64 mask
    cdef u32 shift
    cdef u64 count

    cdef void reset(self) noexcept nogil
    cdef void put(self, u64 slot, u32 hash, u32 index) noexcept nogil
    cdef void remove(self, u32 hash, u32 index) noexcept nogil


cdef inline u64 home(HashIndex table, u32 hash) noexcept nogil:
    return hash >> table.shift


cdef inline u64 probe(HashIndex table, u32 hash, u64 slot) noexcept nogil:
    """The first slot from `slot` on that is empty or holds this hash."""
    slot &= table.mask
    while table.slots[slot] and table.slots[slot] >> 32 != hash:
        slot = (slot + 1) & table.mask
    return slot
