"""One engine on a clock of the test's own, with a reader of its segment, and short ways to write GTP messages."""

from gtpd.client import open_segment
from gtpd.engine.engine import Engine, describe
from gtpd.shm.format import Flag, Kind
from gtpd.shm.segment import Capacities, Segment
from gtpd.wire import load_dialect
from gtpd.wire.units import pack_unit

A, B = 0, 1
MS = 1_000_000
WHOLE = 10**8
START_NS = 1_634_281_200 * 10**9  # 15 October 2021, 09:00 in Rome
SMALL = {"max_books": 64, "max_orders": 4096, "max_levels": 4096, "ring_slots": 65536, "state_bytes": 1 << 20}
LSEG, MILAN, MITCH = (load_dialect(name) for name in ("gtp-lseg", "gtp-milan", "mitch"))
BOOK = {"instrument": 7, "venue": 1, "book_type": 3}


class Channel:
    def __init__(self, dialect=LSEG, service="l2i", capacities=None, **options):
        segment = Segment.private(Capacities(**SMALL | (capacities or {})), describe(dialect, "test", service))
        self.engine = Engine(dialect, segment, service=service, **{"buffer_bytes": 1 << 20} | options)
        self.segment = segment
        self.feed = open_segment(segment)
        self.now = START_NS
        self.next_seq = 1
        self._events = []

    def receive(self, line, datagram):
        self.now += 1000
        self.engine.receive(line, datagram, self.now)

    def send(self, *messages):
        """The next messages in sequence, on line A."""
        for start in range(0, len(messages), 200):
            self.receive(A, pack_unit("H", self.next_seq + start, messages[start : start + 200]))
        self.next_seq += len(messages)

    def wait(self, nanoseconds):
        self.now += nanoseconds
        self.engine.tick(self.now)

    @property
    def state(self):
        return self.segment.state.name.lower()

    @property
    def events(self):
        self._events += self.feed.events(timeout=0)
        return [event for event in self._events if event.kind != Kind.STATE]

    @property
    def trace(self):
        """A message is its sequence number; a gap is ("gap", first, count); a reset is "reset"."""
        notices = {Kind.GAP: lambda event: ("gap", event.seq, event.id), Kind.RESET: lambda event: "reset"}
        return [
            notices.get(event.kind, lambda event: event.seq)(event)
            for event in self.events
            if event.kind != Kind.RESTATE and not event.flags & (Flag.DERIVED | Flag.SNAPSHOT)
        ]

    def books(self):
        return [book.to_json() for book in self.feed.books(orders=True)]

    def queue(self, side="bids"):
        """The one book's side as [(price, [(order id, size), ...]), ...], in whole numbers."""
        levels = [level for book in self.books() for level in book[side]]
        return [(int(lv["price"]), [(int(o["order_id"]), int(o["size"])) for o in lv["orders"]]) for lv in levels]


def packet(first, count, day=0, group="H"):
    """Messages that leave the books alone. Another `day` gives other bytes under the same numbers."""
    stamps = range(day * 10**10 + first, day * 10**10 + first + count)
    return pack_unit(group, first, [LSEG.encode("system_event", timestamp=stamp, event_code="O") for stamp in stamps])


def heartbeat(next_seq):
    return packet(next_seq, 0)


def add(order_id, price, size, side="B", dialect=LSEG, **more):
    fields = {"order_id": order_id, "side": side, "price": price * WHOLE, "size": size * WHOLE}
    return dialect.encode("add_order", **BOOK | fields | more)


def modify(order_id, was, price, size, keeps_priority=False, side="B", dialect=LSEG, **more):
    fields = {"order_id": order_id, "side": side, "price": price * WHOLE, "size": size * WHOLE}
    before = {"previous_price": was[0] * WHOLE, "previous_size": was[1] * WHOLE, "flags": int(keeps_priority)}
    return dialect.encode("modify_order", **BOOK | fields | before | more)


def delete(order_id, was, side="B", dialect=LSEG, **more):
    fields = {"order_id": order_id, "side": side, "previous_price": was[0] * WHOLE, "previous_size": was[1] * WHOLE}
    return dialect.encode("delete_order", **BOOK | fields | more)


def trade(trade_id, price=10, size=1, **more):
    fields = {"instrument": 7, "venue": 1, "trade_id": trade_id, "price": price * WHOLE, "size": size * WHOLE}
    return LSEG.encode("trade", **fields | more)


def cut(message, length):
    """A GTP message of an older release, which stops after `length` bytes."""
    return length.to_bytes(2, "little") + message[2:length]
