cimport cython

from gtpd.shm.records cimport Bytes, u32, u64

cdef enum:
    SLOT_BITS = 14
    SLOTS = 1 << 14
    THOROUGH_MESSAGES = 65536  # After this many, one message in SAMPLING is compared.
    SAMPLING = 256
    FAR_MESSAGES = 1000
    SURE_DATAGRAMS = 16
    SURE_TURNS = 65536

ctypedef struct sighting:
    u32 sequence
    u32 digest
    u64 datagram  # Its number in the channel, times two, plus its line.

ctypedef sighting* Sighting

@cython.final
cdef class Agreement:
    cdef u32 _length_mask, _header_length
    cdef u64 _datagrams, _messages, _remembered_from
    cdef u64 _matching, _differing, _near_turns, _far_turns
    cdef int _last_line
    cdef u32 _last_sequence, _first_difference
    cdef u64 _highest[2]
    cdef u64 _run_datagrams[2]
    cdef u64 _run_latest[2]
    cdef sighting _seen[SLOTS]

    cdef bint watch(self, int line, Bytes unit, u32 length) noexcept
    cdef inline void _count_turn(self, int line, u32 first) noexcept
    cdef void _compare_messages(self, u64 datagram, Bytes unit, u32 length, u32 stride) noexcept
    cdef void _compare(self, u64 datagram, u32 sequence, u32 digest) noexcept
    cdef inline void _extend_run(self, u64 datagram) noexcept

cdef u32 _digest(Bytes message, u32 length) noexcept nogil
