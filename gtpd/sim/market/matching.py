"""The matching engine: price-time priority, icebergs, implied orders, auctions, and the day's statistics."""

from collections import defaultdict

from gtpd.sim.market.auction import Uncrossing, find_uncrossing
from gtpd.sim.market.book import Book, Order, Side, opposite, rank_of
from gtpd.sim.market.events import Fill, Listener, Statistic, Totals, Trade, TradeType
from gtpd.sim.market.listings import ELECTRONIC, ONE, Listing

TRADING, HALTED, CLOSED = "T", "H", "c"
OPENING_AUCTION, CLOSING_AUCTION, VOLATILITY_AUCTION, RESUME_AUCTION = "a", "d", "e", "f"
AUCTION_TYPES = {OPENING_AUCTION: "O", CLOSING_AUCTION: "C", VOLATILITY_AUCTION: "A", RESUME_AUCTION: "E"}
SCHEDULED, CIRCUIT_BREAKER = 0, 5

_SCATTER = 0x9E3779B97F4A7C15  # Odd, so multiplying by it maps distinct counters to distinct, sparse 64-bit ids.
_HIGHS = (Statistic.HIGH_ON_BOOK, Statistic.HIGH)
_LOWS = (Statistic.LOW_ON_BOOK, Statistic.LOW)


