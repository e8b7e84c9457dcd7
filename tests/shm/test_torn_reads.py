"""The real daemon, two multicast channels on one UDP port, and a reader in another process."""

import mmap
import multiprocessing
import time

from gtpd.client import Book, attach, open_segment
from gtpd.shm.copies import ALL_LEVELS
from gtpd.shm.segment import Segment
from gtpd.sim.configuring import SMALL_CAPACITIES, line_tables
from gtpd.sim.feed import FeedSpec
from gtpd.sim.sender import Sender, multicast_lines
from tests.support.daemon import Daemon
from tests.support.namespace import in_namespace
from tests.support.treadmill import MESSAGES_A_UNIT, Treadmill
from tests.support.waiting import wait_for

SPECS = {
    "one": FeedSpec(group="H", seed=1, instruments=2, depth=60),
    "two": FeedSpec("gtp-milan", group="H", seed=2, instruments=2),
}
IN_FLIGHT = 32 * MESSAGES_A_UNIT  # Enough to keep a worker busy, and well within its socket's buffer.
DISTINCT_MOMENTS = 400


def send_flat_out(mills, run_dir, stop):
    flows = [
        (mill.units(), Sender(multicast_lines(number)), Segment.attach(run_dir / f"{name}.seg"))
        for number, (name, mill) in enumerate(mills.items())
    ]
    sent = [0] * len(flows)
    while not stop.value:
        before = sum(sent)
        for index, (units, sender, segment) in enumerate(flows):
            while sent[index] - segment["next_seq"] < IN_FLIGHT:
                unit, sent[index] = next(units)
                sender.send("a", unit)
                sender.send("b", unit)
                if sent[index] % (64 * MESSAGES_A_UNIT) < MESSAGES_A_UNIT:
                    break
        if sum(sent) == before:
            time.sleep(1e-5)


def is_true(mill, book, depth=None):
    true = mill.book(book.key, book.seq)
    return book.to_json() == true | {side: true[side][:depth] for side in ("bids", "asks")}


def best_is_true(mill, key, best):
    true = mill.book(key, best.seq)
    found = [[(f"{price:f}", f"{size:f}")] if size else [] for price, size in sides_of(best)]
    return found == [[(level["price"], level["size"]) for level in true[side][:1]] for side in ("bids", "asks")]


def sides_of(best):
    return (best.bid, best.bid_size), (best.ask, best.ask_size)


def check_reads(feed, mill, moments):
    """Reads in a burst and checks afterwards, so that as many reads as possible meet the writer at work."""
    key = max(mill.keys, key=lambda key: len(mill.market.book(key)["bids"]))
    best = feed.source.best(key)
    bests = [best() for _ in range(300)]
    books = [(feed.source.book(key, depth, True), depth) for depth in (3, ALL_LEVELS) * 5]
    for found in {repr(found): found for found in bests if not found.stale}.values():
        assert best_is_true(mill, key, found), f"{found} is torn"
    for book, depth in books:
        if not book.stale:
            assert is_true(mill, book, depth), f"{book!r} is torn"
            moments.add(book.seq)


def read_without_the_seqlock(feed, mill):
    """Whether books copied with no regard for their versions were all true."""
    source = feed.source.segment.memory
    copy = mmap.mmap(-1, len(source))
    copy.write(source)
    careless = Segment(copy, None)
    for index in range(careless["book_count"]):
        copy[careless["books_offset"] + 64 * index] &= 0xFE
    books = [book for book in open_segment(careless).books(orders=True) if not book.stale]
    return all(is_true(mill, book) for book in books)


@in_namespace
def test_a_reader_never_sees_a_torn_book_while_the_writer_runs_flat_out(tmp_path):
    mills = {name: Treadmill(spec, 2000) for name, spec in SPECS.items()}
    channels = [
        {"name": name, "dialect": spec.dialect, "service": "l2i", "heartbeat_seconds": 60}
        | line_tables(multicast_lines(number))
        | SMALL_CAPACITIES
        for number, (name, spec) in enumerate(SPECS.items())
    ]
    assert len({line.port for number in (0, 1) for line in multicast_lines(number).values()}) == 1
    forking = multiprocessing.get_context("fork")
    stop = forking.RawValue("b")
    with Daemon(tmp_path, {"channel": channels}) as daemon:
        sender = forking.Process(target=send_flat_out, args=(mills, daemon.run_dir, stop))
        sender.start()
        try:
            feeds = {name: attach(name, daemon.run_dir) for name in mills}
            moments = {name: set() for name in mills}
            deadline = time.monotonic() + 80
            while min(map(len, moments.values())) < DISTINCT_MOMENTS:
                assert time.monotonic() < deadline, daemon.status()
                for name, feed in feeds.items():
                    check_reads(feed, mills[name], moments[name])
            wait_for(lambda: not read_without_the_seqlock(feeds["one"], mills["one"]), "the check to catch a torn book")
            for name, feed in feeds.items():
                assert wait_for(lambda feed=feed, name=name: asked_copy_is_true(feed, mills[name]))
        finally:
            stop.value = 1
            sender.join()
        assert [(c["gaps"], c["state"]) for c in daemon.status()["channels"]] == [(0, "live")] * 2


def asked_copy_is_true(feed, mill):
    """The fallback for a book that never holds still: the worker makes the copy."""
    key = mill.keys[0]
    book = Book.from_copy(feed.source._busy_copy(key, ALL_LEVELS, True), "H")
    assert book.stale or is_true(mill, book)
    return feed.source.asked and not book.stale
