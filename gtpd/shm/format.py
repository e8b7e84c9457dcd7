"""The constants and header layout of gtpd.h, for Python. A test holds the two together."""

from enum import IntEnum, IntFlag

MAGIC = int.from_bytes(b"GTPDSEG\n", "little")
VERSION = 1
HEADER_BYTES = 4096
RING_MARGIN = 1024
RAW_MARGIN = 131072
WRITER_TIMEOUT_NS = 1_000_000_000
LATENCY_BUCKETS = 128

EVENT_BYTES = 64
BOOK_BYTES = 64
LEVEL_BYTES = 32
ORDER_BYTES = 32
DETAIL_BYTES = 32
NOTE_BYTES = 88

# Every header field is one 64-bit word. These give each field's word number.
_FIXED = (
    "magic version total_bytes generation writer_pid max_books max_levels max_orders ring_slots raw_bytes notes_bytes "
    "description_bytes description_offset events_offset raw_offset books_offset levels_offset orders_offset "
    "details_offset notes_offset"
)
_SELDOM = "state epoch faults stale_parts lost_through book_count notes_used superseded heartbeat_ns group trades_from"
_OFTEN = "ring_head raw_head next_seq"
WORDS = {
    name: word
    for start, names in ((0, _FIXED), (32, _SELDOM), (48, _OFTEN), (320, "latency_sum_ns"))
    for word, name in enumerate(names.split(), start)
}
COUNTERS_WORD = 64
LINE_WORDS = {"a": 128, "b": 160}
LATENCY_WORD = 192


class State(IntEnum):
    """Books are not stale only in LIVE."""

    STARTING = 0
    LIVE = 1
    RECOVERING = 2
    STALE = 3
    DOWN = 4


class Fault(IntFlag):
    """Why the books need a snapshot, or cannot be right. From MAX_BOOKS on, the name is the key to raise."""

    GAP = 1
    INTEGRITY = 2
    RESYNC = 4
    OVERFLOW = 8
    MAX_BOOKS = 16
    MAX_ORDERS = 32
    MAX_LEVELS = 64
    STATE_BYTES = 128


class Part(IntFlag):
    """State other than books that lost messages may have changed, and that has not been recovered."""

    DIRECTORY = 1
    STATUS = 2
    STATISTICS = 4
    SYSTEM_EVENT = 8
    TRADES = 16
    ANNOUNCEMENTS = 32
    INDICES = 64
    ANALYTICS = 128


class Kind(IntEnum):
    """What an event says, in every dialect. docs/segment.md gives each kind's fields."""

    MESSAGE = 0
    ADD = 1
    MODIFY = 2
    DELETE = 3
    CLEAR = 4
    TOP = 5
    ENTRY = 6
    BOOK = 7
    TRADE = 8
    SUMMARY = 9
    STATUS = 10
    DIRECTORY = 11
    STATISTICS = 12
    SYSTEM = 13
    INDEX = 14
    ANNOUNCEMENT = 15
    ANALYTICS = 16
    QUOTE = 17
    REPORT = 18
    TIME = 19
    REPEAT = 20
    GAP = 64
    RESET = 65
    RESTATE = 66
    STATE = 67
    OVERRUN = 68
    RESTART = 69


class Flag(IntFlag):
    """Where an event came from, and the yes-or-no fields of orders and trades."""

    REPLAYED = 1
    SNAPSHOT = 2
    STALE = 4
    LAST = 8
    DERIVED = 16
    OLD = 32
    MARKET = 64
    KEEPS_PRIORITY = 128
    CANCELLATION = 256
    CORRECTION = 512


class Style(IntEnum):
    """How much a book's service line tells about it."""

    BY_ORDER = 0
    BY_PRICE = 1
    BEST_ONLY = 2


def latency_bound_ns(bucket: int) -> int:
    """The first latency that is too long for a bucket of the header's histogram."""
    if bucket < 8:
        return bucket + 1
    return (5 + bucket % 4) << (bucket // 4 - 1)
