from gtpd.shm.records cimport u64

cdef bint is_blank(bytes messages, u64 raw, bytes offsets) noexcept
