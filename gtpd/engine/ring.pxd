cimport cython

from gtpd.engine.parts cimport prefetch_once
from gtpd.shm.records cimport Bytes, Event, Header, u8, u32, u64


@cython.final
cdef class Ring:
    cdef Header header
    cdef Event events
    cdef Bytes raw
    cdef u64 slot_mask, raw_bytes
    cdef u64 head, raw_head
    cdef Event emitted[256]
    cdef size_t emitted_count
    cdef Bytes kept
    cdef u32 kept_length
    cdef u64 stamp
    cdef bint enabled
    cdef bint watched
    cdef u64 drained_head, drained_raw
    cdef object on_publish
    cdef object error

    cdef u32 keep(self, Bytes messages, u32 length) noexcept nogil
    cdef void announce(self, u8 kind, u64 seq, u64 value) noexcept nogil
    cdef void flush(self) noexcept nogil
    cdef void publish(self) noexcept nogil
    cdef void _call_watcher(self) noexcept with gil


cdef inline void emit(Ring ring, Event event) noexcept nogil:
    """The event must stay as it is until the next `flush` or `publish`."""
    if ring.enabled:
        # Its lines in both rings were last touched a whole lap ago.
        prefetch_once(ring.events + ((ring.head + ring.emitted_count) & ring.slot_mask))
        prefetch_once(ring.raw + ((event.raw + 63) & (ring.raw_bytes - 1)))
        ring.emitted[ring.emitted_count] = event
        ring.emitted_count += 1
