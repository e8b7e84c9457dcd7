"""Validates units and reads messages into the one event vocabulary, by table and without a branch on their type."""

import cython
from cython.cimports.gtpd.engine.parts import (
    BUY,
    SELL,
    UNIT_HEADER,
    Field,
    Message,
    Packet,
    Plan,
    mix,
    number,
    rare,
    signed_number,
    word,
)
from cython.cimports.gtpd.shm.records import Bytes, Event, u8, u32, u64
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

    def decode(self, packet: Packet, messages: Message) -> cython.void:
        at: Bytes = packet.messages
        message: Message = messages
        while message < messages + (packet.end - packet.first):
            length: u32 = word(at) & self.length_mask
            plan: Plan = self.plans + at[self.type_offset]
            message.data = at
            message.length = length
            message.plan = plan
            message.event.code = at[self.type_offset]
            message.event.receive_time = packet.stamp
            self._read(self._pad(at, length, plan) if rare(length < plan.whole) else at, plan, message)
            at += length
            message += 1

    def _pad(self, data: Bytes, length: u32, plan: Plan) -> Bytes:
        """A copy in which the fields that the message stops before, or in the middle of, read as 0."""
        memcpy(self.padded, data, length)
        field: cython.pointer[Field] = cython.address(plan.instrument)
        while field <= cython.address(plan.previous_size):
            if cython.cast(u32, field.offset) + field.length > length:
                memset(self.padded + field.offset, 0, field.length)
            field += 1
        return self.padded

    def _read(self, data: Bytes, plan: Plan, message: Message) -> cython.void:
        event: Event = cython.address(message.event)
        instrument: u64 = number(data, plan.instrument)
        order_id: u64 = number(data, plan.id)
        price: u64 = number(data, plan.price)
        size: u64 = number(data, plan.size)
        venue: u64 = number(data, plan.venue) & 0xFFFF
        book_type: u64 = plan.book_types[number(data, plan.book_type) & 0xFF]
        book_hash: u64 = mix(instrument, venue << 8 | book_type)
        message.book_hash = book_hash
        message.order_hash = mix(order_id, book_hash & self.scope_mask) >> 32
        message.oversized = (size > plan.size_limit) | (price << 1 >> 1 > plan.price_limit)
        message.previous_price = signed_number(number(data, plan.previous_price)) * plan.previous_price.scale
        message.previous_size = number(data, plan.previous_size) * plan.previous_size.scale
        event.instrument = instrument
        event.id = order_id
        event.price = signed_number(price) * plan.price.scale
        event.size = size * plan.size.scale
        event.venue_time = number(data, plan.time)
        event.venue = venue
        event.flags = (
            plan.by_flags[number(data, plan.flags) & 0xFF] | plan.by_subtype[number(data, plan.subtype) & 0xFF]
        )
        event.side = number(data, plan.side)
        event.book_type = book_type
        event.kind = plan.kind
