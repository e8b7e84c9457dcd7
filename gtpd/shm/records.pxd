# gtpd.h and gtpd_fence.h, as the compiled modules see them.

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t

cdef extern from "gtpd.h" nogil:
    enum:
        RING_MARGIN "GTPD_RING_MARGIN"
        RAW_MARGIN "GTPD_RAW_MARGIN"
        WRITER_TIMEOUT_NS "GTPD_WRITER_TIMEOUT_NS"
        LATENCY_BUCKETS "GTPD_LATENCY_BUCKETS"

    enum:  # gtpd_state
        STARTING "GTPD_STARTING"
        LIVE "GTPD_LIVE"
        RECOVERING "GTPD_RECOVERING"
        STALE "GTPD_STALE"
        DOWN "GTPD_DOWN"

    enum:  # gtpd_fault
        FAULT_GAP "GTPD_FAULT_GAP"
        FAULT_INTEGRITY "GTPD_FAULT_INTEGRITY"
        FAULT_RESYNC "GTPD_FAULT_RESYNC"
        FAULT_OVERFLOW "GTPD_FAULT_OVERFLOW"
        FAULT_MAX_BOOKS "GTPD_FAULT_MAX_BOOKS"
        FAULT_MAX_ORDERS "GTPD_FAULT_MAX_ORDERS"
        FAULT_MAX_LEVELS "GTPD_FAULT_MAX_LEVELS"
        FAULT_STATE_BYTES "GTPD_FAULT_STATE_BYTES"

    enum:  # gtpd_part
        PART_TRADES "GTPD_PART_TRADES"

    enum:  # gtpd_kind
        MESSAGE "GTPD_MESSAGE"
        ADD "GTPD_ADD"
        MODIFY "GTPD_MODIFY"
        DELETE "GTPD_DELETE"
        CLEAR "GTPD_CLEAR"
        TOP "GTPD_TOP"
        ENTRY "GTPD_ENTRY"
        BOOK "GTPD_BOOK"
        TRADE "GTPD_TRADE"
        SUMMARY "GTPD_SUMMARY"
        STATUS "GTPD_STATUS"
        DIRECTORY "GTPD_DIRECTORY"
        STATISTICS "GTPD_STATISTICS"
        SYSTEM "GTPD_SYSTEM"
        INDEX "GTPD_INDEX"
        ANNOUNCEMENT "GTPD_ANNOUNCEMENT"
        ANALYTICS "GTPD_ANALYTICS"
        QUOTE "GTPD_QUOTE"
        REPORT "GTPD_REPORT"
        TIME "GTPD_TIME"
        REPEAT "GTPD_REPEAT"
        GAP "GTPD_GAP"
        RESET "GTPD_RESET"
        RESTATE "GTPD_RESTATE"
        STATE "GTPD_STATE"
        OVERRUN "GTPD_OVERRUN"
        RESTART "GTPD_RESTART"

    enum:  # gtpd_flag
        REPLAYED "GTPD_REPLAYED"
        SNAPSHOT "GTPD_SNAPSHOT"
        IS_STALE "GTPD_IS_STALE"
        LAST "GTPD_LAST"
        DERIVED "GTPD_DERIVED"
        OLD "GTPD_OLD"
        MARKET "GTPD_MARKET"
        KEEPS_PRIORITY "GTPD_KEEPS_PRIORITY"
        CANCELLATION "GTPD_CANCELLATION"
        CORRECTION "GTPD_CORRECTION"

    enum:  # gtpd_style
        BY_ORDER "GTPD_BY_ORDER"
        BY_PRICE "GTPD_BY_PRICE"
        BEST_ONLY "GTPD_BEST_ONLY"

    enum:  # gtpd_order_tag
        ORDER_BOOK "GTPD_ORDER_BOOK"
        ORDER_SELL "GTPD_ORDER_SELL"
        ORDER_MARKET "GTPD_ORDER_MARKET"
        ORDER_DETAILED "GTPD_ORDER_DETAILED"
        ORDER_INDEXED "GTPD_ORDER_INDEXED"

    ctypedef struct gtpd_line:
        uint64_t packets, bytes, heartbeats, won, duplicates, lost, malformed, foreign, doubted, kernel_drops
        uint64_t lead_ns, lead_samples, letter_changes
        uint64_t next_seq, last_packet_ns, silent, in_use, letter

    ctypedef struct gtpd_counters:
        uint64_t messages, gaps, lost_messages, replays, replayed_messages, snapshots, resets
        uint64_t unknown_messages, unknown_orders, duplicate_orders, mismatches, repeats, buffer_overflows
        uint64_t orders, levels

    ctypedef struct gtpd_header:
        uint64_t magic, version, total_bytes, generation, writer_pid
        uint64_t max_books, max_levels, max_orders, ring_slots, raw_bytes, notes_bytes, description_bytes
        uint64_t description_offset, events_offset, raw_offset, books_offset, levels_offset, orders_offset
        uint64_t details_offset, notes_offset
        uint64_t state, epoch, faults, stale_parts, lost_through, book_count, notes_used, superseded
        uint64_t heartbeat_ns
        uint64_t group
        uint64_t ring_head, raw_head, next_seq
        gtpd_counters counters
        gtpd_line lines[2]
        uint64_t latency[128]
        uint64_t latency_sum_ns

    ctypedef struct gtpd_event:
        uint64_t instrument
        uint64_t id
        int64_t price
        uint64_t size
        uint64_t venue_time
        uint64_t receive_time
        uint32_t seq
        uint32_t raw
        uint16_t venue
        uint16_t flags
        uint8_t kind
        uint8_t side
        uint8_t book_type
        uint8_t code

    ctypedef struct gtpd_book:
        uint32_t version
        uint32_t seq
        uint64_t instrument
        uint64_t venue_time
        uint16_t venue
        uint8_t book_type
        uint8_t style
        uint32_t more_depth
        uint32_t best[2]
        uint32_t market[2]
        uint32_t depth[2]
        uint32_t root[2]

    ctypedef struct gtpd_level:
        int64_t price
        uint64_t size
        uint32_t count
        uint32_t worse
        uint32_t first
        uint32_t last

    ctypedef struct gtpd_order:
        uint64_t id
        uint64_t size
        uint32_t next
        uint32_t previous
        uint32_t level
        uint32_t tag

    ctypedef struct gtpd_detail:
        int64_t bond_yield
        char participant[12]
        char rfq_id[11]
        uint8_t order_type

    ctypedef struct gtpd_note:
        uint32_t version
        uint32_t capacity
        uint32_t length
        uint32_t fresh
        uint64_t key
        gtpd_event event

    uint64_t load "gtpd_load"(const uint64_t* word)
    uint32_t link "gtpd_link"(const uint32_t* link)
    uint64_t reload "gtpd_reload"(const uint64_t* word)
    void publish "gtpd_publish"(uint64_t* word, uint64_t value)
    void write_begin "gtpd_write_begin"(uint32_t* version)
    void write_end "gtpd_write_end"(uint32_t* version)
    uint32_t read_begin "gtpd_read_begin"(const uint32_t* version)
    bint read_end "gtpd_read_end"(const uint32_t* version, uint32_t seen)
    void pause "gtpd_pause"()

# Short names for annotations. The capitalised ones are pointers.
ctypedef uint8_t u8
ctypedef uint16_t u16
ctypedef uint32_t u32
ctypedef uint64_t u64
ctypedef int64_t i64
ctypedef uint8_t* Bytes
ctypedef gtpd_header* Header
ctypedef gtpd_counters* Counters
ctypedef gtpd_line* LineCounters
ctypedef gtpd_event* Event
ctypedef gtpd_book* Book
ctypedef gtpd_level* Level
ctypedef gtpd_order* Order
ctypedef gtpd_detail* Detail
ctypedef gtpd_note* Note
