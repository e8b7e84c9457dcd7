/* Reads all of a segment in memory through gtpd_reader.h. Returns how many books and events it got. */
#include <stdlib.h>

#include "gtpd_reader.h"

enum { LEVELS = 8, ORDERS = 16, MOST_BOOKS = 8, MOST_EVENTS = 64 };

int read_segment(const void *memory, size_t size) {
    gtpd_reader reader = {.header = memory, .file.st_size = (off_t)size};
    if (!gtpd_find_parts(&reader)) return 0;
    int got = 0;

    gtpd_level bids[LEVELS], asks[LEVELS];
    gtpd_order bid_orders[ORDERS], ask_orders[ORDERS];
    gtpd_detail details[ORDERS];
    gtpd_copy copy = {.sides = {
        {.levels = bids, .max_levels = LEVELS, .orders = bid_orders, .details = details, .max_orders = ORDERS},
        {.levels = asks, .max_levels = LEVELS, .orders = ask_orders, .max_orders = ORDERS},
    }};
    for (uint32_t index = 0; index < MOST_BOOKS; index++) {
        if (gtpd_read_book(&reader, index, &copy)) continue;
        if (gtpd_find_book(&reader, copy.book.instrument, copy.book.venue, copy.book.book_type) < 0) abort();
        got++;
    }

    static uint8_t message[GTPD_LONGEST_MESSAGE];
    gtpd_event event;
    size_t length;
    for (int i = 0; i < MOST_EVENTS && gtpd_next_event(&reader, &event, message, &length); i++) got++;
    return got;
}
