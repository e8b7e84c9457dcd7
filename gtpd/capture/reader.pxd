from gtpd.capture.frames cimport OUTCOMES, udp_datagram
from gtpd.shm.records cimport Bytes, u32, u64

cdef enum:
    MAX_INTERFACES = 1024
    MAX_FRAME_BYTES = 1 << 20
    MAX_BLOCK_BYTES = 1 << 24
    CHUNK_BYTES = 1 << 17  # Small enough to stay in the second-level cache beside the books.
    PCAP_RECORD_BYTES = 16
    INTERFACE_BLOCK = 1
    OLD_PACKET_BLOCK = 2
    SIMPLE_PACKET_BLOCK = 3
    PACKET_BLOCK = 6
    SECTION_BLOCK = 0x0A0D0D0A
    BYTE_ORDER_MAGIC = 0x1A2B3C4D

ctypedef struct capture_interface:
    u32 link_type
    u64 ticks_per_second, shift, multiplier, divisor, offset_ns

ctypedef capture_interface* Interface

cimport cython

@cython.final
cdef class CaptureReader:
    cdef readonly object source
    cdef readonly u64 frames
    cdef udp_datagram datagram
    cdef object _space
    cdef Bytes _buffer
    cdef size_t _start, _end
    cdef u64 _dropped
    cdef bint _pcapng, _big_endian, _ended, _cut, _found
    cdef u64 _outcomes[<int>OUTCOMES]
    cdef u32 _interface_count
    cdef capture_interface _interfaces[MAX_INTERFACES]

    cdef bint next_datagram(self) except -1
    cdef inline bint _have(self, size_t count) except -1
    cdef bint _refill(self, size_t count) except -1
    cdef bint _stop_at_zeros(self) except -1
    cdef inline u32 _word(self, Bytes at) noexcept
    cdef bint _pcap_record(self) except -1
    cdef bint _pcapng_block(self) except -1
    cdef int _packet_block(self, u32 kind, Bytes body, u32 length) except -1
    cdef inline Interface _interface(self, u32 number) except NULL
    cdef inline void _frame(self, u32 link_type, Bytes frame, u32 captured, u32 original) noexcept

cdef u64 _nanoseconds(Interface interface, u64 ticks) noexcept nogil
