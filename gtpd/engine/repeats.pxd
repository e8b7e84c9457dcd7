cimport cython

from gtpd.engine.parts cimport Message, Words
from gtpd.shm.records cimport u64


cdef u64 fingerprint(Message message) noexcept nogil
cdef Words find(Words table, u64 mark) noexcept nogil


@cython.final
cdef class Repeats:
    cdef object memory
    cdef Words newer
    cdef Words older
    cdef u64 count
    cdef u64 older_through
    cdef u64 forgotten_through
    cdef bint used

    cdef bint is_repeat(self, Message message, bint recovered, u64 position) noexcept nogil
    cdef void reset(self) noexcept nogil
