"""The price-time books, kept in the segment itself. Each change happens under its book's seqlock."""

import cython
from cython.cimports.gtpd.engine.hash_index import HashIndex, first_match, next_match, search_t
from cython.cimports.gtpd.engine.health import Health
from cython.cimports.gtpd.engine.level_index import LevelIndex
from cython.cimports.gtpd.engine.parts import (
    SELL,
    Entry,
    Link,
    Message,
    address,
    hash_of_book,
    holds,
    key_of,
    mix,
    optional,
    pick,
    price_of,
    rare,
    size_of,
)
from cython.cimports.gtpd.shm import records
from cython.cimports.gtpd.shm.records import (
    ORDER_BOOK,
    ORDER_DETAILED,
    ORDER_INDEXED,
    ORDER_MARKET,
    ORDER_SELL,
    Book,
    Bytes,
    Detail,
    Event,
    Header,
    Level,
    Order,
    i64,
    publish,
    u32,
    u64,
    write_begin,
    write_end,
)
from cython.cimports.libc.string import memset

from gtpd.shm.segment import Segment


def side_of(tag: u32) -> u32:
    return tag & ORDER_SELL != 0


def names(event: Event, book: Book) -> cython.bint:
    return book.instrument == event.instrument and book.venue == event.venue and book.book_type == event.book_type


def begin(book: Book, event: Event) -> cython.void:
    write_begin(cython.address(book.version))
    book.seq = event.seq
    book.venue_time = event.venue_time


