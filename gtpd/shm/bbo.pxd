cimport cython

from gtpd.shm.records cimport i64, u32, u64

@cython.final
@cython.no_gc
@cython.freelist(16)
cdef class Bbo:
    cdef readonly i64 raw_bid, raw_ask
    cdef readonly u64 raw_bid_size, raw_ask_size, seq, epoch
    cdef readonly bint has_bid, has_ask, stale
