# The records that the engine's modules pass to one another, and the few machine operations that Python cannot spell.

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer

from gtpd.shm.records cimport Bytes, gtpd_detail, gtpd_event, gtpd_line, i64, u8, u16, u32, u64

cdef extern from * nogil:
    """
    #include <string.h>
    #if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
    #error "gtpd needs a little-endian host"
    #endif
    static inline uint64_t gtpd_word(const void *at) { uint64_t word; memcpy(&word, at, 8); return word; }
    static inline uint64_t gtpd_spread(uint64_t a) { return a * 0x9e3779b97f4a7c15ull; }
    static inline uint64_t gtpd_mix(uint64_t a, uint64_t b) {
        __uint128_t product = (__uint128_t)(a ^ 0xa0761d6478bd642full) * 0xe7037ed1a0b428dbull;
        return gtpd_spread((uint64_t)product ^ (uint64_t)(product >> 64) ^ b);
    }
    /* The empty statement keeps the compiler from dropping a function that does nothing else. */
    #define gtpd_prefetch(at) do { __builtin_prefetch(at); __asm__ volatile(""); } while (0)
    #define gtpd_prefetch_once(at) do { __builtin_prefetch(at, 0, 0); __asm__ volatile(""); } while (0)
    #define gtpd_rare(test) __builtin_expect(!!(test), 0)
    """
    u64 word "gtpd_word"(const void* at)  # eight bytes from any alignment
    u64 spread "gtpd_spread"(u64 a)  # each bit of the result depends on all lower ones
    u64 mix "gtpd_mix"(u64 a, u64 b)  # a hash whose high bits depend on every bit of both
    void prefetch "gtpd_prefetch"(const void* at)
    void prefetch_once "gtpd_prefetch_once"(const void* at)  # what should not push anything out of the outer caches
    const u64 NOT_SPACES "0xdfdfdfdfdfdfdfdfull"
    bint rare "gtpd_rare"(bint test)

cdef enum:
    UNIT_HEADER = 8
    MAX_RUN = 255  # messages in a unit
    MAX_UNIT = 65535
    PADDING = 16  # readable bytes after any message, since fields are read a word at a time
    BUY = 66  # 'B'
    SELL = 83  # 'S'
    UNPRINTED = 0x8000  # beside the event flags: a MITCH execution that is not a trade

# Where one field lies. An absent field has mask 0, and so reads as 0 without a branch.
ctypedef struct Field:
    u64 mask
    u32 scale  # to 8 decimals; 0 for text
    u16 offset
    u16 length

# How to read one message type. plans.py fills these by name.
ctypedef struct plan_t:
    u32 shortest  # without the fields that the book needs, a message is malformed
    u32 whole  # shorter than this, some of the first ten fields below are absent
    u32 full  # and than this, some of the others
    u8 kind
    u8 known
    u8 sided
    u8 changes_book
    u8 places_order  # at a price in a book that the message names
    u8 style
    u8 executes  # 1: takes `size` off the order; 2: sets it to `display_size`
    u8 continues  # a snapshot entry that belongs to the one before
    u8 completes  # ends a book in a recovery answer
    u64 size_limit
    i64 price_limit
    Field instrument, id, price, size, time, venue, side, book_type, flags, subtype
    Field previous_price, previous_size, bond_yield, participant, rfq_id, depth, key, trade_id, display_size
    Field ask_price, ask_size, ask_yield, bid_market_size, ask_market_size
    u8 book_types[256]  # by the value of `book_type`
    u16 by_flags[256]  # event flags, by the value of `flags`
    u16 by_subtype[256]  # and of `subtype`

ctypedef plan_t* Plan

ctypedef struct message_t:
    gtpd_event event
    Bytes data
    Plan plan
    u64 book_hash
    u32 order_hash
    u32 length
    u32* level_memory  # where the level of its price was last noted
    u32 order  # the guesses of lookahead.py, or 0
    u32 level
    bint oversized  # a price or size that does not fit 64 bits at 8 decimals

ctypedef message_t* Message

# One line of a book that is replaced whole.
ctypedef struct entry_t:
    u64 id
    i64 price
    u64 size
    u32 count
    u32 tag
    gtpd_detail detail

