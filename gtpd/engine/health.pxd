cimport cython

from gtpd.shm.records cimport Header, u64


@cython.final
cdef class Health:
    cdef Header header
    cdef bint healing
    cdef bint changed

    cdef void fault(self, u64 fault) noexcept nogil
    cdef void contradiction(self, u64* counter) noexcept nogil
