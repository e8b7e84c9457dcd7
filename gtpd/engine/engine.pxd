cimport cython

from gtpd.engine.decoder cimport Decoder
from gtpd.engine.health cimport Health
from gtpd.engine.lines cimport Lines
from gtpd.engine.parts cimport Line, Packet
from gtpd.engine.ring cimport Ring
from gtpd.engine.sequencer cimport Sequencer
from gtpd.shm.records cimport Bytes, Header, u8, u32, u64


@cython.final
cdef class Engine:
    cdef readonly object segment
    cdef readonly object dialect
    cdef readonly str service
    cdef readonly u64 gap_wait_ns
    cdef Header header
    cdef Decoder decoder
    cdef Health health
    cdef Ring ring
    cdef Lines lines
    cdef Sequencer sequencer
    cdef u32 line_count
    cdef u8 only_group
    cdef u64 silence_ns
    cdef u64 now, started_at, due
    cdef u64 watched_high, rose_at
    cdef u64 announced
    cdef bint gives_up, has_overdue, started
    cdef Line leader
    cdef u64 lead_seq, lead_stamp, lead_at
    cdef u8 datagram[65600]

    cdef void take(self, int line, Bytes data, size_t length, u64 now, u64 stamp) noexcept nogil
    cdef void advance(self, u64 now) noexcept nogil
    cdef void review(self) noexcept nogil
    cdef u64 overdue_end(self) noexcept nogil
    cdef Bytes padded(self, const char* data, size_t length) noexcept nogil
    cdef inline bint _admit(self, Line line, Bytes data, size_t length, Packet packet) noexcept nogil
    cdef inline void _accept(self, Line line, Packet packet) noexcept nogil
    cdef void _judge(self, Line line, Packet packet) noexcept nogil
    cdef void _release(self, Line line) noexcept nogil
    cdef void _restart(self) noexcept nogil
    cdef inline void _sample_lead(self, Line line, Packet packet, u32 won) noexcept nogil
    cdef u64 _passed_by_all(self) noexcept nogil
    cdef bint _watch_silence(self) noexcept nogil
    cdef u64 _state(self, bint down) noexcept nogil
    cdef void _enter(self, u64 state) noexcept nogil
