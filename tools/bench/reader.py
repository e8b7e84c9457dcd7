"""What a Python reader of shared memory costs: best prices, books, NumPy batches and single events.

An engine in this process fills a real segment first. Every result is checked against the simulated exchange.
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import islice, repeat
from pathlib import Path

from gtpd.client import Kind
from gtpd.shm.segment import Capacities
from gtpd.sim.feed import FeedSpec
from tests.support.readers import Writer
from tests.support.treadmill import Treadmill

ROUNDS = 7


def fill(folder: Path, events: int) -> tuple[Writer, Treadmill]:
    """A segment whose ring holds at least this many events, from the first."""
    mill = Treadmill(FeedSpec(instruments=50, depth=100), 30_000)
    writer = Writer(folder, capacities=Capacities(4096, 65536, 65536, 1 << (2 * events).bit_length() - 1, 8 << 20))
    for unit, writer.seq in mill.units():
        writer.engine.receive(0, unit, 1_700_000_000 * 10**9)
        if writer.seq >= events and 20_000 < writer.seq % len(mill.messages) < 29_000:
            return writer, mill
    raise AssertionError


def check(good: bool, what: str) -> None:
    if not good:
        sys.exit(f"wrong result: {what}")


def nanoseconds(read: Callable[[], object], calls: int) -> float:
    """A call's median cost, the loop around it included."""
    rounds = []
    for _ in range(ROUNDS):
        started = time.perf_counter_ns()
        for _ in repeat(None, calls):
            read()
        rounds.append((time.perf_counter_ns() - started) / calls)
    return statistics.median(rounds)


def measure_books(writer: Writer, mill: Treadmill) -> None:
    feed = writer.attach()
    key = max(mill.keys, key=lambda key: len(mill.book(key, writer.seq)["bids"]))
    watch, true = feed.watch(*key), mill.book(key, writer.seq)
    best = watch.bbo()
    found = [f"{best.bid:f}", f"{best.ask:f}", best.stale]
    check(found == [true["bids"][0]["price"], true["asks"][0]["price"], False], "best prices")
    check(watch.book(orders=True).to_json() == true, "the book")
    orders = sum(level["count"] for level in true["bids"] + true["asks"])
    print(f"reader: best bid and offer {nanoseconds(watch.bbo, 200_000):.0f} ns (target under 300)")
    print(f"reader: five levels a side {nanoseconds(lambda: watch.book(5), 2000) / 1000:.1f} us")
    print(f"reader: a book of {orders} orders {nanoseconds(lambda: watch.book(orders=True), 200) / 1000:.0f} us")


def batch_rate(writer: Writer, messages: bool) -> float:
    feed, count, total = writer.attach(from_start=True), 0, 0
    started = time.perf_counter()
    for batch in feed.batches(messages=messages, timeout=0):
        array = batch.array
        count += len(array)
        total += int(array["seq"].sum(dtype="u8", where=array["kind"] < Kind.GAP))
    seconds = time.perf_counter() - started
    check(total == writer.seq * (writer.seq + 1) // 2, "the sum of the sequence numbers")
    return count / seconds


def event_rate(writer: Writer, count: int) -> float:
    started = time.perf_counter()
    total = sum(event.seq for event in islice(writer.attach(from_start=True), 1, count + 1))
    seconds = time.perf_counter() - started
    check(total == count * (count + 1) // 2, "the sum of the sequence numbers")
    return count / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_100_000)
    events = parser.parse_args().events
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        writer, mill = fill(Path(folder), events)
        measure_books(writer, mill)
        for messages, note in ((False, "(target 20)"), (True, "with their messages")):
            rate = statistics.median(batch_rate(writer, messages) for _ in range(ROUNDS))
            print(f"reader: NumPy batches {rate / 1e6:.1f} million events/s {note}")
        print(f"reader: single events {event_rate(writer, min(events, 300_000)) / 1e6:.2f} million/s")


if __name__ == "__main__":
    main()
