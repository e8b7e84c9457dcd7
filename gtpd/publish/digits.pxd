from gtpd.shm.records cimport Event, u64

cdef char* put_text(char* at, const char* text) noexcept
cdef char* put_number(char* at, u64 number) noexcept
cdef char* put_decimal(char* at, u64 magnitude) noexcept
cdef bytes order_or_trade(bytes prefix, Event event, u64 epoch, u64 n, bytes rest)
