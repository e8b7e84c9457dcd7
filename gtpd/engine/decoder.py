"""Validates units and reads messages into the one event vocabulary, by table and without a branch on their type."""

import cython
from cython.cimports.gtpd.engine.hash_index import HashIndex, home
from cython.cimports.gtpd.engine.level_index import LevelIndex, remembered
from cython.cimports.gtpd.engine.parts import (
    BUY,
    SELL,
    UNIT_HEADER,
    Field,
    Message,
    Packet,
    Plan,
    hash_of_book,
    mix,
    number,
    prefetch,
    rare,
    signed_number,
    word,
)
from cython.cimports.gtpd.shm.records import Bytes, Event, u8, u16, u32, u64
from cython.cimports.libc.string import memcpy, memset

from gtpd.engine import plans
from gtpd.wire import Dialect


class Decoder:
    def __init__(self, dialect: Dialect) -> None:
        for code in range(256):
            self.plans[code] = plans.plan(dialect, code)
        for field in plans.index_fields(dialect):
            self.index_fields[self.index_field_count] = field
            self.index_field_count += 1
        self.scales = plans.needs_scaling(dialect)
        self.mitch = dialect.mitch
        self.length_mask = 0xFF if dialect.mitch else 0xFFFF
        self.type_offset = dialect.header_length - 1
        # A MITCH order id is unique on its channel; a GTP one only in its book.
        self.scope_mask = 0 if dialect.mitch else 2**64 - 1

    def unpack(self, data: Bytes, size: cython.size_t, packet: Packet) -> cython.bint:
        """Fills `packet` if `data` is exactly one unit, whose messages all hold what the books need."""
        if size < UNIT_HEADER or word(data) & 0xFFFF != size:
            return False
        at: Bytes = data + UNIT_HEADER
        end: Bytes = data + size
        unsided: cython.bint = False
        _: u32
        for _ in range(data[2]):
            length: u32 = word(at) & self.length_mask
            plan: Plan = self.plans + at[self.type_offset]
            if rare(length < plan.shortest or at + length > end):
                return False
            side: u8 = at[plan.side.offset * plan.sided]
            unsided |= plan.sided & (side != BUY) & (side != SELL)
            at += length
        packet.messages = data + UNIT_HEADER
        packet.length = size - UNIT_HEADER
        packet.first = word(data) >> 32
        packet.end = packet.first + data[2]
        return at == end and not unsided and packet.end >> 32 == 0

    def drop_first(self, packet: Packet, count: u64) -> cython.void:
        _: u64
        for _ in range(count):
            length: u32 = word(packet.messages) & self.length_mask
            packet.messages += length
            packet.length -= length
        packet.first += count

    def decode(self, packet: Packet, messages: Message, orders: HashIndex, levels: LevelIndex) -> cython.void:
        """Starts to fetch each message's slots in the two indices as soon as they are known."""
        at: Bytes = packet.messages
        message: Message = messages
        end: Message = messages + (packet.end - packet.first)
        while message < end:
            length: u32 = word(at) & self.length_mask
            code: u8 = at[self.type_offset]
            plan: Plan = self.plans + code
            message.data = at
            message.length = length
            message.plan = plan
            message.event.code = code
            message.event.receive_time = packet.stamp
            self._read(self._pad(at, length, plan) if rare(length < plan.whole) else at, plan, message)
            if self.scales:
                self._scale(plan, message)
            prefetch(home(orders, message.order_hash))
            message.level_memory = remembered(levels, message)
            prefetch(message.level_memory)
            at += length
            message += 1

    def _pad(self, data: Bytes, length: u32, plan: Plan) -> Bytes:
        """A copy in which the fields that the message stops before, or in the middle of, read as 0."""
        memcpy(self.padded, data, length)
        field: cython.pointer[Field] = cython.address(plan.instrument)
        while field <= cython.address(plan.subtype):
            if cython.cast(u32, field.offset) + field.length > length:
                memset(self.padded + field.offset, 0, field.length)
            field += 1
        return self.padded

    def _read(self, data: Bytes, plan: Plan, message: Message) -> cython.void:
        event: Event = cython.address(message.event)
        instrument: u64 = number(data, plan.instrument)
        order_id: u64 = number(data, plan.id)
        venue: u16 = number(data, plan.venue)
        book_type: u8 = plan.book_types[data[plan.book_type.offset]]
        book_hash: u64 = hash_of_book(instrument, venue, book_type)
        message.book_hash = book_hash
        message.order_hash = mix(order_id, book_hash & self.scope_mask) >> 32
        message.oversized = 0
        event.instrument = instrument
        event.id = order_id
        event.price = signed_number(number(data, plan.price))
        event.size = number(data, plan.size)
        event.venue_time = number(data, plan.time)
        event.venue = venue
        event.flags = plan.by_flags[data[plan.flags.offset]] | plan.by_subtype[data[plan.subtype.offset]]
        event.side = number(data, plan.side)
        event.book_type = book_type
        event.kind = plan.kind

    def _scale(self, plan: Plan, message: Message) -> cython.void:
        """To 8 decimals."""
        event: Event = cython.address(message.event)
        message.oversized = (event.size > plan.size_limit) | (max(event.price, -event.price) > plan.price_limit)
        event.price = cython.cast(u64, event.price) * plan.price.scale
        event.size *= plan.size.scale
