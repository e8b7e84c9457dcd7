/* Waits for some trades and prints them, then prints every book. Prices and sizes have 8 implied decimals.
 *
 *     cc -O2 -I gtpd/shm examples/reader.c -o reader
 *     ./reader /run/gtpd/mta.seg [TRADES]
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "gtpd_reader.h"

enum { LEVELS = 1000, ORDERS = 10000 };

static void print_trades(gtpd_reader *reader, long wanted) {
    static uint8_t message[GTPD_LONGEST_MESSAGE];
    gtpd_event event;
    size_t length;
    while (wanted > 0) {
        if (!gtpd_next_event(reader, &event, message, &length)) {
            if (gtpd_state_of(reader) == GTPD_DOWN) return;
            usleep(200);
        } else if (event.kind == GTPD_OVERRUN || event.kind == GTPD_GAP) {
            printf("lost %" PRIu64 "\n", event.id);
        } else if (event.kind == GTPD_TRADE) {
            printf("trade %" PRIu32 " %" PRIu64 " %" PRId64 " %" PRIu64 " %zu\n", event.seq, event.instrument,
                   event.price, event.size, length);
            wanted--;
        }
    }
}

static void print_side(const char *name, const gtpd_side *side) {
    for (const gtpd_level *level = side->levels; level < side->levels + side->level_count; level++) {
        printf("%s %" PRId64 " %" PRIu64, name, level->price, level->size);
        for (uint32_t i = level->first; i < level->last; i++) printf(" %" PRIu64, side->orders[i].id);
        printf("\n");
    }
}

static void print_books(const gtpd_reader *reader) {
    static gtpd_level levels[2][LEVELS];
    static gtpd_order orders[2][ORDERS];
    gtpd_copy copy;
    memset(&copy, 0, sizeof copy);
    for (int i = 0; i < 2; i++) {
        copy.sides[i].levels = levels[i], copy.sides[i].max_levels = LEVELS;
        copy.sides[i].orders = orders[i], copy.sides[i].max_orders = ORDERS;
    }
    for (uint32_t index = 0; index < gtpd_book_count(reader); index++) {
        if (gtpd_read_book(reader, index, &copy) == ENOENT) break;
        printf("book %" PRIu64 " %u %u %" PRIu32 " %s\n", copy.book.instrument, copy.book.venue, copy.book.book_type,
               copy.book.seq, copy.stale ? "stale" : "live");
        print_side("bid", &copy.sides[0]);
        print_side("ask", &copy.sides[1]);
    }
}

int main(int argc, char **argv) {
    gtpd_reader reader;
    if (argc < 2) {
        fprintf(stderr, "usage: %s SEGMENT [TRADES]\n", argv[0]);
        return 2;
    }
    int error = gtpd_attach(&reader, argv[1]);
    if (error) {
        fprintf(stderr, "%s: %s\n", argv[1], error == EPROTO ? "not a gtpd segment of this version" : strerror(error));
        return 1;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    printf("attached\n");
    print_trades(&reader, argc > 2 ? atol(argv[2]) : 0);
    print_books(&reader);
    gtpd_detach(&reader);
    return 0;
}
