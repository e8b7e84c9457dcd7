cimport cython

from gtpd.engine.books cimport Books
from gtpd.engine.notes cimport Notes
from gtpd.engine.parts cimport Message
from gtpd.shm.records cimport Book


cdef enum:
    DISTANCE = 5  # messages: enough work to cover a miss, and too few misses for the processor to drop any


@cython.final
cdef class Lookahead:
    cdef Books books
    cdef Notes notes

    cdef void start(self, Message messages, Message end) noexcept nogil
    cdef void follow(self, Message message) noexcept nogil
    cdef void _fetch_index(self, Book book, bint sell) noexcept nogil
