/* Reads a gtpd segment from C (gnu99 or later) or C++. Header only; one gtpd_reader a thread.
 *
 * No content of the segment can make these functions read outside it or run for ever.
 */
#ifndef GTPD_READER_H
#define GTPD_READER_H

#include <errno.h>
#include <fcntl.h>
#include <stddef.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "gtpd.h"

#define GTPD_PATIENCE_NS 250000000 /* how long a read waits for a book to hold still */
#define GTPD_LONGEST_MESSAGE 65535

typedef struct {
    const gtpd_header *header;
    uint64_t position; /* the next event; it starts at the ring's head */
    /* The rest is read once, when attaching. */
    const gtpd_event *events;
    const uint8_t *raw;
    const gtpd_book *books;
    const gtpd_level *levels;
    const gtpd_order *orders;
    const gtpd_detail *details;
    uint64_t max_books, max_levels, max_orders, ring_slots, raw_bytes;
    struct stat file;
    int mitch;
} gtpd_reader;

/* One side of a copy. The caller supplies the arrays; `orders` may be NULL, and `details` too. */
typedef struct {
    gtpd_level *levels; /* best first. In the copy, orders[first] up to orders[last - 1] are a level's queue */
    uint32_t max_levels, level_count;
    gtpd_order *orders;
    gtpd_detail *details;
    uint32_t max_orders, order_count;
    uint64_t market_size;
    int truncated; /* the book has more than the arrays hold */
} gtpd_side;

typedef struct {
    gtpd_book book; /* instrument, venue, book_type, style, venue_time; seq is what the copy is as of */
    uint64_t epoch;
    int stale;
    gtpd_side sides[2]; /* bids, asks */
} gtpd_copy;

static inline int64_t gtpd_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static inline const void *gtpd_part_at(const gtpd_reader *r, uint64_t offset, uint64_t count, uint64_t size) {
    uint64_t total = (uint64_t)r->file.st_size;
    if (offset % 64 || offset > total || count > (total - offset) / size) return NULL;
    return (const uint8_t *)r->header + offset;
}

static inline int gtpd_find_parts(gtpd_reader *r) {
    static const char mitch[] = "\"name\": \"mitch\", \"messages\"";
    gtpd_header h;
    memcpy(&h, r->header, sizeof h);
    if (h.magic != GTPD_MAGIC || h.version != GTPD_VERSION || (h.max_levels | h.max_orders) >> 32) return 0;
    if (h.ring_slots <= GTPD_RING_MARGIN || h.ring_slots & (h.ring_slots - 1)) return 0;
    if (h.raw_bytes <= GTPD_RAW_MARGIN || h.raw_bytes & (h.raw_bytes - 1)) return 0;
    r->max_books = h.max_books, r->max_levels = h.max_levels, r->max_orders = h.max_orders;
    r->ring_slots = h.ring_slots, r->raw_bytes = h.raw_bytes;
    r->events = (const gtpd_event *)gtpd_part_at(r, h.events_offset, h.ring_slots, sizeof(gtpd_event));
    r->raw = (const uint8_t *)gtpd_part_at(r, h.raw_offset, h.raw_bytes, 1);
    r->books = (const gtpd_book *)gtpd_part_at(r, h.books_offset, h.max_books, sizeof(gtpd_book));
    r->levels = (const gtpd_level *)gtpd_part_at(r, h.levels_offset, h.max_levels + 1, sizeof(gtpd_level));
    r->orders = (const gtpd_order *)gtpd_part_at(r, h.orders_offset, h.max_orders + 1, sizeof(gtpd_order));
    r->details = (const gtpd_detail *)gtpd_part_at(r, h.details_offset, h.max_orders + 1, sizeof(gtpd_detail));
    const char *text = (const char *)gtpd_part_at(r, h.description_offset, h.description_bytes, 1);
    for (uint64_t i = 0; text && !r->mitch && i + sizeof mitch <= h.description_bytes; i++)
        r->mitch = !memcmp(text + i, mitch, sizeof mitch - 1);
    return text && r->events && r->raw && r->books && r->levels && r->orders && r->details;
}

