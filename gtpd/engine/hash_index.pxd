cimport cython

from gtpd.engine.parts cimport Link, prefetch
from gtpd.shm.records cimport u32, u64

cdef extern from * nogil:
    """
    #ifdef __SSE2__
    #include <emmintrin.h>
    static inline unsigned gtpd_lanes(const uint32_t *lanes, uint32_t value) {
        __m128i wanted = _mm_set1_epi32(value);
        __m128i low = _mm_cmpeq_epi32(_mm_load_si128((const __m128i *)lanes), wanted);
        __m128i high = _mm_cmpeq_epi32(_mm_load_si128((const __m128i *)lanes + 1), wanted);
        __m128i halves = _mm_packs_epi32(low, high);
        return _mm_movemask_epi8(_mm_packs_epi16(halves, halves)) & 0x7f;
    }
    #else
    static inline unsigned gtpd_lanes(const uint32_t *lanes, uint32_t value) {
        unsigned equal = 0;
        for (int lane = 0; lane < 7; lane++) equal |= (lanes[lane] == value) << lane;
        return equal;
    }
    #endif
    """
    u32 lanes_with "gtpd_lanes"(Link lanes, u32 value)  # bit n is set if lane n of seven holds the value
    u32 lowest_bit "__builtin_ctz"(u32 bits)

# One cache line. An empty lane has index 0.
ctypedef struct bucket_t:
    u32 hashes[7]
    u32 spilled  # entries that found this bucket full, and lie in a later one
    u32 indices[8]  # the last is always 0

ctypedef bucket_t* Bucket

# A walk over the entries that have one hash.
ctypedef struct search_t:
    Bucket bucket
    u32 hash
    u32 lanes

ctypedef search_t* Search


cdef void place(Bucket bucket, u32 hash, u32 index) noexcept nogil


@cython.final
cdef class HashIndex:
    cdef object memory
    cdef Bucket buckets
    cdef u32 bits
    cdef u32 most_bits
    cdef u64 moved
    cdef u64 count
    cdef u64 crowded

    cdef void reset(self) noexcept nogil
    cdef void put(self, u32 hash, u32 index) noexcept nogil
    cdef void remove(self, u32 hash, u32 index) noexcept nogil
    cdef void _grow(self) noexcept nogil
    cdef void _use(self, u32 bits) noexcept nogil


cdef inline Bucket home(HashIndex table, u32 hash) noexcept nogil:
    """The table of 2**bits buckets starts at bucket 2**(bits + 1), which leaves room to spill past its end."""
    return table.buckets + ((hash | <u64>2 << 32) >> (32 - table.bits - (hash < table.moved)))


cdef inline u32 guess(HashIndex table, u32 hash) noexcept nogil:
    """Nearly always the index with this hash, or 0, without a branch."""
    cdef Bucket bucket = home(table, hash)
    prefetch(bucket + (bucket.spilled != 0))  # A whole search would go on there.
    return bucket.indices[lowest_bit(lanes_with(bucket.hashes, hash) | 0x80)]


cdef inline u32 next_match(Search search) noexcept nogil:
    """0 when there are no more."""
    cdef u32 index = 0
    while not index:
        while not search.lanes:
            if not search.bucket.spilled:
                return 0
            search.bucket += 1
            search.lanes = lanes_with(search.bucket.hashes, search.hash)
        index = search.bucket.indices[lowest_bit(search.lanes)]
        search.lanes &= search.lanes - 1
    return index


cdef inline u32 first_match(HashIndex table, u32 hash, Search search) noexcept nogil:
    search.bucket = home(table, hash)
    search.hash = hash
    search.lanes = lanes_with(search.bucket.hashes, hash)
    return next_match(search)
