"""An order flow that can be sent for ever at next to no cost, and whose true books are known at every number.

It is one stretch of a simulated market, then a `book_clear` for each book, over and over.
"""

from gtpd.sim.feed import Feed, FeedSpec
from gtpd.wire.units import UNIT_HEADER

MESSAGES_A_UNIT = 16


class Treadmill:
    def __init__(self, spec: FeedSpec, messages: int) -> None:
        self.market = Feed(spec)
        self.market.publish(messages)
        self.keys = sorted(book.key for book in self.market.market.books)
        encode = self.market.dialect.encode
        clears = [encode("book_clear", instrument=i, venue=venue, book_type=kind) for i, venue, kind in self.keys]
        self.messages = self.market.messages() + clears
        starts = range(0, len(self.messages), MESSAGES_A_UNIT)
        self._runs = [(len(run), b"".join(run)) for run in (self.messages[s : s + MESSAGES_A_UNIT] for s in starts)]

    def units(self):
        """Each unit, with the number of its last message."""
        seq, group = 0, ord(self.market.spec.group)
        while True:
            for count, body in self._runs:
                yield UNIT_HEADER.pack(UNIT_HEADER.size + len(body), count, group, seq + 1) + body, seq + count
                seq += count

    def book(self, key, seq):
        """As `gtpd books --json --orders` would print it after message `seq`."""
        place = seq % len(self.messages)
        cleared = key in self.keys[: max(0, place - self.market.sequence)]
        return self.market.book(key, 0 if cleared else min(place, self.market.sequence))
