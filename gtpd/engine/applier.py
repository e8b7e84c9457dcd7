"""Gives each message its effect on the books and notes, and its event.

A message comes in one of three ways. Most are sequenced and new. `recovered` ones are a recovery service's answer.
`restating` ones were delivered before, and are applied again, to the books alone, to bring a snapshot up to date.
"""

import cython
from cython.cimports.gtpd.engine.books import Books
from cython.cimports.gtpd.engine.clock import Clock
from cython.cimports.gtpd.engine.decoder import Decoder
from cython.cimports.gtpd.engine.depth import Depth, read_detail
from cython.cimports.gtpd.engine.health import Health
from cython.cimports.gtpd.engine.lookahead import DISTANCE, Lookahead
from cython.cimports.gtpd.engine.notes import Notes
from cython.cimports.gtpd.engine.parts import (
    BUY,
    NOT_SPACES,
    SELL,
    UNPRINTED,
    Message,
    Packet,
    Plan,
    number,
    optional,
    rare,
    signed_number,
    size_of,
)
from cython.cimports.gtpd.engine.repeats import Repeats
from cython.cimports.gtpd.engine.ring import Ring, emit
from cython.cimports.gtpd.shm import records
from cython.cimports.gtpd.shm.records import Book, Event, Order, gtpd_detail, gtpd_event, i64, u16, u32, u64

from gtpd.shm.segment import Segment

ELECTRONIC = cython.declare(u32, 3)


def may_have_detail(message: Message) -> cython.bint:
    plan: Plan = message.plan
    if rare(message.length < plan.full):
        return True
    texts: u64 = number(message.data, plan.participant) | number(message.data, plan.rfq_id)
    return texts & NOT_SPACES | number(message.data, plan.bond_yield) | number(message.data, plan.subtype) != 0


def differs(message: Message, price: i64, size: u64, market: cython.bint) -> cython.bint:
    """Whether the previous values, where the layout has them, are not the order's."""
    plan: Plan = message.plan
    said_price: u64 = (
        cython.cast(u64, signed_number(number(message.data, plan.previous_price))) * plan.previous_price.scale
    )
    said_size: u64 = number(message.data, plan.previous_size) * plan.previous_size.scale
    if rare((said_price ^ price) & plan.previous_price.mask) and not market:
        return True
    return (said_size ^ size) & plan.previous_size.mask != 0


