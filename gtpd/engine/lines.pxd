cimport cython

from gtpd.engine.parts cimport Doubt, Line, Packet, line_t
from gtpd.shm.records cimport u32, u64


cdef enum:
    PRINTED = 65536  # messages of an epoch whose content is remembered
    KEPT_BYTES = 1048576

cdef enum:
    UNSEEN
    SAME
    DIFFERENT


cdef void dismiss(Line line) noexcept nogil
cdef void catch_up(Line line, u64 next_seq) noexcept nogil
cdef bint may_start_an_epoch(Doubt doubt, Packet packet, u64 now) noexcept nogil
cdef u32* skipped(Line line) noexcept nogil
cdef void keep(Line line, Packet packet, u64 now) noexcept nogil


@cython.final
cdef class Lines:
    cdef object memory
    cdef line_t each[2]
    cdef u32 length_mask
    cdef u64 aged_at

    cdef int judge(self, Line line, Packet packet, u64 high, u64 next_seq, u64 now) noexcept nogil
    cdef void accepted(self, Line line, Packet packet) noexcept nogil
    cdef void restart(self, u64 now) noexcept nogil
    cdef void join(self, Line line, u64 now) noexcept nogil
    cdef void forget(self, Line line) noexcept nogil
    cdef void age(self, u64 now) noexcept nogil
    cdef u64 doubtful_since(self) noexcept nogil
    cdef u32 next_kept(self, Line line, u32 offset, Packet packet) noexcept nogil
    cdef Line other(self, Line line) noexcept nogil
    cdef int _compare(self, u32* prints, Packet packet) noexcept nogil
    cdef int _judge_forward(self, Line line, Packet packet, u64 high, u64 now) noexcept nogil
    cdef int _judge_backward(self, Line line, Packet packet, u64 next_seq, u64 now) noexcept nogil
    cdef u32 _points(self, Line line, Packet packet, int content, u64 next_seq) noexcept nogil
    cdef bint _continues_restart(self, Line line, Packet packet) noexcept nogil
    cdef bint _has_followed(self, Line line, Packet packet, u64 high) noexcept nogil


cdef inline bint is_routine(Line line, Packet packet) noexcept nogil:
    return packet.first == line.high and not line.doubt.packets and not line.lagging
