cimport cython

from gtpd.shm.bbo cimport Bbo
from gtpd.shm.records cimport Book, Bytes, Detail, Level, Order, gtpd_detail, i64, u8, u16, u32, u64
from gtpd.shm.view cimport View

# A copy is a CopyHead, then the bids and the asks. Each side is its market level and then its price levels, and each
# level is followed by its orders. gtpd/shm/copies.py has the same layout for Python.
cdef struct CopyHead:
    u64 instrument
    u64 venue_time
    u64 epoch
    u64 seq
    u16 venue
    u8 book_type
    u8 style
    u8 stale
    u8 more_depth
    u16 reserved
    u32 levels[2]

cdef struct CopyLevel:
    i64 price
    u64 size
    i64 bond_yield
    u32 count
    u32 orders

cdef struct CopyOrder:
    u64 id
    u64 size
    gtpd_detail detail

cdef enum Outcome:
    WHOLE
    TORN
    MOVED
    DAMAGED
    NO_ROOM

@cython.final
cdef class BooksReader(View):
    cdef Book books
    cdef Level levels
    cdef Order orders
    cdef Detail details
    cdef u64 max_books, max_levels, max_orders
    cdef readonly u64 epoch
    cdef readonly list keys
    cdef readonly dict by_instrument
    cdef dict indices
    cdef bytearray scratch
    cdef Bytes cursor
    cdef Bytes end
    cdef u64 levels_left, orders_left

    cpdef void forget(self)
    cpdef refresh(self)
    cdef i64 locate(self, tuple key) except -2
    cdef bint holds(self, i64 index, u64 epoch, u64 instrument, u16 venue, u8 book_type) noexcept
    cdef bytes empty(self, tuple key, u64 epoch, u64 seq, u8 stale)
    cdef Outcome attempt(self, i64 index, tuple key, u64 depth, bint orders) except *
    cdef Outcome copy_side(self, Book book, u32 seen, int side, u64 depth, bint orders) noexcept
    cdef Outcome copy_level(self, Book book, u32 seen, u32 index, bint orders) noexcept

@cython.final
cdef class BestReader:
    cdef BooksReader reader
    cdef readonly tuple key
    cdef u64 instrument, epoch
    cdef u16 venue
    cdef u8 book_type
    cdef i64 index

    cdef Outcome attempt(self, Bbo best) noexcept
