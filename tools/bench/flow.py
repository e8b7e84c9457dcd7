"""A seeded order flow, the books it must end in, and its spelling in GTP, MITCH and Nasdaq's ITCH.

The orders rest first. Then, of every hundred messages, 44 add an order, 44 delete one picked at random from the whole
market, 5 reduce one in place, 4 move one to another price, and 3 are trades.
"""

import random
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from gtpd.client import open_segment
from gtpd.shm.segment import Segment
from gtpd.wire import load_dialect

ADD, DELETE, REDUCE, MOVE, TRADE = range(5)
WHOLE = 10**8
TICK = 10**6
MIDDLE = 20_000  # in ticks
START_NS = 1_634_281_200 * 10**9

# What happens, order id, book, 1 for a sell, price in ticks, size, and the price and size before.
Step = tuple[int, int, int, int, int, int, int, int]
Queues = dict[tuple[int, int, int], list[tuple[int, int]]]


def near_the_top(rng: random.Random) -> int:
    """Ticks from the middle. With 100 orders a side this makes about 33 levels."""
    return int(rng.expovariate(1 / 12)) % 1000


@dataclass
class Flow:
    books: int = 500
    resting: int = 100_000
    messages: int = 3_000_000
    distance: Callable[[random.Random], int] = near_the_top
    high_bit_ids: bool = False
    sides: int = 2
    steps: list[Step] = field(init=False, repr=False)
    queues: Queues = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._rng = random.Random(1)
        self._orders: dict[int, tuple[int, int, int, int]] = {}
        self._ids: list[int] = []
        self.steps = []
        while len(self.steps) < self.messages:
            self.steps.append(self._add() if len(self.steps) < self.resting else self._step(self._rng.random()))
        self.queues = defaultdict(list)
        for order_id, (book, sell, price, size) in self._orders.items():
            self.queues[book, sell, price].append((order_id, size))

    def _price(self, sell: int) -> int:
        return MIDDLE + (1 + self.distance(self._rng)) * (1 if sell else -1)

    def _add(self) -> Step:
        rng = self._rng
        order_id = len(self.steps) + 1 << 40 if self.high_bit_ids else rng.getrandbits(64) | 1
        sell = rng.randrange(self.sides)
        self._orders[order_id] = order = (rng.randrange(self.books), sell, self._price(sell), rng.randint(50, 5000))
        self._ids.append(order_id)
        return ADD, order_id, *order, 0, 0

    def _step(self, dice: float) -> Step:
        # The number of resting orders is held to its target.
        if dice < (0.445 if len(self._ids) < self.resting else 0.435):
            return self._add()
        place = self._rng.randrange(len(self._ids))
        order_id = self._ids[place]
        book, sell, price, size = self._orders[order_id]
        if dice < 0.88:
            self._ids[place] = self._ids[-1]
            self._ids.pop()
            del self._orders[order_id]
            return DELETE, order_id, book, sell, price, size, price, size
        if dice < 0.93 and size > 1:
            self._orders[order_id] = (book, sell, price, size - 1)
            return REDUCE, order_id, book, sell, price, size - 1, price, size
        if dice < 0.97:
            del self._orders[order_id]
            self._orders[order_id] = moved = (book, sell, self._price(sell), size)
            return MOVE, order_id, *moved, price, size
        return TRADE, len(self.steps), book, sell, price, size, 0, 0

    def check(self, segment: Segment) -> None:
        """Exits unless the segment holds exactly these books, queue by queue."""
        books = open_segment(segment).books(orders=True)
        found = {
            (book.instrument - 1, sell, level.raw_price // TICK): [(o.id, o.raw_size // WHOLE) for o in level.orders]
            for book in books
            for sell, levels in enumerate((book.bids, book.asks))
            for level in levels
        }
        ranked = all(
            [level.raw_price for level in levels] == sorted((level.raw_price for level in levels), reverse=not sell)
            for book in books
            for sell, levels in enumerate((book.bids, book.asks))
        )
        if found != self.queues or not ranked or segment.faults:
            raise SystemExit("wrong result: the books differ from the order flow's")

    def gtp(self) -> list[bytes]:
        encode, messages = load_dialect("gtp-lseg").encode, []
        for what, order_id, book, sell, price, size, old_price, old_size in self.steps:
            at = {"timestamp": START_NS, "instrument": book + 1, "venue": 1}
            now = {"price": price * TICK, "size": size * WHOLE}
            order = {"order_id": order_id, "side": "BS"[sell], "book_type": 3}
            before = {"previous_price": old_price * TICK, "previous_size": old_size * WHOLE}
            if what == ADD:
                messages.append(encode("add_order", **at, **order, **now))
            elif what == DELETE:
                messages.append(encode("delete_order", **at, **order, **before))
            elif what == TRADE:
                messages.append(encode("trade", **at, **now, trade_id=order_id))
            else:
                messages.append(encode("modify_order", **at, **order, **now, **before, flags=int(what == REDUCE)))
        return messages

    def mitch(self) -> list[bytes]:
        encode, messages = load_dialect("mitch").encode, []
        for what, order_id, book, sell, price, size, _, _ in self.steps:
            now = {"price": price * TICK, "size": size}
            if what == ADD:
                messages.append(encode("add_order", order_id=order_id, instrument=book + 1, side="BS"[sell], **now))
            elif what == DELETE:
                messages.append(encode("delete_order", order_id=order_id, instrument=book + 1))
            elif what == TRADE:
                messages.append(encode("trade", instrument=book + 1, trade_id=order_id, **now))
            else:
                messages.append(encode("modify_order", order_id=order_id, flags=int(what == REDUCE), **now))
        return messages

    def itch(self) -> bytes:
        """ITCH 5.0 with two-byte lengths. A move keeps its order's reference number."""
        messages = []
        for what, order_id, book, sell, price, size, _, _ in self.steps:
            head = struct.pack(">cH8x", b"ADXUP"[what : what + 1], book + 1)
            order = (order_id, b"BS"[sell : sell + 1], size, itch_symbol(book).ljust(8).encode(), price * 100)
            if what == ADD:
                body = struct.pack(">QcI8sI", *order)
            elif what == DELETE:
                body = struct.pack(">Q", order_id)
            elif what == REDUCE:
                body = struct.pack(">QI", order_id, 1)
            elif what == MOVE:
                body = struct.pack(">QQII", order_id, order_id, size, price * 100)
            else:
                body = struct.pack(">QcI8sIQ", 0, *order[1:], order_id)
            messages.append(struct.pack(">H", len(head + body)) + head + body)
        return b"".join(messages)


def itch_symbol(book: int) -> str:
    return f"S{book}"


def units(messages: list[bytes], most_bytes: int = 1472, first: int = 1) -> Iterator[tuple[int, bytes]]:
    """Each datagram, filled up to `most_bytes` but with one message at least, after its first sequence number."""
    start = 0
    while start < len(messages):
        end, size = start + 1, 8 + len(messages[start])
        while end < len(messages) and size + len(messages[end]) <= most_bytes and end - start < 255:
            size += len(messages[end])
            end += 1
        yield (
            first + start,
            struct.pack("<HBcI", size, end - start, b"H", first + start) + b"".join(messages[start:end]),
        )
        start = end
