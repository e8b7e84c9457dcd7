cimport cython

from gtpd.shm.records cimport u64


@cython.final
cdef class Clock:
    cdef object zone
    cdef u64 second_ns
    cdef u64 quarter
    cdef u64 quarter_ns
    cdef u64 worked_out_at

    cdef void set(self, u64 seconds, u64 stamp) noexcept nogil
    cdef void _work_out(self, u64 quarter, u64 stamp) noexcept with gil
