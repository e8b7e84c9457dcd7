cimport cython

from gtpd.engine.parts cimport Packet, Waiting
from gtpd.shm.records cimport Bytes, Header, u16, u32, u64


@cython.final
cdef class Buffer:
    cdef Header header
    cdef object memory
    cdef Waiting slots
    cdef Bytes arena
    cdef u64 slot_mask, size, head, cleared_at, origin, lowest, highest
    cdef u32 length_mask

    cdef u32 store(self, Packet packet, u16 flags, u64 next_seq) noexcept nogil
    cdef bint has(self, u64 seq) noexcept nogil
    cdef u16 run(self, u64 first, u64 limit, Packet packet) noexcept nogil
    cdef u64 next_present(self, u64 seq, u64 limit) noexcept nogil
    cdef u64 _lowest_between(self, u64 seq, u64 end, u64 otherwise) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef void rewind(self, u64 next_seq) noexcept nogil
    cdef inline Waiting _slot(self, u64 seq) noexcept nogil
