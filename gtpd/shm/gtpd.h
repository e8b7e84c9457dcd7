/* The gtpd segment, format version 1. docs/segment.md explains how to read it safely.
 *
 * Integers are little-endian. Prices and sizes have 8 implied decimals. Times are nanoseconds since the Unix epoch
 * unless they say CLOCK_MONOTONIC. Levels and orders are linked by index; index 0 means none.
 */
#ifndef GTPD_H
#define GTPD_H

#include <stdint.h>

#include "gtpd_fence.h"

#define GTPD_MAGIC 0x0a47455344505447ull /* "GTPDSEG\n" */
#define GTPD_VERSION 1
#define GTPD_RING_MARGIN 1024             /* events the writer may have written past ring_head */
#define GTPD_RAW_MARGIN 131072            /* bytes it may have written past raw_head */
#define GTPD_WRITER_TIMEOUT_NS 1000000000 /* a heartbeat older than this means a dead or hung writer */
#define GTPD_LATENCY_BUCKETS 128

enum gtpd_state { GTPD_STARTING, GTPD_LIVE, GTPD_RECOVERING, GTPD_STALE, GTPD_DOWN };

/* Why the books need a snapshot, or cannot be right. */
enum gtpd_fault {
    GTPD_FAULT_GAP = 1,
    GTPD_FAULT_INTEGRITY = 2,
    GTPD_FAULT_RESYNC = 4,
    GTPD_FAULT_OVERFLOW = 8, /* a size or a level's total does not fit 64 bits */
    GTPD_FAULT_MAX_BOOKS = 16,
    GTPD_FAULT_MAX_ORDERS = 32,
    GTPD_FAULT_MAX_LEVELS = 64,
    GTPD_FAULT_STATE_BYTES = 128
};

/* State other than books that lost messages may have changed, and that has not been recovered. */
enum gtpd_part {
    GTPD_PART_DIRECTORY = 1,
    GTPD_PART_STATUS = 2,
    GTPD_PART_STATISTICS = 4,
    GTPD_PART_SYSTEM_EVENT = 8,
    GTPD_PART_TRADES = 16,
    GTPD_PART_ANNOUNCEMENTS = 32,
    GTPD_PART_INDICES = 64,
    GTPD_PART_ANALYTICS = 128
};

typedef struct {
    uint64_t packets, bytes, heartbeats, won, duplicates, lost, malformed, foreign, doubted, kernel_drops;
    uint64_t lead_ns, lead_samples, letter_changes;
    uint64_t next_seq, last_packet_ns /* CLOCK_MONOTONIC */, silent, in_use, letter;
    uint64_t reserved[14];
} gtpd_line;

typedef struct {
    uint64_t messages, gaps, lost_messages, replays, replayed_messages, snapshots, resets;
    uint64_t unknown_messages, unknown_orders, duplicate_orders, mismatches, repeats, buffer_overflows;
    uint64_t orders, levels;
    uint64_t reserved[49];
} gtpd_counters;

typedef struct {
    /* Fixed when the segment is made. */
    uint64_t magic, version, total_bytes, generation, writer_pid;
    uint64_t max_books, max_levels, max_orders, ring_slots, raw_bytes, notes_bytes, description_bytes;
    uint64_t description_offset, events_offset, raw_offset, books_offset, levels_offset, orders_offset;
    uint64_t details_offset, notes_offset;
    uint64_t reserved_fixed[12];
    /* Written seldom. */
    uint64_t state, epoch, faults, stale_parts, lost_through, book_count, notes_used, superseded;
    uint64_t heartbeat_ns; /* CLOCK_MONOTONIC */
    uint64_t group;
    uint64_t trades_from; /* for the next worker */
    uint64_t reserved_seldom[5];
    /* Written with every packet, on a cache line of their own. */
    uint64_t ring_head, raw_head, next_seq;
    uint64_t reserved_often[13];
    gtpd_counters counters;
    gtpd_line lines[2];
    uint64_t latency[GTPD_LATENCY_BUCKETS]; /* kernel receive to publish, four buckets a doubling */
    uint64_t latency_sum_ns;
    uint64_t reserved[191];
} gtpd_header;

