cimport cython
from posix.uio cimport iovec

from gtpd.channel.system cimport Datagram, mmsghdr, pollfd
from gtpd.engine.engine cimport Engine
from gtpd.shm.records cimport Header, u32, u64


cdef enum:
    BATCH = 32
    MAX_WATCHED = 6


cdef u64 read_clock(int clock) noexcept nogil
cdef u32 latency_bucket(u64 nanoseconds) noexcept nogil


@cython.final
cdef class Receiver:
    cdef Engine engine
    cdef Header header
    cdef bint spin
    cdef object memory
    cdef mmsghdr datagrams[32]
    cdef iovec vectors[32]
    cdef u64 controls[32][8]
    cdef pollfd fds[8]
    cdef u32 fd_count
    cdef u32 drops[2]
    cdef u32 appetite[2]
    cdef u64 advanced_at
    cdef int winner
    cdef u64 wins  # in a row

    cdef void _run(self, u64 timeout_ns) noexcept nogil
    cdef inline void _favour_winner(self, u64 now) noexcept nogil
    cdef inline bint _read(self, int line, u64 now) noexcept nogil
    cdef inline int _receive(self, int fd, int most) noexcept nogil
    cdef inline u64 _stamp(self, int line, Datagram datagram) noexcept nogil
    cdef bint _wait(self, u64 timeout_ns) noexcept nogil
