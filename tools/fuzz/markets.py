"""Valid traffic to start from: short simulated days, and engines small enough to fill."""

from functools import cache

from gtpd.engine.engine import Engine, describe
from gtpd.shm.segment import Capacities, Segment
from gtpd.sim.feed import Feed, FeedSpec
from gtpd.wire import Dialect
from gtpd.wire.units import pack_unit

TINY = Capacities(max_books=2, max_orders=6, max_levels=4, ring_slots=4096, state_bytes=4096)
SMALL = Capacities(max_books=32, max_orders=2048, max_levels=2048, ring_slots=4096, state_bytes=1 << 16)


@cache
def day(dialect: str, service: str, messages: int = 30) -> Feed:
    feed = Feed(FeedSpec(dialect, service, instruments=2, depth=3))
    feed.publish(messages)
    return feed


def units(messages: list[bytes], first: int = 1, size: int = 5) -> list[bytes]:
    """With `first` 0 they are not numbered, as in a recovery."""
    return [pack_unit("H", first and first + at, messages[at : at + size]) for at in range(0, len(messages), size)]


def snapshot(feed: Feed) -> list[bytes]:
    """The messages that give every book its content, each book followed by its completion."""
    messages = []
    for book in filter(feed.publisher.has_book, feed.market.books):
        messages += feed.publisher.restate(book, *feed.journal.books.get(feed.sequence, book.key, ((), ())))
        if feed.dialect.mitch:
            where = {"sequence_number": feed.sequence, "instrument": book.key[0]}
            messages.append(feed.dialect.encode("snapshot_complete", **where))
        else:
            messages.append(feed.dialect.encode("complete"))
    return messages


def small_engine(dialect: Dialect, service: str = "l2i", capacities: Capacities = SMALL, **options: object) -> Engine:
    """The segment's description has no layouts, which would take most of a run to write and read."""
    segment = Segment.private(capacities, describe(Dialect(dialect.name, ()), "fuzz", service))
    return Engine(dialect, segment, service=service, buffer_bytes=1 << 17, **options)
