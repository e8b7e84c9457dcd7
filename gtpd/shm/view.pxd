from gtpd.shm.records cimport Bytes, Header, i64, u64

cdef i64 coarse_now() noexcept nogil

cdef struct Moment:
    u64 epoch
    u64 seq
    bint stale

cdef struct Patience:
    u64 tries
    i64 deadline

cdef class View:
    cdef readonly object segment
    cdef const unsigned char[::1] memory
    cdef Header header
    cdef bint attended

    cdef Bytes part(self, str name, object size) except NULL
    cpdef int state(self) noexcept
    cdef Moment moment(self) noexcept
    cdef bint wait(self, Patience* patience) noexcept
