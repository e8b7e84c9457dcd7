"""The seeded crowd that moves a market, and the timetable of its day."""

from collections import defaultdict
from random import Random

from gtpd.sim.market.book import BUY, SELL, Book, Order
from gtpd.sim.market.listings import ELECTRONIC, FIRM_QUOTE, RFQ, SPREAD
from gtpd.sim.market.matching import (
    AUCTION_TYPES,
    CIRCUIT_BREAKER,
    CLOSED,
    CLOSING_AUCTION,
    HALTED,
    RESUME_AUCTION,
    TRADING,
    VOLATILITY_AUCTION,
    Market,
)

_PARTICIPANTS = ("MAKERONE", "MAKERTWO", "BROKERTHREE")
_AUCTION_ACTIONS = 12  # An auction or a halt lasts this many actions in its book.
_DRIFT_TICKS = 40


class Traders:
    """Each `act` is one participant's request. The day is counted in actions, so it is the same at any rate."""

    def __init__(self, market: Market, rng: Random, *, depth: int, implied_orders: bool) -> None:
        self.market = market
        self.depth = depth
        self._random = rng.random
        self._implied_orders = implied_orders
        self._choices = [book for book in market.books for _ in range(3 if book.book_type == ELECTRONIC else 1)]
        self._drift: defaultdict[int, int] = defaultdict(int)
        self._waited: defaultdict[Book, int] = defaultdict(int)

    def act(self) -> None:
        book = self._choices[int(self._random() * len(self._choices))]
        if book.status == CLOSED:
            return
        if book.book_type != ELECTRONIC:
            self._quote(book)
        elif book.status == TRADING:
            self._trade(book)
        else:
            self._call(book)

    def close(self) -> None:
        """Run a closing auction in every electronic book and end the day."""
        for book in self.market.books:
            if book.book_type == ELECTRONIC:
                self.market.set_status(book, CLOSING_AUCTION)
                for _ in range(_AUCTION_ACTIONS // 2):
                    self._add(book, through=3)
                self.market.indicate(book)
        self.market.close()

    def fill(self, book: Book, count: int) -> None:
        """Put `count` passive orders straight into a book, telling nobody."""
        sides = {BUY: list(book.bids), SELL: list(book.asks)}
        # Behind everything that rests already, so that the book does not cross.
        prices = [order.price for order in book.bids + book.asks if not order.at_market] + [self._fair_price(book)]
        low, high = min(prices), max(prices)
        for number in range(count):
            away = (1 + self._below(50)) * book.listing.tick
            side, price = (BUY, low - away) if number % 2 else (SELL, high + away)
            sides[side].append(self.market.new_order(book, side, price, self._size()))
        book.bids, book.asks = tuple(sorted(sides[BUY])), tuple(sorted(sides[SELL]))

    def _below(self, limit: int) -> int:
        return int(self._random() * limit)

    def _size(self) -> int:
        return 1 + int(self._random() * 5000)

    def _fair_price(self, book: Book) -> int:
        return book.listing.previous_close + self._drift[book.key[0]] * book.listing.tick

    def _trade(self, book: Book) -> None:
        luck = self._random()
        if luck < 0.89:
            self._rest(book)
        elif luck < 0.945:
            self._add(book, through=4, at_market=luck < 0.905)
        elif luck < 0.965:
            drift = self._drift[book.key[0]]
            self._drift[book.key[0]] += 1 if self._random() < 0.5 - drift / (2 * _DRIFT_TICKS) else -1
        elif luck < 0.975:
            self.market.report(book.listing, self._fair_price(book), self._size(), cross=luck < 0.969)
        elif luck < 0.979:
            self.market.report_off_book(book.listing, self._fair_price(book), 10 * self._size())
        elif luck < 0.989:
            self.market.revise_last_trade(self._size() if luck < 0.984 else 0)
        elif luck < 0.996:
            self.market.set_status(book, VOLATILITY_AUCTION, CIRCUIT_BREAKER)
        elif luck < 0.998:
            self.market.set_status(book, HALTED)
        elif len(book.bids) + len(book.asks) <= 2 * self.depth:  # A filled book keeps its size.
            self.market.clear(book)

    def _call(self, book: Book) -> None:
        """One action in an auction or a halt, which may be its last."""
        self._waited[book] += 1
        if self._waited[book] > _AUCTION_ACTIONS:
            del self._waited[book]
            self.market.set_status(book, RESUME_AUCTION if book.status == HALTED else TRADING)
        elif book.status in AUCTION_TYPES:
            luck = self._random()
            if luck < 0.5:
                self._add(book, through=3, at_market=luck < 0.15)
            else:
                self._rest(book)
            if self._waited[book] % 4 == 0:
                self.market.indicate(book)
        elif order := self._pick(book):
            self.market.cancel(book, order)

    def _rest(self, book: Book) -> None:
        """Add, amend or cancel, so that the book stays near its usual depth."""
        luck = self._random()
        shallow = len(book.bids) + len(book.asks) < self.depth
        order = None if luck < (0.65 if shallow else 0.3) else self._pick(book)
        if order is None:
            self._add(book)
        elif luck < 0.8:
            self.market.cancel(book, order)
        elif luck < 0.88:
            self.market.amend(book, order, order.price, max(1, order.size // 2))
        elif luck < 0.93 or order.at_market:
            self.market.amend(book, order, order.price, order.size + self._size())
        else:
            self.market.amend(book, order, self._price(book, order.side, 0), order.size)

    def _quote(self, book: Book) -> None:
        """Market makers keep firm quotes up and answer RFQs, several of which run at once."""
        order = self._pick(book) if self._random() < 0.1 * (len(book.bids) + len(book.asks)) else None
        if order is None:
            side = BUY if self._random() < 0.5 else SELL
            rfq_id = f"RFQ{book.orders_seen // 6 + self._below(2):07d}" if book.book_type == RFQ else ""
            quote = self.market.new_order(book, side, self._price(book, side, 0), self._size())
            self.market.submit(book, quote._replace(participant=_PARTICIPANTS[self._below(3)], rfq_id=rfq_id))
            if rfq_id:
                self.market.listener.rfq_quoted(book, rfq_id)
        elif self._random() < 0.4:
            self.market.amend(book, order, self._price(book, order.side, 0), self._size())
        elif book.book_type == FIRM_QUOTE or self._random() < 0.7:
            self.market.cancel(book, order)
        else:
            self.market.report(book.listing, order.price, order.size, rfq=True)
            for quote in book.bids + book.asks:
                if quote.rfq_id == order.rfq_id:
                    self.market.cancel(book, quote)

    def _price(self, book: Book, side: str, through: int) -> int:
        """A price some ticks behind the fair one, or up to `through` ticks beyond it."""
        luck = self._random()
        ticks = -int(luck * through) if through else 1 + int(luck * luck * 12)
        return self._fair_price(book) + (-ticks if side == BUY else ticks) * book.listing.tick

    def _add(self, book: Book, through: int = 0, at_market: bool = False) -> None:
        side, luck = BUY if self._random() < 0.5 else SELL, self._random()
        price = None if at_market else self._price(book, side, through)
        implied = self._implied_orders and luck < 0.25 and book.listing.kind == SPREAD and not at_market
        order = self.market.new_order(book, side, price, self._size(), implied=implied)
        if luck > 0.92 and not at_market:
            order = order._replace(size=1 + order.size // 8, reserve=order.size)
        elif luck > 0.87:
            order = order._replace(participant=_PARTICIPANTS[self._below(3)])
        self.market.submit(book, order)

    def _pick(self, book: Book) -> Order | None:
        orders = book.bids if self._random() < 0.5 else book.asks
        if not orders:
            return None
        order = orders[int(self._random() * len(orders))]
        if order.implied:
            # On the wire an implied order is known only by price and size, which name the first of equals.
            return next(o for o in orders if o.implied and (o.price, o.size) == (order.price, order.size))
        return order
