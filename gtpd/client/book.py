"""A book as it stood at one sequence number, and its JSON."""

from collections.abc import Iterable
from decimal import Decimal
from enum import IntEnum
from itertools import zip_longest
from typing import Any

import msgspec
from msgspec.structs import replace

from gtpd.client import unpack
from gtpd.client.prices import Priced, to_decimal, to_raw
from gtpd.shm.bbo import Bbo
from gtpd.shm.copies import HEAD, LEVEL, ORDER, UNREADABLE, Key
from gtpd.shm.format import Style
from gtpd.text import decimal_string, printable

Json = dict[str, Any]


class BookType(IntEnum):
    FIRM_QUOTE = 1
    OFF_BOOK = 2
    ELECTRONIC = 3
    PRIVATE_RFQ = 4


class Order(Priced, frozen=True, gc=False):
    """A resting order. Implied orders have id 0, and market orders price 0."""

    id: int
    raw_yield: int = 0
    participant: str = ""
    rfq_id: str = ""
    order_type: int = 0

    @property
    def bond_yield(self) -> Decimal | None:
        return to_decimal(self.raw_yield) if self.raw_yield else None

    def __repr__(self) -> str:
        extras = "".join(f", {printable(text)}" for text in (self.participant, self.rfq_id) if text)
        return f"<Order {self.id}: {self}{extras}>"

    def to_json(self, details: bool = False) -> Json:
        shown: Json = {"order_id": str(self.id), "size": decimal_string(self.raw_size)}
        if details:
            bond_yield = self.raw_yield and decimal_string(self.raw_yield)
            extras = {"yield": bond_yield, "participant": self.participant, "rfq_id": self.rfq_id}
            shown |= {name: value for name, value in (extras | {"order_type": self.order_type}).items() if value}
        return shown

    @classmethod
    def from_json(cls, order: Json, raw_price: int) -> "Order":
        extras = order.get("participant", ""), order.get("rfq_id", ""), order.get("order_type", 0)
        return cls(raw_price, to_raw(order["size"]), int(order["order_id"]), to_raw(order.get("yield", "0")), *extras)


class Level(Priced, frozen=True, gc=False):
    """One price. `count` is None on level 1. `orders` are in priority order, and empty unless they were asked for."""

    count: int | None
    raw_yield: int = 0
    orders: tuple[Order, ...] = ()

    @classmethod
    def of(cls, orders: Iterable[Order]) -> "Level":
        queue = tuple(orders)
        return cls(queue[0].raw_price, sum(order.raw_size for order in queue), len(queue), queue[0].raw_yield, queue)

    @property
    def bond_yield(self) -> Decimal | None:
        return to_decimal(self.raw_yield) if self.raw_yield else None

    def __repr__(self) -> str:
        return f"<Level {self}>" if self.count is None else f"<Level {self} in {self.count}>"

    def to_json(self, details: bool = False) -> Json:
        shown: Json = {"price": decimal_string(self.raw_price), "size": decimal_string(self.raw_size)}
        if self.count is not None:
            shown["count"] = self.count
        if details and self.raw_yield:
            shown["yield"] = decimal_string(self.raw_yield)
        if self.orders:
            shown["orders"] = [order.to_json(details) for order in self.orders]
        return shown

    @classmethod
    def from_json(cls, level: Json) -> "Level":
        price = to_raw(level["price"])
        orders = tuple(Order.from_json(order, price) for order in level.get("orders", ()))
        return cls(price, to_raw(level["size"]), level.get("count"), to_raw(level.get("yield", "0")), orders)


NO_MARKET_ORDERS = Level(0, 0, 0)


