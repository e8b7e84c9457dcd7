cimport cython


cdef class Tally:
    cdef readonly long long messages
    cdef readonly bint whole
    cdef long long _count, _next_sequence
    cdef int _header_length, _complete_code, _completes, _completes_due, _sequence_at, _instrument_at, _instrument_length

    @cython.locals(at=Py_ssize_t, length=Py_ssize_t, size=Py_ssize_t, raw="const unsigned char *")
    cpdef Py_ssize_t scan(self, bytes data, Py_ssize_t start, Py_ssize_t most) except -1

    @cython.locals(at=Py_ssize_t, size=Py_ssize_t, before=cython.longlong, sequence=cython.longlong, _=int)
    cdef int _unit(self, const unsigned char *raw, Py_ssize_t start, Py_ssize_t end) except -1

    @cython.locals(at=Py_ssize_t)
    cdef bint _ends_segment(self, const unsigned char *raw, Py_ssize_t start, Py_ssize_t size) noexcept


cdef long long _TOP_BYTE

cdef long long _u32(const unsigned char *raw, Py_ssize_t at) noexcept