class Market:
    """Books and the rules that change them. Only electronic books in regular trading match."""

    def __init__(self, listings: list[Listing], listener: Listener, *, unique_ids: bool, first_id: int = 0) -> None:
        self.listings = listings
        self.books = [Book(listing, book_type) for listing in listings for book_type in listing.book_types]
        self.last_price = {listing: listing.previous_close for listing in listings}
        self.last_trade: Trade | None = None
        self.listener = listener
        self._unique_ids = unique_ids
        self._first_id = self._arrivals = self._trade_id = first_id
        self._totals: defaultdict[Listing, tuple[Totals, Totals]] = defaultdict(lambda: (Totals(), Totals()))
        self._statistics: dict[tuple[Listing, Statistic], int] = {}

    def open(self) -> None:
        """Start the day: the directory, reference prices, and an opening auction in every electronic book."""
        self.listener.system_event("O")
        for listing in self.listings:
            self.listener.listed(listing)
            self._set(listing, Statistic.STATIC_REFERENCE, listing.previous_close)
        for book in self.books:
            self.set_status(book, OPENING_AUCTION if book.book_type == ELECTRONIC else TRADING)

    def close(self) -> None:
        """End the day. Orders that are left stay in their books, as good-till-date orders do."""
        for book in self.books:
            self.set_status(book, CLOSED)
            if book.book_type != ELECTRONIC:
                continue
            listing = book.listing
            self._set(listing, Statistic.CLOSING_PRICE, self.last_price[listing], source="A")
            self._set(listing, Statistic.HIGH_52_WEEK, listing.previous_close + 10 * ONE)
            self._set(listing, Statistic.LOW_52_WEEK, listing.previous_close - 4 * ONE)
            for statistic, orders in ((Statistic.CLOSING_BID, book.bids), (Statistic.CLOSING_ASK, book.asks)):
                if orders:
                    size = sum(order.size for order in orders if order.rank == orders[0].rank)
                    self._set(listing, statistic, orders[0].price, size)
        self.listener.system_event("C")

    def set_status(self, book: Book, status: str, reason: int = SCHEDULED) -> None:
        """Move a book to another session. Leaving an auction uncrosses it first."""
        if book.status in AUCTION_TYPES:
            self._uncross(book)
        book.status = status
        self.listener.status_changed(book, reason)

    def new_order(self, book: Book, side: str, price: int | None, size: int, *, implied: bool = False) -> Order:
        """An order with its id and time priority, not yet submitted. A price of None is a market order."""
        self._arrivals += 1
        book.orders_seen += 1
        # GTP ids are unique only within a book, so here the books of one instrument reuse them on purpose.
        serial = self._arrivals if self._unique_ids else self._first_id + book.orders_seen + book.key[0]
        order_id = 0 if implied else serial * _SCATTER % 2**64
        return Order(rank_of(side, price), implied, self._arrivals, order_id, side, price or 0, size)

    def submit(self, book: Book, order: Order) -> None:
        """Match what can be matched and rest the remainder. A market order rests only in an auction."""
        if book.status == TRADING and book.book_type == ELECTRONIC:
            left = order.size + order.reserve
            if self._crosses(book, order):
                left -= self._match(book, order)
                shown = min(order.size, left)
                order = order._replace(size=shown, reserve=left - shown)
            if not left or order.at_market:
                return
        book.swap(None, order)
        self.listener.added(book, order)

    def amend(self, book: Book, order: Order, price: int, size: int) -> None:
        """Only a reduction keeps priority. An amendment that would trade is a cancellation and a new order."""
        if price == order.price and size <= order.size:
            new = order._replace(size=size)
        else:
            self._arrivals += 1
            rank = order.rank if order.at_market else rank_of(order.side, price)
            new = order._replace(rank=rank, arrival=self._arrivals, price=price, size=size)
            if book.status == TRADING and book.book_type == ELECTRONIC and self._crosses(book, new):
                self.cancel(book, order)
                self.submit(book, self.new_order(book, order.side, price, size, implied=order.implied))
                return
        book.swap(order, new)
        self.listener.modified(book, order, new)

    def cancel(self, book: Book, order: Order) -> None:
        book.swap(order, None)
        self.listener.deleted(book, order)

    def clear(self, book: Book) -> None:
        book.bids = book.asks = ()
        self.listener.cleared(book)

    def indicate(self, book: Book) -> None:
        """Publish where a book in auction would uncross now."""
        if uncrossing := self._uncrossing(book):
            self.listener.indicated(book, uncrossing, AUCTION_TYPES[book.status])

    def report(self, listing: Listing, price: int, size: int, *, rfq: bool = False, cross: bool = False) -> None:
        """A trade that touches no visible order: an accepted quote, a cross, or else two hidden orders."""
        kind = TradeType.RFQ if rfq else TradeType.REGULAR
        trade = Trade(self._next_trade_id(), listing, price, size, kind, hidden=not (rfq or cross), cross=cross)
        self.listener.traded(trade)
        self._count([trade])

    def report_off_book(self, listing: Listing, price: int, size: int) -> None:
        """Off-book trades show only in the statistics."""
        everything, on_book = self._totals[listing]
        everything.add(price, size)
        self.listener.totals_changed(listing, everything, on_book)

    def revise_last_trade(self, size: int) -> None:
        """Correct the size of the latest regular trade, or cancel it if `size` is 0."""
        trade, self.last_trade = self.last_trade, None
        if trade is None:
            return
        kind = TradeType.CORRECTION if size else TradeType.CANCELLATION
        self.listener.traded(trade._replace(trade_type=kind, size=size or trade.size))
        for totals in self._totals[trade.listing]:
            totals.add(trade.price, trade.size, -1)
            if size:
                totals.add(trade.price, size)
        self.listener.totals_changed(trade.listing, *self._totals[trade.listing])

    @staticmethod
    def _crosses(book: Book, order: Order) -> bool:
        resting = book.side(opposite(order.side))
        return bool(resting) and resting[0].rank <= -order.rank

    def _match(self, book: Book, order: Order) -> int:
        fills = _plan_fills(book.side(opposite(order.side)), -order.rank, order.size + order.reserve)
        self.listener.matching(book, fills)
        trades = []
        for fill in fills:
            hidden = fill.size > fill.before.size
            trades.append(Trade(self._next_trade_id(), book.listing, fill.before.price, fill.size, hidden=hidden))
            book.swap(fill.before, fill.after)
            self.listener.executed(book, fill, trades[-1])
        self.last_trade = trades[-1]
        self._count(trades)
        return sum(trade.size for trade in trades)

    def _uncrossing(self, book: Book) -> Uncrossing | None:
        return find_uncrossing(book.bids, book.asks, self.last_price[book.listing])

    def _uncross(self, book: Book) -> None:
        if uncrossing := self._uncrossing(book):
            price, size, _ = uncrossing
            auction_type = AUCTION_TYPES[book.status]
            trade = Trade(self._next_trade_id(), book.listing, price, size, TradeType.AUCTION, auction_type)
            self.listener.traded(trade)
            for fill in _plan_fills(book.bids, -price, size) + _plan_fills(book.asks, price, size):
                book.swap(fill.before, fill.after)
                self.listener.executed(book, fill, trade)
            self._count([trade])
            self._set(book.listing, Statistic.DYNAMIC_REFERENCE, price)
        for order in book.bids + book.asks:
            if order.at_market:
                self.cancel(book, order)

    def _next_trade_id(self) -> int:
        self._trade_id += 1
        return self._trade_id

    def _count(self, trades: list[Trade]) -> None:
        listing, first = trades[0].listing, trades[0]
        everything, on_book = self._totals[listing]
        for trade in trades:
            everything.add(trade.price, trade.size)
            on_book.add(trade.price, trade.size)
        self.last_price[listing] = trades[-1].price
        self.listener.totals_changed(listing, everything, on_book)
        known = self._statistics
        if (listing, Statistic.OPENING_PRICE) not in known:
            self._set(listing, Statistic.OPENING_PRICE, first.price, source="A" if first.auction_type else "B")
        high, low = max(trade.price for trade in trades), min(trade.price for trade in trades)
        if high > known.get((listing, Statistic.HIGH), high - 1):
            for statistic in _HIGHS:
                self._set(listing, statistic, high)
        if low < known.get((listing, Statistic.LOW), low + 1):
            for statistic in _LOWS:
                self._set(listing, statistic, low)

    def _set(self, listing: Listing, statistic: Statistic, price: int, size: int = 0, source: str = "") -> None:
        self._statistics[listing, statistic] = price
        self.listener.statistic_changed(listing, statistic, price, size, source)


def _plan_fills(resting: Side, worst_rank: int, size: int) -> list[Fill]:
    """Take `size` from the front of a side. An iceberg refills from its reserve and keeps its place."""
    fills = []
    for order in resting:
        if not size or order.rank > worst_rank:
            break
        taken = min(size, order.size + order.reserve)
        left = order.size + order.reserve - taken
        shown = order.size - taken if taken < order.size else min(order.size, left)
        fills.append(Fill(order, order._replace(size=shown, reserve=left - shown) if left else None, taken))
        size -= taken
    return fills
