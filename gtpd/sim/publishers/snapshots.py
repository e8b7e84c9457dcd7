"""GTP's service lines that send the top of a book whole: `l1`, `mbo` and `mbp`."""

from itertools import chain, islice, takewhile

from gtpd.sim.journal import Journal, Values
from gtpd.sim.market.book import BUY, SELL, Book, Order, Side
from gtpd.sim.market.listings import ONE, RFQ
from gtpd.sim.publishers.gtp import BookLinePublisher, levels
from gtpd.wire import Dialect

DEPTH = 10


class SnapshotPublisher(BookLinePublisher):
    """Collects the books that changed, and on each flush sends those whose visible part did."""

    def __init__(self, dialect: Dialect, journal: Journal) -> None:
        super().__init__(dialect, journal)
        self._changed: dict[Book, None] = {}

    def has_book(self, book: Book) -> bool:
        return book.book_type != RFQ

    def visible(self, book: Book) -> tuple[Side, Side]:
        return (self._top(book.bids), self._top(book.asks)) if self.has_book(book) else ((), ())

    def restate(self, book: Book, bids: Side, asks: Side) -> list[bytes]:
        return self._side(book, BUY, bids) + self._side(book, SELL, asks) if bids or asks else []

    def added(self, book: Book, order: Order) -> None:
        self._touch(book)

    def modified(self, book: Book, old: Order, new: Order) -> None:
        self._touch(book)

    def deleted(self, book: Book, order: Order) -> None:
        self._touch(book)

    def cleared(self, book: Book) -> None:
        self._touch(book)

    def flush(self) -> None:
        journal = self.journal
        for book in self._changed:
            sides = self.visible(book)
            if sides != journal.books.get(journal.last, book.key, ((), ())):
                for message in self.restate(book, *sides) or [self.clear_message(book)]:
                    journal.append(message)
                journal.books.set(journal.last, book.key, sides)
        self._changed.clear()

    def _touch(self, book: Book) -> None:
        self._changed[book] = None

    def _top(self, orders: Side) -> Side:
        raise NotImplementedError

    def _entries(self, book: Book, orders: Side) -> tuple[str, list[Values]]:
        """The suffix of this service line's message names, and the fields of each entry of a side."""
        raise NotImplementedError

    def _side(self, book: Book, side: str, orders: Side) -> list[bytes]:
        suffix, entries = self._entries(book, orders)
        first = self.about(book.listing) | (entries[0] if entries else {})
        long = self.encode(f"add_order_{suffix}", side=side, book_type=book.book_type, depth=len(entries), **first)
        return [long, *(self.encode(f"add_order_short_{suffix}", **entry) for entry in entries[1:])]


class ByOrderPublisher(SnapshotPublisher):
    def _top(self, orders: Side) -> Side:
        return tuple(islice((order for order in orders if not order.at_market), DEPTH))

    def _entries(self, book: Book, orders: Side) -> tuple[str, list[Values]]:
        return "mbo", [
            self.priced(book.listing, order.price)
            | {"order_id": order.order_id, "size": order.size * ONE, "participant": order.participant}
            for order in orders
        ]


class ByPricePublisher(SnapshotPublisher):
    def _top(self, orders: Side) -> Side:
        return tuple(chain.from_iterable(levels(orders, DEPTH)))

    def _entries(self, book: Book, orders: Side) -> tuple[str, list[Values]]:
        return "mbp", [
            self.priced(book.listing, level[0].price)
            | {"size": sum(order.size for order in level) * ONE, "splits": len(level)}
            for level in levels(orders, DEPTH)
        ]


class LevelOnePublisher(SnapshotPublisher):
    """Sends the best prices as soon as they change, with no timer."""

    def restate(self, book: Book, bids: Side, asks: Side) -> list[bytes]:
        if not (bids or asks):
            return []
        fields, flags = self.about(book.listing), 0
        for bit, prefix, shown, whole in ((1, "bid_", bids, book.bids), (2, "ask_", asks, book.asks)):
            best = [order for order in shown if not order.at_market]
            fields |= self.priced(book.listing, best[0].price if best else 0, prefix)
            fields[prefix + "size"] = sum(order.size for order in best) * ONE
            fields[prefix + "market_size"] = sum(order.size for order in shown if order.at_market) * ONE
            flags |= bit if len(whole) > len(shown) else 0
        return [self.encode("top_of_book", book_type=book.book_type, flags=flags, **fields)]

    def _touch(self, book: Book) -> None:
        super()._touch(book)
        self.flush()

    def _top(self, orders: Side) -> Side:
        best = next((order.rank for order in orders if not order.at_market), 0)
        return tuple(takewhile(lambda order: order.rank <= best, orders))
