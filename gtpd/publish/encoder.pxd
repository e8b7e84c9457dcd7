from gtpd.shm.records cimport Event, u64

cdef void fill(dict body, Event event, object topic) except *
cdef bint is_blank(bytes messages, u64 raw, bytes offsets) noexcept
