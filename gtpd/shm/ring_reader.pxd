cimport cython

from gtpd.shm.records cimport Bytes, Event, u32, u64
from gtpd.shm.view cimport View

@cython.final
cdef class RingReader(View):
    cdef Event events
    cdef Bytes raw
    cdef u64 slots, raw_bytes
    cdef bint short_lengths
    cdef bytearray scratch
    cdef public u64 position

    cdef bint events_whole(self) noexcept
    cdef bint message_whole(self, u32 raw) noexcept
    cdef tuple overrun(self)
    cdef tuple with_messages(self, bytearray records, u64 count, u64 message_bytes)
