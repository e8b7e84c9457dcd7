"""Stages the service lines that replace a book whole: Level 1, and the `mbo` and `mbp` snapshots."""

import cython
from cython.cimports.gtpd.engine.books import Books
from cython.cimports.gtpd.engine.parts import (
    BUY,
    SELL,
    Entry,
    Field,
    Message,
    entry_t,
    optional,
    price_of,
    size_of,
    text_start,
)
from cython.cimports.gtpd.shm import records
from cython.cimports.gtpd.shm.records import ORDER_DETAILED, ORDER_MARKET, ORDER_SELL, Book, Detail, Event, u32, u64
from cython.cimports.libc.string import memcpy, memset


def copy_text(message: Message, field: Field, target: cython.p_char, room: u32) -> cython.bint:
    memset(target, 0, room)
    if not text_start(message, field):
        return False
    memcpy(target, message.data + field.offset, min(field.length, room))
    return True


def read_detail(message: Message, detail: Detail) -> cython.bint:
    """False if the order has nothing beyond its price and size, as most have not."""
    detail.bond_yield = price_of(message, message.plan.bond_yield)
    detail.order_type = optional(message, message.plan.subtype)
    named: cython.bint = copy_text(message, message.plan.participant, detail.participant, 12)
    quoted: cython.bint = copy_text(message, message.plan.rfq_id, detail.rfq_id, 11)
    return named | quoted | (detail.bond_yield != 0) | (detail.order_type != 0)


class Depth:
    """`side` is the side being received, or 0 between snapshots; `awaited` counts its entries still to come."""

    def __init__(self, books: Books) -> None:
        self.books = books
        self.abandon()

    def top(self, message: Message) -> cython.void:
        sides = cython.declare(entry_t[4])
        memset(sides, 0, cython.sizeof(sides))
        sides[0].size = message.event.size
        sides[0].price = message.event.price
        sides[0].detail.bond_yield = price_of(message, message.plan.bond_yield)
        sides[1].size = size_of(message, message.plan.ask_size)
        sides[1].price = price_of(message, message.plan.ask_price)
        sides[1].detail.bond_yield = price_of(message, message.plan.ask_yield)
        sides[2].size = size_of(message, message.plan.bid_market_size)
        sides[3].size = size_of(message, message.plan.ask_market_size)
        if message.oversized:
            self.books.health.fault(records.FAULT_OVERFLOW)
        count: u32 = 0
        i: u32
        for i in range(4):
            sides[i].tag = (
                i % 2 * ORDER_SELL | i // 2 * ORDER_MARKET | (sides[i].detail.bond_yield != 0) * ORDER_DETAILED
            )
            sides[count] = sides[i]
            count += sides[i].size != 0
        book: Book = self.books.find_book(message, True)
        if book:
            self.books.replace(book, message, sides, count)

    def enter(self, message: Message, recovered: cython.bint) -> cython.bint:
        """Stages one snapshot message. False if it is out of place, so that some book has missed a snapshot."""
        event: Event = cython.address(message.event)
        in_place: cython.bint = True
        if not message.plan.continues:
            in_place = self._open_side(message, recovered)
        elif self.awaited:
            event.instrument = self.opener.event.instrument
            event.venue = self.opener.event.venue
            event.book_type = self.opener.event.book_type
            event.venue_time = self.opener.event.venue_time
            event.side = self.side
        else:
            self.abandon()
            return False
        if self.awaited:
            by_order: cython.bint = message.plan.style == records.BY_ORDER
            entry: Entry = self.entries + self.count
            entry.id = event.id if by_order else 0
            entry.count = 1 if by_order else event.id
            entry.price = event.price
            entry.size = event.size
            entry.tag = (self.side == SELL) * ORDER_SELL
            entry.tag |= read_detail(message, cython.address(entry.detail)) * ORDER_DETAILED
            self.count += 1
            self.awaited -= 1
        return in_place

    def is_whole(self) -> cython.bint:
        return self.side == SELL and not self.awaited

    def commit(self, seq: u32) -> cython.void:
        self.opener.event.seq = seq
        book: Book = self.books.find_book(cython.address(self.opener), True)
        if book:
            self.books.replace(book, cython.address(self.opener), self.entries, self.count)
        self.abandon()

    def abandon(self) -> cython.void:
        self.side = self.awaited = self.count = 0

    def _open_side(self, message: Message, recovered: cython.bint) -> cython.bint:
        follows: cython.bint = self.side == BUY and not self.awaited and self.opener.book_hash == message.book_hash
        in_place: cython.bint = follows if message.event.side == SELL else not self.side
        depth: u64 = optional(message, message.plan.depth)
        if not in_place or depth > 255:
            # A recovery answer may leave out an empty buy side.
            in_place = recovered and not self.side and depth <= 255
            self.abandon()
            if depth > 255 or (message.event.side == SELL and not in_place):
                return False
        self.opener = message[0]
        self.side = message.event.side
        self.awaited = depth
        return in_place