class Book(msgspec.Struct, frozen=True, gc=False):
    """One book as of message `seq`, best prices first. It is right unless `stale`, and it never changes."""

    instrument: int
    venue: int
    book_type: int
    bids: tuple[Level, ...] = ()
    asks: tuple[Level, ...] = ()
    bid_market: Level = NO_MARKET_ORDERS
    ask_market: Level = NO_MARKET_ORDERS
    stale: bool = True
    seq: int = 0
    epoch: int = 0
    venue_time: int = 0
    style: Style = Style.BY_ORDER
    more_depth: int = 0
    """On level 1: bit 0 is set if there are prices behind the bid, and bit 1 behind the ask."""
    group: str = ""
    name: str = ""
    unreadable: bool = False
    """It shows no levels because its writer stopped in the middle of a change, or would not hold still."""

    @property
    def key(self) -> Key:
        return self.instrument, self.venue, self.book_type

    @property
    def empty(self) -> bool:
        return not (self.bids or self.asks or self.bid_market.raw_size or self.ask_market.raw_size)

    @property
    def bid_market_size(self) -> Decimal:
        return self.bid_market.size

    @property
    def ask_market_size(self) -> Decimal:
        return self.ask_market.size

    @property
    def bbo(self) -> Bbo:
        bid, ask = ((side[0].raw_price, side[0].raw_size) if side else None for side in (self.bids, self.asks))
        return Bbo(bid, ask, self.seq, self.epoch, self.stale)

    def by_rfq(self) -> dict[str, "Book"]:
        """A private RFQ book, read with its orders, as one book for each RFQ id."""
        levels = (*self.bids, *self.asks, self.bid_market, self.ask_market)
        rfq_ids = sorted({order.rfq_id for level in levels for order in level.orders})
        return {rfq_id: self._only(rfq_id) for rfq_id in rfq_ids}

    def _only(self, rfq_id: str) -> "Book":
        def kept(*levels: Level) -> tuple[Level, ...]:
            queues = ([order for order in level.orders if order.rfq_id == rfq_id] for level in levels)
            return tuple(Level.of(queue) for queue in queues if queue)

        bid_market, ask_market = ((*kept(level), NO_MARKET_ORDERS)[0] for level in (self.bid_market, self.ask_market))
        return replace(self, bids=kept(*self.bids), asks=kept(*self.asks), bid_market=bid_market, ask_market=ask_market)

    def __repr__(self) -> str:
        bid, ask = (f"{side[0]} ({len(side)} levels)" if side else "none" for side in (self.bids, self.asks))
        return f"<Book {self._title()}: {bid} / {ask}>"

    def __str__(self) -> str:
        rows = zip_longest(map(str, self.bids), map(str, self.asks), fillvalue="")
        market = [f"{level.size:f} @ market" if level.raw_size else "" for level in (self.bid_market, self.ask_market)]
        ladder = [f"{bid:>28} | {ask}".rstrip() for bid, ask in (market, *rows) if bid or ask]
        return "\n".join([self._title(), *ladder])

    def _title(self) -> str:
        name = f"{printable(self.name)} " if self.name else ""
        stale = ", STALE" if self.stale else ""
        return f"{name}{self.instrument}, venue {self.venue}, type {self.book_type}, seq {self.seq}{stale}"

    def to_json(self, details: bool = False) -> Json:
        """A line of `gtpd books --json`. With `details`, also everything else that the book holds."""
        shown: Json = {"group": self.group, "instrument": str(self.instrument), "venue": self.venue}
        shown |= {"book_type": self.book_type, "stale": self.stale}
        for side, market, levels in (("bid", self.bid_market, self.bids), ("ask", self.ask_market, self.asks)):
            shown[f"{side}_market_size"] = decimal_string(market.raw_size)
            shown[f"{side}s"] = [level.to_json(details) for level in levels]
            if details and market != NO_MARKET_ORDERS:
                shown[f"{side}_market"] = market.to_json(details)
        if details:
            shown |= {"seq": self.seq, "epoch": self.epoch, "venue_time": str(self.venue_time)}
            shown |= {"style": self.style.name.lower(), "more_depth": self.more_depth, "name": self.name}
        if self.unreadable:
            shown["unreadable"] = True
        return shown

    @classmethod
    def from_json(cls, book: Json) -> "Book":
        """The reverse of `to_json(details=True)`."""
        bids, asks = (tuple(map(Level.from_json, book[side])) for side in ("bids", "asks"))
        markets = {side: Level.from_json(book[side]) for side in ("bid_market", "ask_market") if side in book}
        plain = {
            name: book[name]
            for name in ("stale", "seq", "epoch", "more_depth", "group", "name", "unreadable")
            if name in book
        }
        converted: Json = {"venue_time": int(book["venue_time"]), "style": Style[book["style"].upper()]} | markets
        return cls(int(book["instrument"]), book["venue"], book["book_type"], bids, asks, **plain, **converted)

    @classmethod
    def from_copy(cls, copy: bytes, group: str) -> "Book":
        """From the bytes that `BooksReader.copy` gives."""
        instrument, venue_time, epoch, seq, venue, book_type, style, stale, more_depth, *counts = HEAD.unpack_from(copy)
        style = Style(min(style, Style.BEST_ONLY))
        bids, offset = _side(copy, HEAD.size, counts[0], style)
        asks, _ = _side(copy, offset, counts[1], style)
        sides = bids[1:], asks[1:], bids[0], asks[0]
        when, rest = (bool(stale), seq, epoch, venue_time), (style, more_depth, group)
        return cls(instrument, venue, book_type, *sides, *when, *rest, unreadable=stale == UNREADABLE)


def _side(copy: bytes, offset: int, levels: int, style: Style) -> tuple[tuple[Level, ...], int]:
    """The market level and the price levels, and where the next side starts."""
    side = []
    for _ in range(levels):
        price, size, bond_yield, count, orders = LEVEL.unpack_from(copy, offset)
        start = offset + LEVEL.size
        offset = start + orders * ORDER.size
        queue = unpack.orders(Order, copy[start:offset], price) if orders and style is Style.BY_ORDER else ()
        side.append(Level(price, size, None if style is Style.BEST_ONLY else count, bond_yield, queue))
    if not side or not (side[0].raw_size or side[0].orders):
        side[:1] = [NO_MARKET_ORDERS]
    return tuple(side), offset
