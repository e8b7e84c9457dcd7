"""What a market tells its publisher."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from gtpd.sim.market.auction import Uncrossing
from gtpd.sim.market.book import Book, Order
from gtpd.sim.market.listings import Listing


class TradeType(IntEnum):
    REGULAR = 0
    AUCTION = 1
    CANCELLATION = 9
    CORRECTION = 11
    RFQ = 22


class Statistic(IntEnum):
    OPENING_PRICE = 2
    CLOSING_PRICE = 3
    HIGH_ON_BOOK = 4
    LOW_ON_BOOK = 5
    HIGH = 6
    LOW = 7
    HIGH_52_WEEK = 8
    LOW_52_WEEK = 9
    CLOSING_BID = 10
    CLOSING_ASK = 11
    STATIC_REFERENCE = 16
    DYNAMIC_REFERENCE = 17


class Trade(NamedTuple):
    trade_id: int
    listing: Listing
    price: int
    size: int
    trade_type: TradeType = TradeType.REGULAR
    auction_type: str = ""
    hidden: bool = False
    cross: bool = False


class Fill(NamedTuple):
    """What a trade does to one resting order. `after` is None when nothing of it is left."""

    before: Order
    after: Order | None
    size: int


@dataclass(slots=True)
class Totals:
    """Trades, volume, and turnover with eight decimals."""

    trades: int = 0
    volume: int = 0
    turnover: int = 0

    def add(self, price: int, size: int, sign: int = 1) -> None:
        self.trades += sign
        self.volume += sign * size
        self.turnover += sign * size * price


class Listener:
    """Hears a market. A book has already changed when its listener is told. The defaults ignore everything."""

    def system_event(self, code: str) -> None: ...

    def listed(self, listing: Listing) -> None: ...

    def status_changed(self, book: Book, reason: int) -> None: ...

    def added(self, book: Book, order: Order) -> None: ...

    def modified(self, book: Book, old: Order, new: Order) -> None: ...

    def deleted(self, book: Book, order: Order) -> None: ...

    def cleared(self, book: Book) -> None: ...

    def matching(self, book: Book, fills: list[Fill]) -> None:
        """An incoming order is about to take these fills; the book has not changed yet."""

    def executed(self, book: Book, fill: Fill, trade: Trade) -> None:
        """A resting order has traded. In an auction, `trade` is the bulk trade that `traded` has reported."""

    def traded(self, trade: Trade) -> None:
        """A trade that is not one visible order's: auction, hidden, cross, RFQ, cancellation or correction."""

    def totals_changed(self, listing: Listing, everything: Totals, on_book: Totals) -> None: ...

    def statistic_changed(self, listing: Listing, statistic: Statistic, price: int, size: int, source: str) -> None: ...

    def indicated(self, book: Book, uncrossing: Uncrossing, auction_type: str) -> None: ...

    def rfq_quoted(self, book: Book, rfq_id: str) -> None: ...