enum gtpd_kind {
    GTPD_MESSAGE, /* no meaning beyond its bytes */
    GTPD_ADD,
    GTPD_MODIFY,
    GTPD_DELETE,
    GTPD_CLEAR,
    GTPD_TOP,
    GTPD_ENTRY,
    GTPD_BOOK,
    GTPD_TRADE,
    GTPD_SUMMARY,
    GTPD_STATUS,
    GTPD_DIRECTORY,
    GTPD_STATISTICS,
    GTPD_SYSTEM,
    GTPD_INDEX,
    GTPD_ANNOUNCEMENT,
    GTPD_ANALYTICS,
    GTPD_QUOTE,
    GTPD_REPORT,
    GTPD_TIME,
    GTPD_REPEAT,
    /* From here on, events carry no message. */
    GTPD_GAP = 64,
    GTPD_RESET,
    GTPD_RESTATE,
    GTPD_STATE,
    GTPD_OVERRUN, /* made by readers */
    GTPD_RESTART  /* made by readers */
};

enum gtpd_flag {
    GTPD_REPLAYED = 1,
    GTPD_SNAPSHOT = 2,
    GTPD_IS_STALE = 4,
    GTPD_LAST = 8,
    GTPD_DERIVED = 16,
    GTPD_OLD = 32,
    GTPD_MARKET = 64,
    GTPD_KEEPS_PRIORITY = 128,
    GTPD_CANCELLATION = 256,
    GTPD_CORRECTION = 512
};

typedef struct {
    uint64_t instrument;
    uint64_t id;
    int64_t price;
    uint64_t size;
    uint64_t venue_time;
    uint64_t receive_time;
    uint32_t seq;
    uint32_t raw; /* low 32 bits of the message's position in the raw ring */
    uint16_t venue;
    uint16_t flags;
    uint8_t kind;
    uint8_t side; /* 'B', 'S' or 0 */
    uint8_t book_type;
    uint8_t code; /* the message's type byte */
} gtpd_event;

enum gtpd_style { GTPD_BY_ORDER, GTPD_BY_PRICE, GTPD_BEST_ONLY };

/* Arrays of two are the bid side, then the ask side. */
typedef struct {
    uint32_t version; /* seqlock over the book, its levels and its orders */
    uint32_t seq;     /* the last message that changed it */
    uint64_t instrument;
    uint64_t venue_time;
    uint16_t venue;
    uint8_t book_type;
    uint8_t style;
    uint32_t more_depth; /* GTPD_BEST_ONLY: bit 0 behind the bid, bit 1 behind the ask */
    uint32_t best[2];    /* level */
    uint32_t market[2];  /* level that holds the market orders */
    uint32_t depth[2];   /* number of price levels */
    uint32_t root[2];    /* the writer's own */
} gtpd_book;

typedef struct {
    int64_t price;
    uint64_t size;
    uint32_t count;
    uint32_t worse; /* level */
    uint32_t first; /* order */
    uint32_t last;  /* order */
} gtpd_level;

enum gtpd_order_tag {
    GTPD_ORDER_BOOK = 0xffffff, /* mask: the index of its book */
    GTPD_ORDER_SELL = 0x1000000,
    GTPD_ORDER_MARKET = 0x2000000,
    GTPD_ORDER_DETAILED = 0x4000000, /* the detail of the same index is filled in */
    GTPD_ORDER_INDEXED = 0x8000000   /* the writer's own */
};

typedef struct {
    uint64_t id;
    uint64_t size;
    uint32_t next; /* order behind this one */
    uint32_t previous;
    uint32_t level;
    uint32_t tag;
} gtpd_order;

typedef struct {
    int64_t bond_yield;
    char participant[12]; /* Windows-1252, padded with spaces or zeros */
    char rfq_id[11];
    uint8_t order_type;
} gtpd_detail;

/* The latest message on one subject. `capacity` bytes follow, then the next note. */
typedef struct {
    uint32_t version; /* seqlock */
    uint32_t capacity;
    uint32_t length; /* of the message; 0 once a larger note further on has replaced this one */
    uint32_t fresh;  /* GTPD_INDEX: bit n is set if field n was sent after message lost_through */
    uint64_t key;
    gtpd_event event;
} gtpd_note;

#endif
