cimport cython

from gtpd.engine.parts cimport Link, Message, Node, spread
from gtpd.shm.records cimport i64, u32, u64


cdef u32 rank(Node node, i64 key) noexcept nogil
cdef void put(Node node, u32 place, i64 key, u32 child) noexcept nogil
cdef void take(Node node, u32 place) noexcept nogil


@cython.final
cdef class LevelIndex:
    cdef object memory
    cdef Node nodes
    cdef object memory_of_levels
    cdef Link memories
    cdef u64 memory_mask, most_memories
    cdef u32 capacity
    cdef u32 used
    cdef u32 spare
    cdef u32 free
    cdef u32 path[16]
    cdef u32 places[16]
    cdef int height

    cdef void reset(self) noexcept nogil
    cdef void make_room(self, u64 levels) noexcept nogil
    cdef u32 find(self, u32 root, i64 key) noexcept nogil
    cdef u32 better(self) noexcept nogil
    cdef u32 worse(self) noexcept nogil
    cdef bint insert(self, Link root, i64 key, u32 level) noexcept nogil
    cdef void remove(self, Link root) noexcept nogil
    cdef void release(self, u32 root) noexcept nogil
    cdef u32 _new_node(self, bint leaf) noexcept nogil
    cdef void _free_node(self, u32 index) noexcept nogil
    cdef u32 _split(self, Node node) noexcept nogil


cdef inline Link remembered(LevelIndex index, Message message) noexcept nogil:
    """Messages that place no order share the first slot."""
    cdef u64 hash = spread(message.book_hash + message.event.price + message.event.side) >> 32
    return index.memories + (hash & index.memory_mask) * message.plan.places_order