class Books:
    def __init__(self, segment: Segment, health: Health, scope_mask: u64) -> None:
        start: Bytes = address(segment.memory)
        self.header = cython.cast(Header, start)
        self.books = cython.cast(Book, start + self.header.books_offset)
        self.levels = cython.cast(Level, start + self.header.levels_offset)
        self.orders = cython.cast(Order, start + self.header.orders_offset)
        self.details = cython.cast(Detail, start + self.header.details_offset)
        self.health = health
        self.scope_mask = scope_mask
        self.max_orders = self.header.max_orders
        self.max_levels = self.header.max_levels
        self.book_index = HashIndex(self.header.max_books)
        self.order_index = HashIndex(self.max_orders, huge=True)
        self.level_index = LevelIndex(self.header.max_books, self.max_levels)

    def find_book(self, message: Message, create: cython.bint) -> Book:
        """NULL if there is none, or no room for it."""
        search = cython.declare(search_t)
        number: u32 = first_match(self.book_index, message.book_hash >> 32, cython.address(search))
        while number:
            if names(cython.address(message.event), self.books + number - 1):
                return self.books + number - 1
            number = next_match(cython.address(search))
        return self._new_book(message) if create else cython.NULL

    def find_order(self, message: Message) -> u32:
        if self.orders[message.order].tag & ORDER_INDEXED and self._is_named(message.order, message):
            return message.order
        if rare(message.event.id == 0 and self.scope_mask):
            return self._find_implied(message)
        return self._find_indexed(message)

    def add(self, message: Message, detail: Detail) -> cython.void:
        event: Event = cython.address(message.event)
        book: Book = self._guessed_book(message)
        if rare(not book):
            return
        indexed: cython.bint = not rare(event.id == 0 and self.scope_mask)
        if rare(not indexed):
            self.has_implied = True
        twin: u32 = self._find_indexed(message)
        if rare(twin):
            self.health.contradiction(cython.address(self.header.counters.duplicate_orders))
            self.delete(twin, message)
        tag: u32 = (event.side == SELL) * ORDER_SELL | (event.flags & records.MARKET != 0) * ORDER_MARKET
        tag |= (detail != cython.NULL) * ORDER_DETAILED | indexed * ORDER_INDEXED
        if rare(book.style != records.BY_ORDER) and book.best[0] | book.best[1] | book.market[0] | book.market[1]:
            # It holds another service line's snapshot, so the two cannot both be this channel's.
            self.health.contradiction(cython.address(self.header.counters.mismatches))
        begin(book, event)
        book.style = records.BY_ORDER
        level: u32 = self._guessed_level(book, tag, message) if self._has_room() else 0
        if level:
            index: u32 = self._new_order(book, level, event.id, event.size, tag)
            if indexed:
                self.order_index.put(message.order_hash, index)
            if detail:
                self.details[index] = detail[0]
        write_end(cython.address(book.version))

    def modify(self, index: u32, message: Message) -> cython.void:
        event: Event = cython.address(message.event)
        order: Order = self.orders + index
        book: Book = self.books + (order.tag & ORDER_BOOK)
        old: u32 = order.level
        stays: cython.bint = self.levels[old].price == event.price or order.tag & ORDER_MARKET
        begin(book, event)
        if rare(holds(message, message.plan.bond_yield)):
            self._set_yield(index, price_of(message, message.plan.bond_yield))
        if stays and event.flags & records.KEEPS_PRIORITY:
            self._resize(self.levels + old, order.size, event.size)
            order.size = event.size
        else:
            if not self._dequeue(order) and not stays:
                self._drop_level(book, order.tag, old)
            order.size = event.size
            new: u32 = old if stays else self._guessed_level(book, order.tag, message)
            if new:
                self._enqueue(index, new)
            else:
                self._free_order(index, message.order_hash)
        write_end(cython.address(book.version))

    def delete(self, index: u32, message: Message) -> cython.void:
        order: Order = self.orders + index
        book: Book = self.books + (order.tag & ORDER_BOOK)
        begin(book, cython.address(message.event))
        if rare(not self._dequeue(order)):
            self._drop_level(book, order.tag, order.level)
        self._free_order(index, message.order_hash)
        write_end(cython.address(book.version))

    def replace(self, book: Book, message: Message, entries: Entry, count: u32) -> cython.void:
        """Swaps in a whole book; with no entries, clears it."""
        begin(book, cython.address(message.event))
        self._empty(book, hash_of_book(book.instrument, book.venue, book.book_type))
        book.more_depth = 0
        if message.event.kind != records.CLEAR:
            book.style = message.plan.style
        if message.event.kind == records.TOP:
            book.more_depth = optional(message, message.plan.flags) & 3
        i: u32
        for i in range(count):
            entry: Entry = entries + i
            level: u32 = self._level_for(book, entry.tag, entry.price) if self._has_room() else 0
            if level:
                index: u32 = self._new_order(book, level, entry.id, entry.size, entry.tag)
                self.levels[level].count += entry.count - 1
                if entry.tag & ORDER_DETAILED:
                    self.details[index] = entry.detail
        write_end(cython.address(book.version))

    def date(self, message: Message, seq: u32) -> cython.void:
        """Records the sequence number that a book's snapshot reflects, also if the book is empty."""
        book: Book = self.find_book(message, True)
        if book:
            write_begin(cython.address(book.version))
            book.seq = seq
            write_end(cython.address(book.version))

    def wipe(self, forget: cython.bint) -> cython.void:
        """Empties every book at once. With `forget`, the books themselves go too."""
        i: u64
        for i in range(self.header.book_count):
            book: Book = self.books + i
            write_begin(cython.address(book.version))
            book.seq = book.more_depth = 0
            memset(book.best, 0, cython.cast(Bytes, book + 1) - cython.cast(Bytes, book.best))
            write_end(cython.address(book.version))
        self.orders_used = self.free_order = self.levels_used = self.free_level = 0
        self.header.counters.orders = self.header.counters.levels = 0
        self.order_index.reset()
        self.level_index.reset()
        if forget:
            self.book_index.reset()
            publish(cython.address(self.header.book_count), 0)

    def _new_book(self, message: Message) -> Book:
        count: u64 = self.header.book_count
        if count == self.header.max_books:
            self.health.fault(records.FAULT_MAX_BOOKS)
            return cython.NULL
        book: Book = self.books + count
        write_begin(cython.address(book.version))
        book.instrument = message.event.instrument
        book.venue = message.event.venue
        book.book_type = message.event.book_type
        book.venue_time = 0
        write_end(cython.address(book.version))
        self.book_index.put(message.book_hash >> 32, count + 1)
        publish(cython.address(self.header.book_count), count + 1)
        return book

    def _find_indexed(self, message: Message) -> u32:
        search = cython.declare(search_t)
        index: u32 = first_match(self.order_index, message.order_hash, cython.address(search))
        while index and not self._is_named(index, message):
            index = next_match(cython.address(search))
        return index

    def _is_named(self, index: u32, message: Message) -> cython.bint:
        book: Book = self.books + (self.orders[index].tag & ORDER_BOOK)
        return self.orders[index].id == message.event.id and (
            not self.scope_mask or names(cython.address(message.event), book)
        )

    def _find_implied(self, message: Message) -> u32:
        """Implied orders all have id 0: the oldest of the previous size at the previous price, else the oldest."""
        book: Book = self.find_book(message, False)
        if not book:
            return 0
        tag: u32 = (message.event.side == SELL) * ORDER_SELL
        level: u32 = self.level_index.find(
            book.root[side_of(tag)], key_of(side_of(tag), price_of(message, message.plan.previous_price))
        )
        index: u32 = self.levels[level].last
        oldest: u32 = 0
        same_size: u32 = 0
        while index and self.orders[index].id == 0:
            oldest = index
            if self.orders[index].size == size_of(message, message.plan.previous_size):
                same_size = index
            index = self.orders[index].previous
        return same_size if same_size else oldest

    def _has_room(self) -> cython.bint:
        if rare(not self.free_order and self.orders_used == self.max_orders):
            self.health.fault(records.FAULT_MAX_ORDERS)
            return False
        return True

    def _new_order(self, book: Book, level: u32, order_id: u64, size: u64, tag: u32) -> u32:
        index: u32 = self.free_order
        if index:
            self.free_order = self.orders[index].next
        else:
            self.orders_used += 1
            index = self.orders_used
        order: Order = self.orders + index
        order.id = order_id
        order.size = size
        order.tag = tag | cython.cast(u32, book - self.books)
        self.header.counters.orders += 1
        self._enqueue(index, level)
        return index

    def _set_yield(self, index: u32, bond_yield: i64) -> cython.void:
        if bond_yield and not self.orders[index].tag & ORDER_DETAILED:
            memset(self.details + index, 0, cython.sizeof(self.details[index]))
            self.orders[index].tag |= ORDER_DETAILED
        if self.orders[index].tag & ORDER_DETAILED:
            self.details[index].bond_yield = bond_yield

    def _free_order(self, index: u32, hash: u32) -> cython.void:
        order: Order = self.orders + index
        indexed: cython.bint = order.tag & ORDER_INDEXED
        order.tag = 0
        order.next = self.free_order
        self.free_order = index
        self.header.counters.orders -= 1
        if indexed:
            self.order_index.remove(hash, index)

    def _guessed_book(self, message: Message) -> Book:
        """The last order of the guessed level nearly always belongs to it."""
        last: u32 = self.levels[message.level].last
        book: Book = self.books + (self.orders[last].tag & ORDER_BOOK)
        if rare(not last or not names(cython.address(message.event), book)):
            return self.find_book(message, True)
        return book

    def _guessed_level(self, book: Book, tag: u32, message: Message) -> u32:
        """The guess is right if it has the price, and an order of this side of this book rests in it."""
        level: Level = self.levels + message.level
        strange: u32 = self.orders[level.last].tag ^ (tag & ~ORDER_BOOK | cython.cast(u32, book - self.books))
        strange &= ORDER_BOOK | ORDER_SELL | ORDER_MARKET
        if level.last and level.price == message.event.price and not strange:
            return message.level
        index: u32 = self._level_for(book, tag, message.event.price)
        message.level_memory[0] = index
        return index

    def _level_for(self, book: Book, tag: u32, price: i64) -> u32:
        side: u32 = side_of(tag)
        market: cython.bint = rare(tag & ORDER_MARKET)
        level: u32 = book.market[side] if market else self.level_index.find(book.root[side], key_of(side, price))
        return level if level else self._new_level(book, tag, price)

    def _new_level(self, book: Book, tag: u32, price: i64) -> u32:
        side: u32 = side_of(tag)
        index: u32 = self.free_level if self.free_level else self.levels_used + 1
        link: Link = book.market + side
        room: cython.bint = index <= self.max_levels
        worse: u32 = 0
        if room and not tag & ORDER_MARKET:
            better: u32 = self.level_index.better()
            link = cython.address(self.levels[better].worse) if better else book.best + side
            worse = self.level_index.worse()
            room = self.level_index.insert(book.root + side, key_of(side_of(tag), price), index)
            book.depth[side] += room
        if rare(not room):
            self.health.fault(records.FAULT_MAX_LEVELS)
            return 0
        level: Level = self.levels + index
        if self.free_level:
            self.free_level = level.worse
        else:
            self.levels_used = index
            self.level_index.make_room(index)
        level.price = 0 if tag & ORDER_MARKET else price
        level.size = level.count = level.first = level.last = 0
        level.worse = worse
        link[0] = index
        self.header.counters.levels += 1
        return index

    def _drop_level(self, book: Book, tag: u32, index: u32) -> cython.void:
        side: u32 = side_of(tag)
        link: Link = book.market + side
        if not tag & ORDER_MARKET:
            self.level_index.find(book.root[side], key_of(side_of(tag), self.levels[index].price))
            better: u32 = self.level_index.better()
            link = cython.address(self.levels[better].worse) if better else book.best + side
            self.level_index.remove(book.root + side)
            book.depth[side] -= 1
        link[0] = self.levels[index].worse
        self._free_level(index)

    def _free_level(self, index: u32) -> cython.void:
        self.levels[index].last = 0
        self.levels[index].worse = self.free_level
        self.free_level = index
        self.header.counters.levels -= 1

    def _enqueue(self, index: u32, level_index: u32) -> cython.void:
        """Puts an order at the back of a level, but ahead of implied orders."""
        order: Order = self.orders + index
        level: Level = self.levels + level_index
        ahead: u32 = level.last
        behind: u32 = 0
        while rare(self.has_implied) and ahead and self.orders[ahead].id == 0 and order.tag & ORDER_INDEXED:
            behind = ahead
            ahead = self.orders[ahead].previous
        order.level = level_index
        order.previous = ahead
        order.next = behind
        self._link(level, ahead, index, index, behind)
        level.count += 1
        self._resize(level, 0, order.size)

    def _dequeue(self, order: Order) -> cython.bint:
        """False if that empties its level."""
        level: Level = self.levels + order.level
        self._link(level, order.previous, order.next, order.previous, order.next)
        level.count -= 1
        level.size -= order.size
        return level.first != 0

    def _link(self, level: Level, ahead: u32, its_next: u32, its_previous: u32, behind: u32) -> cython.void:
        """Where there is no order ahead or behind, order 0 takes the write, which spares a branch."""
        orders: Order = self.orders
        orders[ahead].next = its_next
        orders[behind].previous = its_previous
        level.first = pick(ahead == 0, its_next, level.first)
        level.last = pick(behind == 0, its_previous, level.last)

    def _resize(self, level: Level, before: u64, after: u64) -> cython.void:
        level.size += after - before
        if rare(level.size < after):
            self.health.fault(records.FAULT_OVERFLOW)

    def _empty(self, book: Book, book_hash: u64) -> cython.void:
        side: u32
        for side in range(2):
            self._free_levels(book.best[side], book_hash)
            self._free_levels(book.market[side], book_hash)
            self.level_index.release(book.root[side])
            book.best[side] = book.market[side] = book.depth[side] = book.root[side] = 0

    def _free_levels(self, index: u32, book_hash: u64) -> cython.void:
        while index:
            order: u32 = self.levels[index].first
            while order:
                behind: u32 = self.orders[order].next
                self._free_order(order, mix(self.orders[order].id, book_hash & self.scope_mask) >> 32)
                order = behind
            worse: u32 = self.levels[index].worse
            self._free_level(index)
            index = worse
