"""Prepared traffic: one stretch of a simulated market that ends with every book cleared, sent lap after lap.

The books repeat, so the truth at any sequence number is a look-up. The bytes do not: each message is stamped with its
day and number, and each trade gets an id made of its day and its place among that day's trades.
"""

from bisect import bisect_left
from functools import lru_cache
from itertools import pairwise

import numpy as np

from gtpd.sim.feed import MORNING_NS, Feed, FeedSpec
from gtpd.sim.market.book import BookKey
from gtpd.sim.publishers.mitch import BOOK_FLAGS
from gtpd.sim.truth import Json

TRADE_BITS = 32
"""A trade's id is its day shifted left by this, plus its place in the day from 0."""

_STAMPS_A_DAY = 10_000
_LAPS_KEPT = 4


class Tape:
    """Days count from 1, and each starts again at sequence number 1."""

    def __init__(self, spec: FeedSpec, messages: int) -> None:
        self.market = Feed(spec)
        self.market.publish(messages)
        self._clear_books()
        self.keys = sorted(book.key for book in self.market.market.books if self.market.publisher.has_book(book))
        self.length = self.market.sequence
        self.trades = self.market.journal.trades
        self._trade_places = [entry.sequence for entry in self.trades]
        original = self.market.messages()
        self._edges = [0, *np.cumsum([len(message) for message in original]).tolist()]
        self._bytes = np.frombuffer(b"".join(original), np.uint8)
        self._stamp_name, self._stamp_base = ("nanosecond", 0) if spec.dialect == "mitch" else ("timestamp", MORNING_NS)
        self._stamped, self._stamp_bytes = self._locate(original, self._stamp_name, range(1, self.length + 1))
        _, self._trade_id_bytes = self._locate(original, "trade_id", self._trade_places)
        self.lap = lru_cache(_LAPS_KEPT)(self._lap)

    def place(self, seq: int) -> int:
        """Which message of the lap `seq` is, from 1."""
        return seq and (seq - 1) % self.length + 1

    def messages(self, day: int, first: int, count: int) -> list[bytes]:
        found: list[bytes] = []
        while len(found) < count:
            lap, start = divmod(first - 1 + len(found), self.length)
            found += self.lap(day, lap)[start : start + count - len(found)]
        return found

    def book(self, key: BookKey, seq: int) -> Json:
        return self.market.book(key, self.place(seq))

    def trades_before(self, seq: int) -> int:
        lap, start = divmod(seq - 1, self.length)
        return lap * len(self.trades) + bisect_left(self._trade_places, start + 1)

    def trade_seq(self, ordinal: int) -> int:
        lap, index = divmod(ordinal, len(self.trades))
        return lap * self.length + self._trade_places[index]

    def day_of(self, message: bytes) -> int | None:
        """None for the few kinds of message that have no time."""
        stamp = self.market.dialect.decode(message)[1].get(self._stamp_name)
        return None if stamp is None else (stamp - self._stamp_base) // _STAMPS_A_DAY

    def _clear_books(self) -> None:
        journal, publisher = self.market.journal, self.market.publisher
        for book in filter(publisher.has_book, self.market.market.books):
            if self.market.dialect.mitch:
                message = publisher.encode("book_clear", instrument=book.key[0], flags=BOOK_FLAGS[book.book_type])
            else:
                message = publisher.clear_message(book)
            journal.books.set(journal.append(message), book.key, ((), ()))
        journal.pause()

    def _locate(self, messages, name, places):
        """Those of `places` whose message has the field, and for each the offsets of the field's bytes in the lap."""
        fields = ((place, self.market.dialect.layout_of(messages[place - 1]).fields.get(name)) for place in places)
        spans = {place: np.arange(field.offset, field.end) + self._edges[place - 1] for place, field in fields if field}
        return np.array(list(spans)), np.array(list(spans.values()))

    def _lap(self, day: int, lap: int) -> list[bytes]:
        data = self._bytes.copy()
        numbers = (self._stamped + lap * self.length) % _STAMPS_A_DAY
        _write(data, self._stamp_bytes, self._stamp_base + day * _STAMPS_A_DAY + numbers)
        ordinals = np.arange(len(self.trades)) + lap * len(self.trades)
        _write(data, self._trade_id_bytes, (day << TRADE_BITS) + ordinals)
        whole = data.tobytes()
        return [whole[start:end] for start, end in pairwise(self._edges)]


def _write(data: np.ndarray, offsets: np.ndarray, values: np.ndarray) -> None:
    data[offsets] = values.astype("<u8").view(np.uint8).reshape(-1, 8)[:, : offsets.shape[1]]
