cimport cython

from gtpd.shm.records cimport Bytes, Event, Header, u8, u32, u64


@cython.final
cdef class Ring:
    cdef Header header
    cdef Event events
    cdef Bytes raw
    cdef u64 slot_mask, raw_bytes
    cdef u64 head, raw_head
    cdef u64 stamp
    cdef bint enabled
    cdef bint watched
    cdef u64 drained_head, drained_raw
    cdef object on_publish
    cdef object error

    cdef u32 keep(self, Bytes messages, u32 length) noexcept nogil
    cdef void announce(self, u8 kind, u64 seq, u64 value) noexcept nogil
    cdef void publish(self) noexcept nogil
    cdef void _call_watcher(self) noexcept with gil


cdef inline void emit(Ring ring, Event event) noexcept nogil:
    if ring.enabled:
        ring.events[ring.head & ring.slot_mask] = event[0]
        ring.head += 1
