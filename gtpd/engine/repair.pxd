cimport cython

from gtpd.engine.engine cimport Engine
from gtpd.engine.sequencer cimport Sequencer
from gtpd.shm.records cimport u32


@cython.final
cdef class Repair:
    cdef Engine engine
    cdef Sequencer sequencer

    cdef bint _feed(self, bytes units, bint replayed, u32 seq, u32 note_seq) noexcept
