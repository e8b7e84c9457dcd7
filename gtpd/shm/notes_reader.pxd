cimport cython

from gtpd.shm.records cimport Bytes, u64
from gtpd.shm.view cimport View

@cython.final
cdef class NotesReader(View):
    cdef Bytes notes
    cdef u64 notes_bytes
    cdef readonly u64 epoch, scanned
    cdef readonly dict by_instrument, by_kind
    cdef bytearray scratch

    cdef void forget(self)
