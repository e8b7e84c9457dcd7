"""What must hold of a segment whatever its engine was fed. The tables are mapped memory, where ASan sees nothing."""

from collections import Counter
from itertools import pairwise
from struct import Struct
from unittest.mock import patch

import orjson

from gtpd.client import open_segment
from gtpd.client.book import Book
from gtpd.client.feed import Feed
from gtpd.engine.engine import Engine
from gtpd.shm.format import Fault, Flag, Kind, State, Style
from gtpd.shm.segment import Segment, _part_bytes
from gtpd.wire import Dialect
from tests.support.model import Model

BOOK = Struct("<I23xB4x2I2I2I8x")
"""version, style, best, market, depth"""
LEVEL = Struct("<qQIIII")
ORDER = Struct("<QQIIII")
ORDER_BOOK, ORDER_SELL, ORDER_MARKET = 0xFFFFFF, 1 << 24, 1 << 25
_UNSEQUENCED = int(Flag.SNAPSHOT | Flag.DERIVED)
_SIZES = ("description_bytes", "ring_slots", "raw_bytes", "max_books", "max_levels", "max_orders", "notes_bytes")


class Inspector:
    """Follows one engine's segment. `delivered` holds the messages of this epoch."""

    def __init__(self, engine: Engine) -> None:
        self.segment = engine.segment
        with patch("gtpd.client.segment_source.dialect_of", lambda _: engine.dialect):
            self.feed = open_segment(engine.segment)
        engine.on_publish = self.follow_events
        self.delivered: list[bytes] = []
        self.restated = False
        self._expected = 1

    def follow_events(self) -> None:
        """Each sequence number comes once and in order, as a message or inside a gap."""
        while batch := self.feed.source.read(4096, 1 << 20):
            for event in batch:
                assert event.kind is not Kind.OVERRUN, "the engine lapped a reader that it calls"
                if event.kind is Kind.RESET:
                    self.delivered, self.restated, self._expected = [], False, 1
                elif event.kind is Kind.GAP:
                    assert event.seq == self._expected and event.id, f"{event} where {self._expected} was due"
                    self._expected += event.id
                elif event.kind < Kind.GAP and not event.raw_flags & _UNSEQUENCED:
                    assert event.seq == self._expected, f"{event} where {self._expected} was due"
                    self._expected += 1
                    self.delivered.append(event.message)
                else:
                    self.restated |= event.kind is Kind.RESTATE or bool(event.raw_flags & Flag.SNAPSHOT.value)

    def check(self) -> list[Book]:
        segment = self.segment
        self.follow_events()
        assert segment["next_seq"] == self._expected, "the events do not end where the header says"
        assert not (segment.faults and segment.state is State.LIVE), f"live in spite of {segment.faults!r}"
        _check_margins(segment)
        found = _Walk(segment).count()
        books = list(self.feed.books(orders=True))
        assert not any(book.unreadable for book in books)
        assert len(set(self.feed.source.keys())) == segment["book_count"], "two books have one key"
        assert sum(len(book.bids) + len(book.asks) for book in books) == found["prices"], "the reader sees other levels"
        return books


class _Walk:
    """Follows every link of the books, without the reader."""

    def __init__(self, segment: Segment) -> None:
        self._segment = segment
        self._overflowed = Fault.OVERFLOW in segment.faults
        self._seen: dict[str, set[int]] = {"levels": set(), "orders": set()}

    def count(self) -> Counter[str]:
        segment, found = self._segment, Counter[str]()
        assert segment["book_count"] <= segment["max_books"] and segment["notes_used"] <= segment["notes_bytes"]
        for number in range(segment["book_count"]):
            version, style, *links = BOOK.unpack_from(segment.memory, segment["books_offset"] + number * BOOK.size)
            assert version % 2 == 0, "a seqlock was left open"
            for side in range(2):
                best, market, depth = links[side::2]
                tag = number | side * ORDER_SELL
                keys = [price if side else -price for price in self._side(best, tag, style)]
                assert all(better < worse for better, worse in pairwise(keys)), "prices are out of order"
                assert len(keys) == depth and len(self._side(market, tag | ORDER_MARKET, style)) <= 1
                found["prices"] += depth
        for pool, seen in self._seen.items():
            assert len(seen) == segment.counters()[pool], f"{pool} have leaked"
        return found

    def _take(self, pool: str, layout: Struct, index: int) -> tuple[int, ...]:
        assert index <= self._segment[f"max_{pool}"], f"a link leads out of the {pool}"
        assert index not in self._seen[pool], f"one of the {pool} is linked twice"
        self._seen[pool].add(index)
        return layout.unpack_from(self._segment.memory, self._segment[f"{pool}_offset"] + index * layout.size)

    def _side(self, index: int, tag: int, style: int) -> list[int]:
        prices = []
        while index:
            price, size, count, worse, first, last = self._take("levels", LEVEL, index)
            sizes, ahead = [], 0
            while first:
                _, order_size, behind, previous, level, order_tag = self._take("orders", ORDER, first)
                assert (previous, level, order_tag & (ORDER_BOOK | ORDER_SELL | ORDER_MARKET)) == (ahead, index, tag)
                sizes.append(order_size)
                ahead, first = first, behind
            assert sizes and last == ahead, "a level is empty, or its queue ends elsewhere"
            assert size == sum(sizes) % 2**64, "a level's size is not that of its orders"
            assert size == sum(sizes) or self._overflowed, "a level overflowed unnoticed"
            assert count == len(sizes) or style != Style.BY_ORDER or self._segment.faults, "a level's count is wrong"
            prices.append(price)
            index = worse
        return prices


def _check_margins(segment: Segment) -> None:
    """The bytes between the end of each part and the next page stand in for red zones."""
    for part, size in _part_bytes({name: segment[name] for name in _SIZES}).items():
        end = segment[f"{part}_offset"] + size
        assert not segment.memory[end : end + -end % 4096].strip(b"\0"), f"something was written past the {part}"


def check_against_model(dialect: Dialect, inspector: Inspector, books: list[Book]) -> None:
    """Order-by-order books are the plain model's, and the engine finds every order that the model does."""
    segment, model = inspector.segment, Model(dialect)
    counters = segment.counters()
    if counters["lost_messages"] or counters["duplicate_orders"] or segment.faults & ~Fault.INTEGRITY:
        return
    for message in inspector.delivered:
        layout = dialect.layout_of(message)
        if layout and (len(message) < layout.length or layout.name.endswith(("top_of_book", "mbo", "mbp"))):
            return
        try:
            model.apply(message)
        except StopIteration:
            assert segment.faults, "a change to an unknown order went unnoticed"
            return
    if not counters["mismatches"] and all(order.size for book in model.orders.values() for order in book):
        assert not segment.faults, "the engine has lost an order"
        found = [book.to_json() | {"group": "H", "stale": False} for book in books]
        assert found == model.books(), "the books are not the model's"


def read_everything(feed: Feed) -> int:
    """Asks the client for all that it can give, and prints it. Returns how many things there were."""
    things = [*feed.books(orders=True, names=True), *feed.instruments(), *feed.indices().values()]
    things += [*feed.announcements(), *feed.system_events().values(), *feed.quotes().values()]
    for thing in things:
        shown = thing.to_json(details=True) if isinstance(thing, Book) else thing.to_json()
        orjson.dumps([shown, repr(thing)])
    orjson.dumps(feed.status().to_json())
    feed.find("IT0000000001")
    return len(things)
