cimport cython

from gtpd.engine.books cimport Books
from gtpd.engine.clock cimport Clock
from gtpd.engine.decoder cimport Decoder
from gtpd.engine.depth cimport Depth
from gtpd.engine.health cimport Health
from gtpd.engine.lookahead cimport Lookahead
from gtpd.engine.notes cimport Notes
from gtpd.engine.parts cimport Message, Packet, message_t
from gtpd.engine.repeats cimport Repeats
from gtpd.engine.ring cimport Ring
from gtpd.shm.records cimport Book, Header, i64, u16, u32, u64


cdef bint may_have_detail(Message message) noexcept nogil
cdef bint differs(Message message, i64 price, u64 size, bint market) noexcept nogil


@cython.final
cdef class Applier:
    cdef Header header
    cdef Decoder decoder
    cdef Health health
    cdef Books books
    cdef Lookahead lookahead
    cdef Depth depth
    cdef Notes notes
    cdef Repeats repeats
    cdef Clock clock
    cdef Ring ring
    cdef bint remembers
    cdef bint recovered
    cdef bint restating
    cdef bint joining
    cdef u64 floor
    cdef u64 join_through
    cdef u64 lowest_book_seq
    cdef u64 highest_book_seq
    cdef u32 note_seq
    cdef message_t messages[256]

    cdef void apply(self, Packet packet, u16 flags) noexcept nogil
    cdef void apply_recovered(self, Packet packet, u32 seq, u32 note_seq) noexcept nogil
    cdef void interrupt(self) noexcept nogil
    cdef inline void _run(self, Packet packet, u16 flags, u32 seq, u32 step) noexcept nogil
    cdef inline void _add(self, Message message) noexcept nogil
    cdef inline void _change(self, Message message) noexcept nogil
    cdef inline u32 _resolve(self, Message message) noexcept nogil
    cdef inline bint _is_old(self, Message message, Book book) noexcept nogil
    cdef void _execute(self, Message message) noexcept nogil
    cdef void _replace(self, Message message) noexcept nogil
    cdef void _enter(self, Message message) noexcept nogil
    cdef void _swap_in(self, Message message) noexcept nogil
    cdef void _complete(self, Message message) noexcept nogil
    cdef void _inform(self, Message message) noexcept nogil
    cdef inline void _deliver(self, Message message) noexcept nogil
