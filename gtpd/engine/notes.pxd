cimport cython

from gtpd.engine.decoder cimport Decoder
from gtpd.engine.hash_index cimport HashIndex
from gtpd.engine.health cimport Health
from gtpd.engine.parts cimport Field, Message
from gtpd.shm.records cimport Bytes, Event, Header, Note, u8, u32, u64


cdef u64 subject_key(Message message) noexcept nogil
cdef u8 subject_code(Event event) noexcept nogil
cdef u32 subject_hash(Event event, u64 key) noexcept nogil
cdef bint is_blank(Bytes data, Field field) noexcept nogil


@cython.final
cdef class Notes:
    cdef Header header
    cdef Bytes start
    cdef Health health
    cdef Decoder decoder
    cdef HashIndex index

    cdef void record(self, Message message, u32 seq) noexcept nogil
    cdef void fetch(self, Message message) noexcept nogil
    cdef void discard_statistics(self, Event clear) noexcept nogil
    cdef void wipe(self) noexcept nogil
    cdef Note _find(self, Event event, u64 key) noexcept nogil
    cdef Note _append(self, Message message, u64 key, Note old) noexcept nogil
    cdef void _retire(self, Note note) noexcept nogil
    cdef void _merge_index(self, Note note, Message message) noexcept nogil
