cimport cython

from gtpd.engine.applier cimport Applier
from gtpd.engine.buffer cimport Buffer
from gtpd.engine.health cimport Health
from gtpd.engine.holes cimport Holes
from gtpd.engine.parts cimport Packet
from gtpd.shm.records cimport Header, u16, u32, u64


@cython.final
cdef class Sequencer:
    cdef Header header
    cdef Applier applier
    cdef Health health
    cdef Buffer buffer
    cdef Holes holes
    cdef u64 next_seq
    cdef u64 high
    cdef u64 first_lost
    cdef u64 parts
    cdef bint loading
    cdef bint keeps_copies

    cdef u32 offer(self, Packet packet, u16 flags, u64 now) noexcept nogil
    cdef void drain(self) noexcept nogil
    cdef void give_up(self, u64 end) noexcept nogil
    cdef void begin_books(self) noexcept nogil
    cdef void end_books(self, u64 first_needed, u64 through, u64 now) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef inline void _deliver(self, Packet packet, u16 flags) noexcept nogil
    cdef void _lose(self, u64 end) noexcept nogil
