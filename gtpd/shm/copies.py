"""The layout of what the readers copy out of a segment, for `struct`.

A book is a HEAD, then the bids and the asks. Each side is its market level and then its price levels, best first.
Each LEVEL is followed by its ORDERs. The head counts each side's levels, the market level included.
"""

from struct import Struct

Key = tuple[int, int, int]
"""What identifies a book: instrument, venue and book type."""

ALL_LEVELS = 2**32 - 1

HEAD = Struct("<QQQQHBBBB2xII")
"""instrument, venue_time, epoch, seq, venue, book_type, style, stale, more_depth, bid levels, ask levels"""
UNREADABLE = 2
"""The `stale` of a book that could not be read."""
LEVEL = Struct("<qQqII")
"""price, size, yield, count, orders that follow"""
ORDER = Struct("<QQq12s11sB")
"""id, size, yield, participant, rfq_id, order_type"""

EVENT = Struct("<QQqQQQIIHHBBBB")
EVENT_FIELDS = (
    "instrument",
    "id",
    "price",
    "size",
    "venue_time",
    "receive_time",
    "seq",
    "raw",
    "venue",
    "flags",
    "kind",
    "side",
    "book_type",
    "code",
)
NO_MESSAGE = 0xFFFFFFFF
"""The `raw` of a copied event that has no message."""

NOTE = Struct("<12xIQ")
"""fresh, key. An EVENT and the message follow."""


def event_field(records: bytes | bytearray, offset: int, name: str) -> int:
    """One field of the record that starts at `offset`."""
    return int(EVENT.unpack_from(records, offset)[EVENT_FIELDS.index(name)])


def notice(kind: int, value: int) -> bytes:
    """The record of an event that a reader makes, such as an overrun."""
    return EVENT.pack(0, value, 0, 0, 0, 0, 0, 0, 0, 0, kind, 0, 0, 0)