static inline void gtpd_detach(gtpd_reader *r) {
    if (r->header) munmap((void *)r->header, (size_t)r->file.st_size);
    r->header = NULL;
}

/* Returns 0 or an errno value: EPROTO if the file is no segment of this version. */
static inline int gtpd_attach(gtpd_reader *r, const char *path) {
    memset(r, 0, sizeof *r);
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0) return errno;
    int error = fstat(file, &r->file) ? errno : (size_t)r->file.st_size < sizeof(gtpd_header) ? EPROTO : 0;
    void *memory = error ? NULL : mmap(NULL, (size_t)r->file.st_size, PROT_READ, MAP_SHARED, file, 0);
    if (memory == MAP_FAILED) error = errno;
    close(file);
    if (error) return error;
    r->header = (const gtpd_header *)memory;
    r->position = gtpd_load(&r->header->ring_head);
    if (gtpd_find_parts(r)) return 0;
    gtpd_detach(r);
    return EPROTO;
}

/* GTPD_DOWN also if the writer is dead or hung. */
static inline enum gtpd_state gtpd_state_of(const gtpd_reader *r) {
    uint64_t state = gtpd_load(&r->header->state), beat = gtpd_load(&r->header->heartbeat_ns);
    int gone = gtpd_load(&r->header->superseded) || (int64_t)((uint64_t)gtpd_now() - beat) > GTPD_WRITER_TIMEOUT_NS;
    return gone || state > GTPD_DOWN ? GTPD_DOWN : (enum gtpd_state)state;
}

/* Ask while the state is GTPD_DOWN. If true, there is a new worker: detach, and attach again. */
static inline int gtpd_replaced(const gtpd_reader *r, const char *path) {
    struct stat now;
    return !stat(path, &now) && (now.st_ino != r->file.st_ino || now.st_dev != r->file.st_dev);
}

static inline uint32_t gtpd_book_count(const gtpd_reader *r) {
    uint64_t count = gtpd_load(&r->header->book_count);
    return (uint32_t)(count < r->max_books ? count : r->max_books);
}

/* The book's index, or -1. An index holds for one epoch, so check the instrument of each copy. */
static inline int64_t gtpd_find_book(const gtpd_reader *r, uint64_t instrument, uint16_t venue, uint8_t book_type) {
    for (uint32_t i = 0, count = gtpd_book_count(r); i < count; i++)
        if (r->books[i].instrument == instrument && r->books[i].venue == venue && r->books[i].book_type == book_type)
            return i;
    return -1;
}

static inline int gtpd_copy_queue(const gtpd_reader *r, uint32_t at, gtpd_side *side) {
    for (; at && side->order_count < side->max_orders; at = gtpd_link(&r->orders[at].next)) {
        if (at > r->max_orders) return 0;
        gtpd_order *order = &side->orders[side->order_count];
        *order = r->orders[at];
        if (side->details && order->tag & GTPD_ORDER_DETAILED) side->details[side->order_count] = r->details[at];
        else if (side->details) memset(&side->details[side->order_count], 0, sizeof(gtpd_detail));
        side->order_count++;
    }
    side->truncated |= at != 0;
    return 1;
}

static inline int gtpd_copy_side(const gtpd_reader *r, const gtpd_book *book, int which, gtpd_side *side) {
    uint32_t market = gtpd_link(&book->market[which]), at = gtpd_link(&book->best[which]);
    if (market > r->max_levels) return 0;
    side->market_size = market ? r->levels[market].size : 0;
    side->level_count = side->order_count = 0;
    side->truncated = 0;
    for (; at && side->level_count < side->max_levels; at = gtpd_link(&r->levels[at].worse)) {
        if (at > r->max_levels) return 0;
        gtpd_level *level = &side->levels[side->level_count++];
        *level = r->levels[at];
        level->first = side->order_count;
        if (side->orders && !gtpd_copy_queue(r, gtpd_link(&r->levels[at].first), side)) return 0;
        level->last = side->order_count;
    }
    side->truncated |= at != 0;
    return 1;
}

