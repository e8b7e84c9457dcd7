# The system calls of the receive loop.

from posix.time cimport timespec
from posix.uio cimport iovec

cdef extern from "<sys/socket.h>" nogil:
    enum:
        MSG_DONTWAIT
        SO_RXQ_OVFL
        SO_TIMESTAMPNS

    struct msghdr:
        iovec* msg_iov
        size_t msg_iovlen
        void* msg_control
        size_t msg_controllen

    struct mmsghdr:
        msghdr msg_hdr
        unsigned int msg_len

    struct cmsghdr:
        int cmsg_type

    ssize_t recvmsg(int fd, msghdr* message, int flags)
    int recvmmsg(int fd, mmsghdr* messages, unsigned int count, int flags, timespec* timeout)
    cmsghdr* CMSG_FIRSTHDR(msghdr* message)
    cmsghdr* CMSG_NXTHDR(msghdr* message, cmsghdr* control)
    unsigned char* CMSG_DATA(cmsghdr* control)

cdef extern from "<poll.h>" nogil:
    enum:
        POLLIN
        POLLOUT

    struct pollfd:
        int fd
        short events
        short revents

    int ppoll(pollfd* fds, unsigned long count, const timespec* timeout, const void* signals)

cdef extern from * nogil:
    int leading_zeros "__builtin_clzll"(unsigned long long value)

ctypedef msghdr* Datagram
ctypedef cmsghdr* Control
ctypedef timespec* Time
