"""Writes the numbers of an order or a trade as JSON. Making Python objects of them would cost several times more."""

import cython
from cython.cimports.cpython.bytes import PyBytes_FromStringAndSize
from cython.cimports.gtpd.shm.records import TRADE, Event, u64
from cython.cimports.libc.string import memcpy, strlen

SCALE = cython.declare(u64, 100_000_000)


def put_text(at: cython.p_char, text: cython.p_const_char) -> cython.p_char:
    """Like the two below, it returns where the next thing goes."""
    memcpy(at, text, strlen(text))
    return at + strlen(text)


def put_number(at: cython.p_char, number: u64) -> cython.p_char:
    digits = cython.declare(cython.char[20])
    first: cython.int = 20
    while first == 20 or number:
        first -= 1
        digits[first] = ord("0") + number % 10
        number //= 10
    memcpy(at, cython.address(digits[first]), 20 - first)
    return at + 20 - first


def put_decimal(at: cython.p_char, magnitude: u64) -> cython.p_char:
    """As `gtpd.text.decimal_string` does."""
    point: cython.p_char = put_number(at, magnitude // SCALE)
    if not magnitude % SCALE:
        return point
    # A leading 1 keeps the fraction's zeros, and the point then takes its place.
    at = put_number(point, SCALE + magnitude % SCALE)
    point[0] = ord(".")
    while (at - 1)[0] == ord("0"):
        at -= 1
    return at


def order_or_trade(prefix: bytes, event: Event, epoch: u64, n: u64, rest: bytes) -> bytes:
    """A whole frame. `rest` is a JSON object, not empty, of the fields that are not written here."""
    numbers = cython.declare(cython.char[512])  # 160 bytes of names, and 11 numbers of at most 22.
    at: cython.p_char = put_number(put_text(numbers, b'{"instrument":"'), event.instrument)
    at = put_text(at, b'","trade_id":"') if event.kind == TRADE else put_text(at, b'","order_id":"')
    at = put_number(at, event.id)
    at = put_text(at, b'","price":"-') if event.price < 0 else put_text(at, b'","price":"')
    at = put_decimal(at, -cython.cast(u64, event.price) if event.price < 0 else cython.cast(u64, event.price))
    at = put_decimal(put_text(at, b'","size":"'), event.size)
    at = put_number(put_text(at, b'","venue_time":"'), event.venue_time)
    at = put_number(put_text(at, b'","receive_time":"'), event.receive_time)
    at = put_number(put_text(at, b'","venue":'), event.venue)
    at = put_number(put_text(at, b',"book_type":'), event.book_type)
    at = put_number(put_text(at, b',"seq":'), event.seq)
    at = put_number(put_text(at, b',"epoch":'), epoch)
    at = put_number(put_text(at, b',"n":'), n)
    length: cython.Py_ssize_t = at - cython.cast(cython.p_char, numbers)
    frame: bytes = PyBytes_FromStringAndSize(cython.NULL, len(prefix) + length + len(rest))
    at = frame
    memcpy(at, cython.cast(cython.p_char, prefix), len(prefix))
    memcpy(at + len(prefix), numbers, length)
    memcpy(at + len(prefix) + length, cython.cast(cython.p_char, rest), len(rest))
    at[len(prefix) + length] = ord(",")
    return frame
