cimport cython

from gtpd.engine.hash_index cimport HashIndex
from gtpd.engine.level_index cimport LevelIndex
from gtpd.engine.parts cimport Field, Message, Packet, Plan, plan_t
from gtpd.shm.records cimport Bytes, u8, u32, u64


@cython.final
cdef class Decoder:
    cdef plan_t plans[256]
    cdef Field index_fields[32]
    cdef u32 index_field_count
    cdef u32 length_mask
    cdef u32 type_offset
    cdef bint mitch
    cdef bint scales
    cdef u64 scope_mask
    cdef u8 padded[65600]

    cdef bint unpack(self, Bytes data, size_t size, Packet packet) noexcept nogil
    cdef void drop_first(self, Packet packet, u64 count) noexcept nogil
    cdef void decode(self, Packet packet, Message messages, HashIndex orders, LevelIndex levels) noexcept nogil
    cdef Bytes _pad(self, Bytes data, u32 length, Plan plan) noexcept nogil
    cdef inline void _read(self, Bytes data, Plan plan, Message message) noexcept nogil
    cdef inline void _scale(self, Plan plan, Message message) noexcept nogil
