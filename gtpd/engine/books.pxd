cimport cython

from gtpd.engine.hash_index cimport HashIndex
from gtpd.engine.health cimport Health
from gtpd.engine.level_index cimport LevelIndex
from gtpd.engine.parts cimport Entry, Message
from gtpd.shm.records cimport Book, Detail, Event, Header, Level, Order, i64, u32, u64


cdef u32 side_of(u32 tag) noexcept nogil
cdef bint names(Event event, Book book) noexcept nogil
cdef void begin(Book book, Event event) noexcept nogil


@cython.final
cdef class Books:
    cdef Header header
    cdef Book books
    cdef Level levels
    cdef Order orders
    cdef Detail details
    cdef Health health
    cdef HashIndex book_index
    cdef HashIndex order_index
    cdef LevelIndex level_index
    cdef u64 scope_mask
    cdef bint has_implied
    cdef u32 max_orders, orders_used, free_order
    cdef u32 max_levels, levels_used, free_level

    cdef Book find_book(self, Message message, bint create) noexcept nogil
    cdef u32 find_order(self, Message message) noexcept nogil
    cdef void add(self, Message message, Detail detail) noexcept nogil
    cdef void modify(self, u32 index, Message message) noexcept nogil
    cdef void delete(self, u32 index, Message message) noexcept nogil
    cdef void replace(self, Book book, Message message, Entry entries, u32 count) noexcept nogil
    cdef void date(self, Message message, u32 seq) noexcept nogil
    cdef void wipe(self, bint forget) noexcept nogil
    cdef Book _new_book(self, Message message) noexcept nogil
    cdef inline u32 _find_indexed(self, Message message) noexcept nogil
    cdef u32 _find_implied(self, Message message) noexcept nogil
    cdef inline bint _is_named(self, u32 index, Message message) noexcept nogil
    cdef inline bint _has_room(self) noexcept nogil
    cdef inline u32 _new_order(self, Book book, u32 level, u64 order_id, u64 size, u32 tag) noexcept nogil
    cdef void _set_yield(self, u32 index, i64 bond_yield) noexcept nogil
    cdef inline void _free_order(self, u32 index, u32 hash) noexcept nogil
    cdef inline Book _guessed_book(self, Message message) noexcept nogil
    cdef inline u32 _guessed_level(self, Book book, u32 tag, Message message) noexcept nogil
    cdef u32 _level_for(self, Book book, u32 tag, i64 price) noexcept nogil
    cdef u32 _new_level(self, Book book, u32 tag, i64 price) noexcept nogil
    cdef void _drop_level(self, Book book, u32 tag, u32 index) noexcept nogil
    cdef inline void _free_level(self, u32 index) noexcept nogil
    cdef inline void _enqueue(self, u32 index, u32 level_index) noexcept nogil
    cdef inline bint _dequeue(self, Order order) noexcept nogil
    cdef inline void _link(self, Level level, u32 ahead, u32 its_next, u32 its_previous, u32 behind) noexcept nogil
    cdef inline void _resize(self, Level level, u64 before, u64 after) noexcept nogil
    cdef void _empty(self, Book book, u64 book_hash) noexcept nogil
    cdef void _free_levels(self, u32 index, u64 book_hash) noexcept nogil
