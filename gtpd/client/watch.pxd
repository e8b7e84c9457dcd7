cimport cython

from gtpd.shm.bbo cimport Bbo
from gtpd.shm.records cimport u64

cdef class Watch:
    cdef object _source, _name, _venue, _book_type, _best, _identity, _seek_after
    cdef u64 _epoch
    cdef readonly object key, was_known

    @cython.locals(best=Bbo)
    cpdef object bbo(self)
