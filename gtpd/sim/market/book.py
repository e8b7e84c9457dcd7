"""An order book whose sides are immutable tuples, so that keeping every past state costs one reference."""

from bisect import bisect_left
from typing import NamedTuple

from gtpd.sim.market.listings import Listing

BUY, SELL = "B", "S"
MARKET_RANK = -(2**63)

BookKey = tuple[int, int, int]
"""Instrument, venue and book type."""


class Order(NamedTuple):
    """A resting order. The first three fields are its priority, so a side is a sorted tuple of these."""

    rank: int
    implied: bool
    arrival: int
    order_id: int
    side: str
    price: int
    size: int
    reserve: int = 0
    participant: str = ""
    rfq_id: str = ""

    @property
    def at_market(self) -> bool:
        return self.rank == MARKET_RANK


Side = tuple[Order, ...]


def rank_of(side: str, price: int | None) -> int:
    """Lower is better. A price of None is a market order, which ranks ahead of every limit."""
    if price is None:
        return MARKET_RANK
    return -price if side == BUY else price


def opposite(side: str) -> str:
    return SELL if side == BUY else BUY


class Book:
    """The orders of one listing and book type, best first, and its trading status."""

    __slots__ = ("asks", "bids", "book_type", "key", "listing", "orders_seen", "status")

    def __init__(self, listing: Listing, book_type: int) -> None:
        self.listing = listing
        self.book_type = book_type
        self.key: BookKey = (listing.instrument, listing.venue, book_type)
        self.bids: Side = ()
        self.asks: Side = ()
        self.status = ""
        self.orders_seen = 0

    def side(self, side: str) -> Side:
        return self.bids if side == BUY else self.asks

    def swap(self, old: Order | None, new: Order | None) -> None:
        """Take `old` out and put `new` where its priority belongs."""
        order = old or new
        assert order is not None
        orders = list(self.side(order.side))
        if old is not None:
            del orders[bisect_left(orders, old)]
        if new is not None:
            orders.insert(bisect_left(orders, new), new)
        if order.side == BUY:
            self.bids = tuple(orders)
        else:
            self.asks = tuple(orders)
