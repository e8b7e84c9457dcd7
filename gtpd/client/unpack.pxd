from gtpd.shm.records cimport Bytes, u64

cdef bytes message_of(bytes messages, u64 raw, bint short_lengths)
cdef str text_of(const char* padded, Py_ssize_t length)
