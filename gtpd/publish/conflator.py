"""The `bbo` and `book` topics. They are read from the books as they stand, so a backlog costs one message a book."""

from itertools import islice

from gtpd.client.book import Book, Json
from gtpd.client.event import Batch
from gtpd.client.mirror import BOOK_KINDS
from gtpd.client.segment_source import SegmentSource
from gtpd.publish.outlet import Outlet
from gtpd.publish.topics import Family, Subscriptions
from gtpd.shm.copies import ALL_LEVELS, EVENT, Key
from gtpd.shm.format import Flag
from gtpd.text import decimal_string

BOOKS_AT_ONCE = 128
_BOOK_KINDS = frozenset(map(int, BOOK_KINDS))
# Such an event has changed no book, and in MITCH may not even know its instrument.
_OLD = int(Flag.OLD)


class Conflator:
    def __init__(self, channel: str, outlet: Outlet, depth: int) -> None:
        self._outlet, self._depth = outlet, depth or ALL_LEVELS
        self.families = {name: Family(name, channel, outlet.subscriptions) for name in ("bbo", "book")}
        self.changed: dict[Key, None] = {}
        """In the order in which they will be sent, so that a busy book cannot keep a quiet one waiting."""
        self._sent: dict[str, dict[Key, object]] = {name: {} for name in self.families}

    @property
    def wanted(self) -> bool:
        return any(family.wanted for family in self.families.values())

    def review(self, fresh: Subscriptions, source: SegmentSource | None) -> None:
        """A new subscriber gets every book that it asks for as it stands, without waiting for a change."""
        for name, family in self.families.items():
            family.review()
            if source and family.wanted_by(fresh):
                for key in source.keys_as_made():
                    if fresh.match(family[key[0]].prefix):
                        self._sent[name].pop(key, None)
                        self.changed[key] = None

    def note(self, batch: Batch) -> None:
        records = EVENT.iter_unpack(batch.records)
        self.changed.update({(r[0], r[8], r[12]): None for r in records if r[10] in _BOOK_KINDS and not r[9] & _OLD})

    def note_all(self, source: SegmentSource) -> None:
        """Books that a reset has removed are among them, and go out empty."""
        if self.wanted:
            self.changed |= dict.fromkeys([*self._sent["bbo"], *self._sent["book"], *source.keys_as_made()])

    def flush(self, source: SegmentSource) -> None:
        for key in list(islice(self.changed, BOOKS_AT_ONCE)):
            del self.changed[key]
            best, deep = (family.wanted and family[key[0]].wanted for family in self.families.values())
            if not (best or deep):
                continue
            book = source.book(key, self._depth if deep else 1, orders=False)
            standing = book.bid_market.raw_size, book.ask_market.raw_size, book.stale, book.epoch, source.writer
            if best and self._differs("bbo", key, (_top(book), standing)):
                self._outlet.publish(self.families["bbo"][key[0]], _bbo_json(book))
            if deep and self._differs("book", key, (book.bids, book.asks, standing)):
                self._outlet.publish(self.families["book"][key[0]], book.to_json() | _when(book))

    def _differs(self, name: str, key: Key, content: object) -> bool:
        if self._sent[name].get(key) == content:
            return False
        self._sent[name][key] = content
        return True


def _top(book: Book) -> list[tuple[int, int] | None]:
    return [(side[0].raw_price, side[0].raw_size) if side else None for side in (book.bids, book.asks)]


def _when(book: Book) -> Json:
    return {"seq": book.seq, "epoch": book.epoch, "venue_time": str(book.venue_time)}


def _bbo_json(book: Book) -> Json:
    body: Json = {"instrument": str(book.instrument), "venue": book.venue, "book_type": book.book_type}
    for side, top, market in zip(("bid", "ask"), _top(book), (book.bid_market, book.ask_market), strict=True):
        body[f"{side}_price"] = decimal_string(top[0]) if top else None
        body[f"{side}_size"] = decimal_string(top[1] if top else 0)
        body[f"{side}_market_size"] = decimal_string(market.raw_size)
    return body | {"stale": book.stale} | _when(book)
