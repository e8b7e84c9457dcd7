"""Copies books out of a segment under their seqlocks. No Python object is made while a seqlock is open."""

import cython
from cython.cimports.gtpd.shm.bbo import Bbo
from cython.cimports.gtpd.shm.books_reader import (
    DAMAGED,
    MOVED,
    NO_ROOM,
    TORN,
    WHOLE,
    CopyHead,
    CopyLevel,
    CopyOrder,
    Outcome,
)
from cython.cimports.gtpd.shm.records import (
    ORDER_DETAILED,
    Book,
    Bytes,
    Detail,
    Level,
    Order,
    i64,
    link,
    load,
    read_begin,
    read_end,
    reload,
    u8,
    u16,
    u32,
    u64,
)
from cython.cimports.gtpd.shm.view import Moment, Patience, View
from cython.cimports.libc.string import memset

from gtpd.shm import format as fmt
from gtpd.shm.copies import HEAD, UNREADABLE, Key
from gtpd.shm.segment import Segment

BUSY_TRIES = cython.declare(u64, 24)
SCRATCH_BYTES = 1 << 16


class BooksReader(View):  # type: ignore[misc]
    """For one thread. After `refresh`, `keys` lists the books and `by_instrument` groups them."""

    def __init__(self, segment: Segment) -> None:
        super().__init__(segment)
        books, levels, orders = segment["max_books"], segment["max_levels"], segment["max_orders"]
        self.books = cython.cast(Book, self.part("books", books * fmt.BOOK_BYTES))
        self.levels = cython.cast(Level, self.part("levels", (levels + 1) * fmt.LEVEL_BYTES))
        self.orders = cython.cast(Order, self.part("orders", (orders + 1) * fmt.ORDER_BYTES))
        self.details = cython.cast(Detail, self.part("details", (orders + 1) * fmt.DETAIL_BYTES))
        self.max_books, self.max_levels, self.max_orders = books, levels, orders
        self.scratch = bytearray(SCRATCH_BYTES)
        self.epoch = 0
        self.forget()

    def forget(self) -> cython.void:
        self.keys: list[Key] = []
        self.indices: dict[Key, int] = {}
        self.by_instrument: dict[int, list[Key]] = {}

    def refresh(self) -> object:
        """Learns the books that have appeared since the last call, and returns `keys`."""
        index: u64
        for _ in range(4):
            epoch: u64 = load(cython.address(self.header.epoch))
            count: u64 = min(load(cython.address(self.header.book_count)), self.max_books)
            if epoch != self.epoch or count < cython.cast(u64, len(self.keys)):
                self.epoch = epoch
                self.forget()
            for index in range(len(self.keys), count):
                key = (self.books[index].instrument, self.books[index].venue, self.books[index].book_type)
                self.keys.append(key)
                self.indices[key] = index
                self.by_instrument.setdefault(key[0], []).append(key)
            if reload(cython.address(self.header.epoch)) == epoch:
                break
        return self.keys

    def locate(self, key: tuple) -> i64:  # type: ignore[type-arg]
        self.refresh()
        return self.indices.get(key, -1)

    def holds(self, index: i64, epoch: u64, instrument: u64, venue: u16, book_type: u8) -> cython.bint:
        book: Book = self.books + index
        return (
            book.instrument == instrument
            and book.venue == venue
            and book.book_type == book_type
            and cython.cast(u64, index) < load(cython.address(self.header.book_count))
            and load(cython.address(self.header.epoch)) == epoch
        )

    def empty(self, key: tuple, epoch: u64, seq: u64, stale: u8) -> bytes:  # type: ignore[type-arg]
        return HEAD.pack(key[0], 0, epoch, seq, key[1], key[2], 0, stale, 0, 0, 0)

    def unreadable(self, key: Key) -> bytes:
        """The copy that stands for a book which cannot be read: empty and stale."""
        moment: Moment = self.moment()
        return self.empty(key, moment.epoch, moment.seq, UNREADABLE)

    def copy(self, key: Key, depth: u64, orders: cython.bint, limit_bytes: u64 = 1 << 40) -> bytes | None:
        """The best `depth` levels of each side, laid out as gtpd.shm.copies says. A book that is not there is empty.

        None if the book changes faster than it can be copied, or if the copy would pass `limit_bytes`.
        """
        patience: Patience = Patience(0, 0)
        changes: u64 = 0
        while changes < BUSY_TRIES:
            moment: Moment = self.moment()
            index: i64 = self.locate(key)
            if index < 0:
                return self.empty(key, moment.epoch, moment.seq, moment.stale or moment.epoch != self.epoch)
            if read_begin(cython.address(self.books[index].version)) & 1:
                if self.wait(cython.address(patience)):
                    continue
                return self.unreadable(key)
            outcome: Outcome = self.attempt(index, key, depth, orders)
            if outcome == WHOLE:
                start: Bytes = self.scratch
                return start[: self.cursor - start]  # type: ignore[no-any-return]
            if outcome == DAMAGED:
                return self.unreadable(key)
            if outcome == NO_ROOM:
                if cython.cast(u64, len(self.scratch)) >= limit_bytes:
                    return None
                self.scratch = bytearray(4 * len(self.scratch))
                continue
            if outcome == MOVED:
                self.forget()
            changes += 1
        return None

    def attempt(self, index: i64, key: tuple, depth: u64, orders: cython.bint) -> Outcome:  # type: ignore[type-arg]
        start: Bytes = self.scratch
        head: cython.pointer[CopyHead] = cython.cast(cython.pointer[CopyHead], start)
        head.instrument, head.venue, head.book_type = key
        self.cursor = start + cython.sizeof(CopyHead)
        self.end = start + len(self.scratch)
        self.levels_left, self.orders_left = self.max_levels + 2, self.max_orders
        book: Book = self.books + index

        seen: u32 = read_begin(cython.address(book.version))
        moment: Moment = self.moment()
        if not self.holds(index, self.epoch, head.instrument, head.venue, head.book_type):
            return MOVED
        head.epoch, head.seq, head.stale = moment.epoch, max(moment.seq, book.seq), moment.stale
        head.venue_time, head.style, head.more_depth = book.venue_time, book.style, book.more_depth
        outcome: Outcome = WHOLE
        side: cython.int
        for side in range(2):
            before: u64 = self.levels_left
            if outcome == WHOLE:
                outcome = self.copy_side(book, seen, side, depth, orders)
            head.levels[side] = before - self.levels_left
        return outcome if read_end(cython.address(book.version), seen) else TORN

    def copy_side(self, book: Book, seen: u32, side: cython.int, depth: u64, orders: cython.bint) -> Outcome:
        outcome: Outcome = self.copy_level(book, seen, link(cython.address(book.market[side])), orders)
        index: u32 = link(cython.address(book.best[side]))
        while index and depth and outcome == WHOLE:
            outcome = self.copy_level(book, seen, index, orders)
            if outcome == WHOLE:
                index = link(cython.address(self.levels[index].worse))
                depth -= 1
        return outcome

    def copy_level(self, book: Book, seen: u32, index: u32, orders: cython.bint) -> Outcome:
        """Index 0 gives an empty level."""
        if index > self.max_levels or not self.levels_left:
            return DAMAGED
        if self.cursor + cython.sizeof(CopyLevel) > self.end:
            return NO_ROOM
        level: cython.pointer[CopyLevel] = cython.cast(cython.pointer[CopyLevel], self.cursor)
        memset(level, 0, cython.sizeof(CopyLevel))
        self.cursor += cython.sizeof(CopyLevel)
        self.levels_left -= 1
        if not index:
            return WHOLE
        level.price, level.size, level.count = (
            self.levels[index].price,
            self.levels[index].size,
            self.levels[index].count,
        )
        at: u32 = link(cython.address(self.levels[index].first))
        if 0 < at <= self.max_orders and self.orders[at].tag & ORDER_DETAILED:
            level.bond_yield = self.details[at].bond_yield
        while at and orders:
            if at > self.max_orders or not self.orders_left:
                return DAMAGED
            if self.cursor + cython.sizeof(CopyOrder) > self.end:
                return NO_ROOM
            # A link that changed under the walk may lead round in a circle.
            if self.orders_left % 64 == 0 and not read_end(cython.address(book.version), seen):
                return TORN
            order: cython.pointer[CopyOrder] = cython.cast(cython.pointer[CopyOrder], self.cursor)
            memset(order, 0, cython.sizeof(CopyOrder))
            order.id, order.size = self.orders[at].id, self.orders[at].size
            if self.orders[at].tag & ORDER_DETAILED:
                order.detail = self.details[at]
            self.cursor += cython.sizeof(CopyOrder)
            self.orders_left -= 1
            level.orders += 1
            at = link(cython.address(self.orders[at].next))
        return WHOLE if self.levels_left % 64 or read_end(cython.address(book.version), seen) else TORN