class Applier:
    """After a snapshot, the books already hold every message up to `floor`, and some of them up to `join_through`."""

    def __init__(self, segment: Segment, decoder: Decoder, health: Health, ring: Ring, timezone: str) -> None:
        self.header = health.header
        self.decoder = decoder
        self.health = health
        self.ring = ring
        self.books = Books(segment, health, decoder.scope_mask)
        self.depth = Depth(self.books)
        self.notes = Notes(segment, health, decoder)
        self.lookahead = Lookahead(self.books, self.notes)
        self.repeats = Repeats()
        self.clock = Clock(timezone)

    def apply(self, packet: Packet, flags: u16) -> cython.void:
        self.recovered = False
        self.restating = flags & records.SNAPSHOT != 0
        self.joining = packet.first <= self.join_through
        self._run(packet, flags, packet.first, 1)

    def apply_recovered(self, packet: Packet, seq: u32, note_seq: u32) -> cython.void:
        self.recovered = True
        self.restating = self.joining = False
        self.note_seq = note_seq
        self._run(packet, records.SNAPSHOT, seq, 0)

    def interrupt(self) -> cython.void:
        """Forgets what only holds from one message to the next."""
        self.depth.abandon()
        self.clock.second_ns = 0

    def _run(self, packet: Packet, flags: u16, seq: u32, step: u32) -> cython.void:
        count: u32 = packet.end - packet.first
        self.decoder.decode(packet, self.messages, self.books.order_index, self.books.level_index)
        raw: u32 = self.ring.keep(packet.messages, packet.length)
        self.lookahead.start(self.messages, self.messages + count)
        mitch: cython.bint = self.decoder.mitch
        i: u32
        for i in range(count):
            message: Message = self.messages + i
            if i + DISTANCE < count:
                self.lookahead.follow(message + DISTANCE)
            event: Event = cython.address(message.event)
            event.seq = seq + i * step
            event.raw = raw + (message.data - packet.messages)
            event.flags |= flags
            if mitch:
                known: cython.bint = self.clock.second_ns and not self.recovered
                event.venue_time = event.venue_time + self.clock.second_ns if known else 0
            if rare(message.oversized) and message.plan.changes_book:
                self.health.fault(records.FAULT_OVERFLOW)
            if event.kind == records.ADD:
                self._add(message)
            elif event.kind == records.DELETE or event.kind == records.MODIFY:
                self._change(message)
            elif message.plan.executes:
                self._execute(message)
            elif event.kind == records.ENTRY:
                self._enter(message)
            elif message.plan.changes_book:
                self._replace(message)
            elif message.plan.completes and self.recovered:
                self._complete(message)
            else:
                self._inform(message)
        self.ring.publish()

    def _add(self, message: Message) -> cython.void:
        if not (rare(self.joining) and self._is_old(message, self.books.find_book(message, False))):
            detail = cython.declare(gtpd_detail)
            detailed: cython.bint = may_have_detail(message) and read_detail(message, cython.address(detail))
            self.books.add(message, cython.address(detail) if detailed else cython.NULL)
        self._deliver(message)

    def _change(self, message: Message) -> cython.void:
        index: u32 = self._resolve(message)
        if index and message.event.kind == records.DELETE:
            order: Order = self.books.orders + index
            message.event.price, message.event.size = self.books.levels[order.level].price, order.size
            self.books.delete(index, message)
        elif index:
            self.books.modify(index, message)
        self._deliver(message)

    def _resolve(self, message: Message) -> u32:
        """Finds the order that a message changes, checks the message against it, and completes the event from it."""
        event: Event = cython.address(message.event)
        index: u32 = self.books.find_order(message)
        if rare(not index):
            event.flags |= records.OLD
            if not (self.joining and event.seq <= (self.join_through if self.decoder.mitch else self.floor)):
                self.health.contradiction(cython.address(self.header.counters.unknown_orders))
            return 0
        order: Order = self.books.orders + index
        book: Book = self.books.books + (order.tag & records.ORDER_BOOK)
        market: cython.bint = order.tag & records.ORDER_MARKET != 0
        side: u32 = SELL if order.tag & records.ORDER_SELL else BUY
        wrong: cython.bint = event.side != side and message.plan.sided
        event.instrument = book.instrument
        event.book_type = book.book_type
        event.side = side
        if rare(market):
            event.flags |= records.MARKET
        if self._is_old(message, book):
            return 0
        price: i64 = self.books.levels[order.level].price
        if rare(wrong or (message.length >= message.plan.full and differs(message, price, order.size, market))):
            self.health.contradiction(cython.address(self.header.counters.mismatches))
        return index

    def _is_old(self, message: Message, book: Book) -> cython.bint:
        if rare(self.joining) and (
            message.event.seq <= self.floor or (self.decoder.mitch and book and message.event.seq <= book.seq)
        ):
            message.event.flags |= records.OLD
            return True
        return False

    def _execute(self, message: Message) -> cython.void:
        """A MITCH execution is a trade, and then a change to the resting order."""
        event: Event = cython.address(message.event)
        printed: cython.bint = not event.flags & UNPRINTED
        event.flags &= ~UNPRINTED
        index: u32 = self._resolve(message)
        resting: u32 = index if index else self.books.find_order(message)
        order: Order = self.books.orders + resting
        price: i64 = self.books.levels[order.level].price
        left: u64 = order.size - min(event.size, order.size)
        if message.plan.executes == 2:
            left = size_of(message, message.plan.display_size)
        elif index and event.size > order.size:
            self.health.contradiction(cython.address(self.header.counters.mismatches))
        if index and message.oversized:
            self.health.fault(records.FAULT_OVERFLOW)
        change: gtpd_event = event[0]
        if not resting:
            # Without its order it names no instrument, so the trade cannot be told.
            if printed and not self.restating:
                self.header.stale_parts |= records.PART_TRADES
            event.kind = records.MESSAGE
            self._inform(message)
        elif printed:
            event.id = optional(message, message.plan.trade_id)
            event.price = event.price if message.plan.executes == 2 else price
            self._inform(message)
            change.flags |= records.DERIVED
        if index or (resting and not printed):
            change.kind = records.MODIFY if left else records.DELETE
            change.flags |= records.KEEPS_PRIORITY if left else 0
            change.price = price
            change.size = left if left else order.size
            self.ring.flush()
            message.event = change
            if index and left:
                self.books.modify(index, message)
            elif index:
                self.books.delete(index, message)
            self._deliver(message)

    def _replace(self, message: Message) -> cython.void:
        """`book_clear` and GTP's `top_of_book`."""
        book: Book = self.books.find_book(message, False)
        clear: cython.bint = message.event.kind == records.CLEAR
        if clear and self.decoder.mitch and message.event.book_type == ELECTRONIC and not self.restating:
            self.notes.discard_statistics(cython.address(message.event))
        if self._is_old(message, book):
            pass
        elif not clear:
            self.depth.top(message)
        else:
            if self.depth.opener.book_hash == message.book_hash:
                self.depth.abandon()
            if book:
                self.books.replace(book, message, cython.NULL, 0)
        self._deliver(message)

    def _enter(self, message: Message) -> cython.void:
        if not self._is_old(message, cython.NULL) and not self.depth.enter(message, self.recovered):
            message.event.flags |= records.OLD if not self.depth.side else 0
            if not (self.joining and message.event.seq <= self.join_through):
                self.health.contradiction(cython.address(self.header.counters.mismatches))
        self._deliver(message)
        if self.depth.is_whole():
            self._swap_in(message)

    def _swap_in(self, message: Message) -> cython.void:
        self.depth.commit(message.event.seq)
        raw: u32 = message.event.raw
        code: u32 = message.event.code
        self.ring.flush()
        message.event = self.depth.opener.event
        message.event.kind = records.BOOK
        message.event.flags |= records.DERIVED
        message.event.raw = raw
        message.event.code = code
        message.event.id = message.event.price = message.event.size = message.event.side = 0
        self._deliver(message)

    def _complete(self, message: Message) -> cython.void:
        """The end of one book in a snapshot. MITCH gives the book's own sequence number here."""
        if self.depth.side and self.depth.awaited:
            self.health.contradiction(cython.address(self.header.counters.mismatches))
            self.depth.abandon()
        elif self.depth.side:
            self._swap_in(message)
        elif self.decoder.mitch and message.event.instrument:
            seq: u32 = message.event.id
            self.lowest_book_seq = min(self.lowest_book_seq, seq)
            self.highest_book_seq = max(self.highest_book_seq, seq)
            self.books.date(message, seq)

    def _inform(self, message: Message) -> cython.void:
        """Every message that leaves the books alone."""
        event: Event = cython.address(message.event)
        if event.kind == records.TIME and not self.recovered and self.decoder.mitch:
            self.clock.set(event.id, event.receive_time)
            event.venue_time = self.clock.second_ns
        if self.restating:
            return
        self.header.counters.unknown_messages += not message.plan.known
        if event.kind != records.MESSAGE and event.kind != records.TIME and event.kind != records.REPORT:
            self.notes.record(message, self.note_seq if self.recovered else event.seq)
        once_only: cython.bint = (
            event.kind == records.TRADE or event.kind == records.REPORT or event.kind == records.ANNOUNCEMENT
        )
        if once_only:
            event.flags &= ~records.OLD
            if self.remembers and self.repeats.is_repeat(message, self.recovered, self.header.next_seq):
                self.header.counters.repeats += 1
                event.kind = records.REPEAT
                if self.recovered:
                    return
        self._deliver(message)

    def _deliver(self, message: Message) -> cython.void:
        if rare(self.header.state != records.LIVE):
            message.event.flags |= records.IS_STALE
        emit(self.ring, cython.address(message.event))
