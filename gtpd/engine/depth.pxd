cimport cython

from gtpd.engine.books cimport Books
from gtpd.engine.parts cimport Field, Message, entry_t, message_t
from gtpd.shm.records cimport Detail, u8, u32


cdef bint copy_text(Message message, Field field, char* target, u32 room) noexcept nogil
cdef bint read_detail(Message message, Detail detail) noexcept nogil


@cython.final
cdef class Depth:
    cdef Books books
    cdef message_t opener
    cdef u8 side
    cdef u32 awaited
    cdef u32 count
    cdef entry_t entries[512]

    cdef void top(self, Message message) noexcept nogil
    cdef bint enter(self, Message message, bint recovered) noexcept nogil
    cdef bint is_whole(self) noexcept nogil
    cdef void commit(self, u32 seq) noexcept nogil
    cdef void abandon(self) noexcept nogil
    cdef bint _open_side(self, Message message, bint recovered) noexcept nogil
