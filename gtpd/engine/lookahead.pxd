cimport cython

from gtpd.engine.books cimport Books
from gtpd.engine.parts cimport Message, Node
from gtpd.shm.records cimport Order, u32


cdef void fetch_node(Node node) noexcept nogil


@cython.final
cdef class Lookahead:
    cdef Books books
    cdef Message placing[256]
    cdef Message descending[256]
    cdef Message changing[256]
    cdef Order orders[256]

    cdef void run(self, Message messages, u32 count) noexcept nogil
    cdef inline u32 _descend(self, u32 count) noexcept nogil
