cimport cython

from gtpd.engine.buffer cimport Buffer
from gtpd.engine.parts cimport hole_t
from gtpd.shm.records cimport u64


cdef enum:
    MAX_HOLES = 1024


@cython.final
cdef class Holes:
    cdef Buffer buffer
    cdef hole_t queue[1024]
    cdef u64 oldest, count
    cdef u64 counted_through
    cdef bint run_is_open

    cdef void reveal(self, u64 end, u64 now) noexcept nogil
    cdef u64 since(self, u64 next_seq) noexcept nogil
    cdef u64 overdue_end(self, u64 next_seq, u64 high, u64 before) noexcept nogil
    cdef void count_lost(self, u64 next_seq, u64 limit) noexcept nogil
    cdef void clear(self) noexcept nogil
