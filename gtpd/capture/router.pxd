cimport cython

from gtpd.capture.agreement cimport Agreement
from gtpd.capture.frames cimport Udp
from gtpd.capture.reader cimport CaptureReader
from gtpd.engine.engine cimport Engine
from gtpd.shm.records cimport u32, u64

cdef enum:
    MAX_FLOWS = 4096
    SLOTS = 8192

ctypedef struct flow_slot:
    u64 hosts
    u32 port_and_letter
    void* flow  # Borrowed from Router.flows.

ctypedef flow_slot* Slot

@cython.final
cdef class Flow:
    cdef readonly object destination, source, letter
    cdef readonly u64 unused
    cdef public bint undecided
    cdef readonly object channel
    cdef Engine engine
    cdef Agreement agreement
    cdef int line

@cython.final
cdef class Router:
    cdef readonly list flows
    cdef readonly u64 now_ns, unrelated
    cdef readonly Flow latest
    cdef CaptureReader _reader
    cdef object _pairing
    cdef flow_slot _slots[SLOTS]

    cdef inline Flow _flow_of(self, Udp datagram)
    cdef inline bint _deliver(self, Flow flow, Udp datagram) except -1