class BestReader:
    """Reads one book's best prices, again and again. It finds the book anew after a reset."""

    def __init__(self, reader: BooksReader, key: Key) -> None:
        self.reader = reader
        self.key = key
        self.instrument, self.venue, self.book_type = key
        self.index = -1
        self.epoch = 0

    def read(self) -> Bbo:
        best: Bbo = Bbo.__new__(Bbo)
        patience: Patience = Patience(0, 0)
        moment: Moment
        while True:
            if self.index < 0:
                moment = self.reader.moment()
                self.index = self.reader.locate(self.key)
                self.epoch = self.reader.epoch
                if self.index < 0:
                    return Bbo(None, None, moment.seq, moment.epoch, moment.stale or moment.epoch != self.epoch)
            outcome: Outcome = self.attempt(best)
            if outcome == WHOLE:
                return best
            if outcome == MOVED:
                self.index = -1
                if self.epoch == self.reader.epoch:
                    self.reader.forget()
            if outcome == DAMAGED or not self.reader.wait(cython.address(patience)):
                moment = self.reader.moment()
                return Bbo(None, None, moment.seq, moment.epoch, True)

    def attempt(self, best: Bbo) -> Outcome:
        book: Book = self.reader.books + self.index
        levels: Level = self.reader.levels
        seen: u32 = read_begin(cython.address(book.version))
        moment: Moment = self.reader.moment()
        if not self.reader.holds(self.index, self.epoch, self.instrument, self.venue, self.book_type):
            return MOVED
        bid: u32 = link(cython.address(book.best[0]))
        ask: u32 = link(cython.address(book.best[1]))
        if max(bid, ask) > self.reader.max_levels:
            return DAMAGED if read_end(cython.address(book.version), seen) else TORN
        best.has_bid, best.has_ask = bid != 0, ask != 0
        best.raw_bid, best.raw_bid_size = (levels[bid].price if bid else 0), (levels[bid].size if bid else 0)
        best.raw_ask, best.raw_ask_size = (levels[ask].price if ask else 0), (levels[ask].size if ask else 0)
        best.epoch, best.seq, best.stale = moment.epoch, max(moment.seq, book.seq), moment.stale
        return WHOLE if read_end(cython.address(book.version), seen) else TORN