ctypedef entry_t* Entry

# A datagram that has passed validation.
ctypedef struct packet_t:
    Bytes messages
    u64 first
    u64 end
    u64 stamp
    u32 length  # of the messages

ctypedef packet_t* Packet

# A message that waits in the buffer.
ctypedef struct waiting_t:
    u64 position
    u64 stamp
    u32 seq
    u16 length
    u16 flags

ctypedef waiting_t* Waiting

# Datagrams of one line whose numbers do not fit it, kept until later ones show what they mean.
ctypedef struct doubt_t:
    Bytes kept
    u32 used
    u32 packets
    u32 points
    bint ahead
    bint restarted  # it began with a new message 1
    u64 since
    u64 last_first
    u64 end

ctypedef struct line_t:
    gtpd_line* counters
    u32* prints[2]  # of the first messages in this epoch and the one before
    u64 high  # one past the highest number it has sent
    u64 settled_high  # `high` longer ago than any reordering
    u64 recent_high
    u64 old_high  # where its previous epoch ended
    u64 joined_at
    bint lagging  # it has not yet followed the other line into the new epoch
    doubt_t doubt

ctypedef line_t* Line
ctypedef doubt_t* Doubt

# What a datagram's sequence number means.
cdef enum:
    ACCEPT
    WITHHOLD
    RELEASE  # the jump ahead was real
    RESTART  # a new epoch

# When the numbers below `end` were first seen to be missing.
ctypedef struct hole_t:
    u64 end
    u64 since

cdef enum:
    NODE_KEYS = 63

ctypedef struct node_t:
    u32 count
    u32 leaf
    i64 keys[63]
    u32 children[64]

ctypedef node_t* Node
ctypedef u32* Link
ctypedef u64* Words


cdef inline Bytes address(object memory) except NULL:
    """The caller keeps `memory` alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(memory, &view, PyBUF_SIMPLE)
    cdef Bytes start = <Bytes>view.buf
    PyBuffer_Release(&view)
    return start


cdef inline u64 number(Bytes data, Field field) noexcept nogil:
    return word(data + field.offset) & field.mask


cdef inline i64 signed_number(u64 raw) noexcept nogil:
    """From sign and magnitude."""
    cdef i64 sign = <i64>raw >> 63
    return (<i64>(raw << 1 >> 1) ^ sign) - sign


cdef inline bint holds(Message message, Field field) noexcept nogil:
    """False if the layout lacks the field, or the message stops short of its end."""
    return field.length and <u32>field.offset + field.length <= message.length


cdef inline u64 optional(Message message, Field field) noexcept nogil:
    return number(message.data, field) if holds(message, field) else 0


cdef inline u64 text_start(Message message, Field field) noexcept nogil:
    """0 if the first eight characters are blank."""
    return optional(message, field) & NOT_SPACES


cdef inline u64 size_of(Message message, Field field) noexcept nogil:
    cdef u64 size = optional(message, field)
    if field.scale > 1 and size > <u64>-1 // field.scale:
        message.oversized = True
    return size * field.scale


cdef inline i64 price_of(Message message, Field field) noexcept nogil:
    return <u64>signed_number(optional(message, field)) * field.scale


cdef inline u64 hash_of_book(u64 instrument, u16 venue, u8 book_type) noexcept nogil:
    return mix(instrument, <u64>venue << 8 | book_type)


cdef inline u32 pick(bint test, u32 yes, u32 no) noexcept nogil:
    """Without a branch, for tests that cannot be predicted."""
    return no ^ (yes ^ no) & -<u32>test


cdef inline i64 key_of(bint sell, i64 price) noexcept nogil:
    """Ranks prices so that the best is the lowest on both sides."""
    return price * (2 * <i64>sell - 1)


cdef inline u64 digest(Bytes data, u32 length) noexcept nogil:
    cdef u64 total = length
    while length >= 8:
        total = mix(total, word(data))
        data += 8
        length -= 8
    return mix(mix(total, word(data) & ((<u64>1 << 8 * length) - 1)), 0)
