"""The loops over copied records, compiled. Those that make objects are given the class to make."""

from collections.abc import Callable
from typing import Any, TypeVar

import cython
from cython.cimports.gtpd.shm.books_reader import CopyOrder
from cython.cimports.gtpd.shm.records import GAP, RESET, Bytes, gtpd_event, u64
from cython.cimports.libc.string import memcpy

from gtpd.shm.format import Kind
from gtpd.text import windows_1252

Made = TypeVar("Made")
_BY_NUMBER = {kind.value: kind for kind in Kind}
KIND_OFFSET = cython.declare(u64, 60)
KINDS = cython.declare(list, [_BY_NUMBER.get(number, Kind.MESSAGE) for number in range(256)])


def message_of(messages: bytes, raw: u64, short_lengths: cython.bint) -> bytes:
    size: u64 = len(messages)
    if raw + 2 > size:
        return b""
    start: Bytes = messages
    length: u64 = start[raw] if short_lengths else start[raw] | start[raw + 1] << 8
    return start[raw : min(raw + length, size)]  # type: ignore[no-any-return]


def message_at(messages: bytes, raw: int, short_lengths: bool) -> bytes:
    return message_of(messages, raw, short_lengths)


def has_notices(records: Any) -> bool:
    start: cython.p_const_char = records
    highest: cython.uchar = 0
    index: u64
    for index in range(len(records) // cython.sizeof(gtpd_event)):
        highest |= start[index * cython.sizeof(gtpd_event) + KIND_OFFSET]
    return highest >= GAP  # type: ignore[no-any-return]


def events(make: Callable[..., Made], records: Any, messages: bytes, epoch: object, dialect: Any) -> list[Made]:
    """`records` is bytes or a bytearray."""
    start: cython.p_const_char = records
    short_lengths: cython.bint = dialect.mitch
    event = cython.declare(gtpd_event)
    made = []
    index: u64
    for index in range(len(records) // cython.sizeof(gtpd_event)):
        memcpy(cython.address(event), start + index * cython.sizeof(gtpd_event), cython.sizeof(gtpd_event))
        if event.kind == RESET:
            epoch = event.id
        side = "B" if event.side == ord("B") else "S" if event.side == ord("S") else ""
        message = message_of(messages, event.raw, short_lengths)
        made.append(
            make(
                event.price,
                event.size,
                KINDS[event.kind],
                event.instrument,
                event.id,
                side,
                event.venue,
                event.book_type,
                event.seq,
                epoch,
                event.venue_time,
                event.receive_time,
                event.flags,
                message,
                dialect,
            )
        )
    return made


def text_of(padded: cython.p_const_char, length: cython.Py_ssize_t) -> str:
    while length and (padded[length - 1] == 0 or padded[length - 1] == ord(" ")):
        length -= 1
    return windows_1252(padded[:length].lstrip(b" \0")) if length else ""


def orders(make: Callable[..., Made], records: bytes, price: object) -> tuple[Made, ...]:
    start: cython.p_const_char = records
    order = cython.declare(CopyOrder)
    made = []
    index: u64
    for index in range(len(records) // cython.sizeof(CopyOrder)):
        memcpy(cython.address(order), start + index * cython.sizeof(CopyOrder), cython.sizeof(CopyOrder))
        participant, rfq_id = text_of(order.detail.participant, 12), text_of(order.detail.rfq_id, 11)
        made.append(
            make(price, order.size, order.id, order.detail.bond_yield, participant, rfq_id, order.detail.order_type)
        )
    return tuple(made)
