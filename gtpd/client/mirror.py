"""A subscriber's copy of one book: a snapshot, and the events that came after it."""

from msgspec.structs import replace

from gtpd.client.book import NO_MARKET_ORDERS, Book, Level, Order
from gtpd.client.event import Event
from gtpd.client.prices import to_raw
from gtpd.shm.format import Flag, Kind, Style

BOOK_KINDS = frozenset({Kind.ADD, Kind.MODIFY, Kind.DELETE, Kind.CLEAR, Kind.TOP, Kind.ENTRY, Kind.BOOK})
Place = tuple[str, int | None]
"""A side and a price; None is where market orders wait."""


class OutOfStep(Exception):
    """An event does not fit the copy, which must be fetched again."""


class Mirror:
    def __init__(self, book: Book) -> None:
        """`book` is at full depth, with its orders."""
        self.base = book
        self.seq = book.seq
        self._staged: list[Event] | None = None
        self._levels: dict[Place, Level] = {}
        self._queues: dict[Place, list[Order]] = {}
        """Those that have changed since their levels were last built."""
        self._places: dict[int, Place] = {}
        self._venue_time = book.venue_time
        self._built: Book | None = book
        for side, levels, market in (("B", book.bids, book.bid_market), ("S", book.asks, book.ask_market)):
            self._levels |= {(side, level.raw_price): level for level in levels}
            if market != NO_MARKET_ORDERS:
                self._levels[side, None] = market
        for place, level in self._levels.items():
            self._places |= {order.id: place for order in level.orders}

    def apply(self, event: Event) -> None:
        """Takes any event of the book. One that the snapshot already holds is passed over."""
        if event.kind is Kind.ENTRY:
            return self._stage(event)
        if event.seq <= self.base.seq or (event.kind is Kind.TOP and event.dialect.mitch):
            return None
        if event.raw_flags & (Flag.SNAPSHOT | Flag.STALE | Flag.OLD):
            raise OutOfStep
        if event.kind in (Kind.ADD, Kind.MODIFY, Kind.DELETE):
            self._change_order(event)
        else:
            self._replace(event)
        self.seq, self._venue_time, self._built = event.seq, event.venue_time, None
        return None

    def book(self) -> Book:
        if self._built is None:
            for place, queue in self._queues.items():
                self._levels.pop(place, None)
                if queue:
                    self._levels[place] = Level.of(queue)
            self._queues.clear()
            sides: dict[str, list[Level]] = {"B": [], "S": []}
            for (side, price), level in self._levels.items():
                if price is not None:
                    sides[side].append(level)
            self._built = replace(
                self.base,
                bids=tuple(sorted(sides["B"], key=_price, reverse=True)),
                asks=tuple(sorted(sides["S"], key=_price)),
                bid_market=self._levels.get(("B", None), NO_MARKET_ORDERS),
                ask_market=self._levels.get(("S", None), NO_MARKET_ORDERS),
                seq=self.seq,
                venue_time=self._venue_time,
            )
        return self._built

    def _queue(self, place: Place) -> list[Order]:
        if place not in self._queues:
            self._queues[place] = list(self._levels[place].orders) if place in self._levels else []
        return self._queues[place]

    def _change_order(self, event: Event) -> None:
        if self.base.style is not Style.BY_ORDER:
            raise OutOfStep
        implied = event.id == 0 and not event.dialect.mitch
        if event.kind is Kind.ADD:
            if event.id in self._places and not implied:
                raise OutOfStep
            market = event.raw_flags & Flag.MARKET
            return self._enqueue((event.side, None if market else event.raw_price), _order(event, not market), event)
        place, index = self._find_implied(event) if implied else self._find(event)
        queue = self._queue(place)
        old = queue.pop(index)
        if event.kind is Kind.DELETE:
            self._places.pop(event.id, None)
            return None
        price = None if place[1] is None else event.raw_price
        new = replace(
            old, raw_price=price or 0, raw_size=event.raw_size, raw_yield=_yield(event, "yield", old.raw_yield)
        )
        if price == place[1] and event.raw_flags & Flag.KEEPS_PRIORITY:
            return queue.insert(index, new)
        return self._enqueue((place[0], price), new, event)

    def _enqueue(self, place: Place, order: Order, event: Event) -> None:
        queue = self._queue(place)
        index = len(queue)
        # Implied orders rank last at their price.
        while order.id and index and queue[index - 1].id == 0 and not event.dialect.mitch:
            index -= 1
        queue.insert(index, order)
        self._places[order.id] = place

    def _find(self, event: Event) -> tuple[Place, int]:
        if event.id not in self._places:
            raise OutOfStep
        place = self._places[event.id]
        return place, [order.id for order in self._queue(place)].index(event.id)

    def _find_implied(self, event: Event) -> tuple[Place, int]:
        fields = event.fields
        place = event.side, to_raw(f"{fields.get('previous_price', 0):f}")
        for index, order in enumerate(self._queue(place)):
            if order.id == 0 and order.size == fields.get("previous_size"):
                return place, index
        raise OutOfStep

    def _stage(self, event: Event) -> None:
        if event.side == "B" and "depth" in event.raw_fields:
            self._staged = []
        if self._staged is not None:
            self._staged.append(event)

    def _replace(self, event: Event) -> None:
        self._levels, self._queues, self._places = {}, {}, {}
        self.base = replace(self.base, more_depth=0)
        if event.kind is Kind.TOP:
            self._set_top(event)
        elif event.kind is Kind.BOOK:
            if self._staged is None:
                raise OutOfStep
            staged, self._staged = self._staged, None
            for entry in staged:
                self._set_entry(entry)

    def _set_top(self, event: Event) -> None:
        fields = event.fields
        self.base = replace(self.base, style=Style.BEST_ONLY, more_depth=fields.get("flags", 0) & 3)
        for side, name in (("B", "bid"), ("S", "ask")):
            price, size, market = (
                to_raw(f"{fields.get(f'{name}_{f}', 0):f}") for f in ("price", "size", "market_size")
            )
            if size:
                self._levels[side, price] = Level(price, size, None, _yield(event, f"{name}_yield"))
            if market:
                self._levels[side, None] = Level(0, market, None)

    def _set_entry(self, entry: Event) -> None:
        fields = entry.raw_fields
        by_price = "splits" in fields
        self.base = replace(self.base, style=Style.BY_PRICE if by_price else Style.BY_ORDER)
        if fields.get("depth") == 0:
            return
        place = entry.side, entry.raw_price
        if entry.raw_flags & (Flag.MARKET | Flag.OLD) or (by_price and place in self._levels):
            raise OutOfStep
        if by_price:
            self._levels[place] = Level(entry.raw_price, entry.raw_size, entry.id, _yield(entry, "yield"))
        else:
            self._queue(place).append(_order(entry, True))


def _price(level: Level) -> int:
    return level.raw_price


def _yield(event: Event, name: str, otherwise: int = 0) -> int:
    layout = event.dialect.layout_of(event.message)
    if layout is None or name not in layout.fields:
        return otherwise
    return to_raw(f"{event.fields.get(name, 0):f}")


def _order(event: Event, priced: bool) -> Order:
    fields = event.raw_fields
    details = fields.get("participant", ""), fields.get("rfq_id", ""), fields.get("order_type", 0)
    bond_yield = _yield(event, "yield") if fields.get("yield") else 0
    return Order(event.raw_price if priced else 0, event.raw_size, event.id, bond_yield, *details)