static inline int gtpd_try_copy(const gtpd_reader *r, const gtpd_book *book, gtpd_copy *copy) {
    uint32_t seen = gtpd_read_begin(&book->version);
    copy->stale = gtpd_load(&r->header->state) != GTPD_LIVE;
    copy->epoch = gtpd_load(&r->header->epoch);
    uint64_t next_seq = gtpd_load(&r->header->next_seq);
    copy->stale |= gtpd_state_of(r) != GTPD_LIVE;
    copy->book = *book;
    if (next_seq > copy->book.seq) copy->book.seq = (uint32_t)(next_seq - 1);
    return gtpd_copy_side(r, book, 0, &copy->sides[0]) && gtpd_copy_side(r, book, 1, &copy->sides[1]) &&
           gtpd_read_end(&book->version, seen);
}

/* Returns 0; ENOENT if there is no such book; or EAGAIN if it would not hold still, or its writer died changing it.
 * After an error the copy is empty and stale. The fewer levels and orders are asked for, the surer the read. */
static inline int gtpd_read_book(const gtpd_reader *r, uint32_t index, gtpd_copy *copy) {
    int64_t deadline = 0;
    for (uint64_t tries = 1; index < gtpd_book_count(r); tries++) {
        if (gtpd_try_copy(r, &r->books[index], copy)) {
            if (index < gtpd_book_count(r)) return 0;
        } else if (tries < 200) {
            gtpd_pause();
        } else {
            struct timespec nap = {0, 20000};
            if (!deadline) deadline = gtpd_now() + GTPD_PATIENCE_NS;
            if (gtpd_state_of(r) == GTPD_DOWN || gtpd_now() > deadline) break;
            nanosleep(&nap, NULL);
        }
    }
    copy->stale = 1;
    for (gtpd_side *side = copy->sides; side < copy->sides + 2; side++)
        side->market_size = side->level_count = side->order_count = 0;
    return index < gtpd_book_count(r) ? EAGAIN : ENOENT;
}

static inline int gtpd_copy_message(const gtpd_reader *r, uint32_t raw, uint8_t *message, size_t *length) {
    uint64_t start = raw & (r->raw_bytes - 1);
    if (start + 2 <= r->raw_bytes) *length = r->mitch ? r->raw[start] : r->raw[start] | r->raw[start + 1] << 8;
    if (start + *length > r->raw_bytes) *length = 0;
    memcpy(message, r->raw + start, *length);
    return (uint32_t)(gtpd_reload(&r->header->raw_head) - raw) <= r->raw_bytes - GTPD_RAW_MARGIN;
}

/* Returns 0 if there is no event yet. `message` is NULL, or has room for GTPD_LONGEST_MESSAGE bytes.
 * A reader that was lapped gets GTPD_OVERRUN, with the number of events lost in `id`, and goes on from the head. */
static inline int gtpd_next_event(gtpd_reader *r, gtpd_event *event, uint8_t *message, size_t *length) {
    if (gtpd_load(&r->header->ring_head) == r->position) return 0;
    *event = r->events[r->position & (r->ring_slots - 1)];
    uint64_t head = gtpd_reload(&r->header->ring_head);
    int whole = head - r->position <= r->ring_slots - GTPD_RING_MARGIN;
    if (message) *length = 0;
    if (whole && message && event->kind < GTPD_GAP) whole = gtpd_copy_message(r, event->raw, message, length);
    if (whole) {
        r->position++;
        return 1;
    }
    memset(event, 0, sizeof *event);
    event->kind = GTPD_OVERRUN;
    event->id = head - r->position;
    if (message) *length = 0;
    r->position = head;
    return 1;
}

#endif
