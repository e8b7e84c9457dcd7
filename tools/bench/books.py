"""Capture to books on one core: beside the C++ peer, with ring and both lines, on hard shapes, and in other dialects.

The rows take turns, so that a noisy neighbour touches all alike, and each gives its median. A run's time includes
reading the file from the page cache and the first touch of all memory. Every run's books are checked.
"""

import argparse
import gc
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from heapq import merge
from pathlib import Path
from typing import Any

import psutil

from gtpd.capture.playback import Playback
from gtpd.capture.writer import writer_for
from gtpd.client import open_segment
from gtpd.shm.segment import Segment
from gtpd.sim.feed import Feed, FeedSpec
from gtpd.sim.truth import differences
from tools.bench.flow import START_NS, TICK, Flow, itch_symbol, units

LINES = (("239.192.0.1", 60200), ("239.192.1.1", 60200))
PACKINGS = (1472, 1100)
STEP_DATAGRAMS = 16


@dataclass
class Row:
    name: str
    messages: int
    run: Callable[[], Any]
    check: Callable[[Any], None]
    target: str = ""
    costs: list[float] = field(default_factory=list)
    memory_mib: float = 0

    def measure(self) -> None:
        gc.collect()
        before = psutil.Process().memory_info().rss
        began = time.perf_counter_ns()
        result = self.run()
        self.costs.append((time.perf_counter_ns() - began) / self.messages)
        self.memory_mib = max(self.memory_mib, (psutil.Process().memory_info().rss - before) / 2**20)
        self.check(result)

    @property
    def cost(self) -> float:
        return statistics.median(self.costs)


def write_capture(path: Path, messages: list[bytes], b_lags_by: int | None = None) -> Path:
    """A message a microsecond. With line B, the two are packed differently and A loses one datagram in a hundred."""
    lines = [[(first + unit[2], 0, unit) for first, unit in units(messages, PACKINGS[0])]]
    if b_lags_by is not None:
        del lines[0][99::100]
        lines.append([(first + unit[2] + b_lags_by, 1, unit) for first, unit in units(messages, PACKINGS[1])])
    with path.open("wb") as file:
        writer = writer_for(path, file)
        for microseconds, line, unit in merge(*lines):
            writer.write(START_NS + microseconds * 1000, LINES[line], unit)
    return path


def player(path: Path, **settings: Any) -> Callable[[], Playback]:
    def play() -> Playback:
        with Playback(path, **{"events": False} | settings) as playback:
            return playback.run()

    return play


def segment_of(playback: Playback) -> Segment:
    return playback.channels[0].segment


def flow_row(name: str, flow: Flow, path: Path, target: str = "", **settings: Any) -> Row:
    return Row(name, flow.messages, player(path, **settings), lambda done: flow.check(segment_of(done)), target)


def peer_row(flow: Flow) -> Row:
    from itchcpp.book import BookManager

    stream = flow.itch()

    def run() -> Any:
        manager = BookManager()
        manager.process_stream(stream)
        return manager

    def check(manager: Any) -> None:
        """It shows only the best prices."""
        best: dict[tuple[int, int], int] = {}
        for book, sell, price in flow.queues:
            best[book, sell] = (min if sell else max)(best.get((book, sell), price), price)
        for (book, sell), price in best.items():
            top = manager.book_for_symbol(itch_symbol(book)).bbo()
            found = (top.ask_price, top.ask_shares) if sell else (top.bid_price, top.bid_shares)
            if (round(found[0] * 10**8 / TICK), found[1]) != (price, sum(s for _, s in flow.queues[book, sell, price])):
                raise SystemExit("wrong result: itchcpp's best prices differ from the order flow's")

    return Row("itchcpp BookManager, from memory", flow.messages, run, check, "3x or more")


def main_rows(folder: Path, messages: int) -> list[Row]:
    flow = Flow(messages=messages)
    gtp = flow.gtp()
    one = write_capture(folder / "one.pcap", gtp)
    behind, level = (write_capture(folder / f"two{lag}.pcap", gtp, lag) for lag in (50, 0))
    return [
        flow_row("500 books, 100,000 orders", flow, one),
        peer_row(flow),
        flow_row("ring and both lines, B 50 us behind", flow, behind, "1.4x or less", events=True),
        flow_row("ring and both lines, neck and neck", flow, level, "1.4x or less", events=True),
        flow_row("MITCH", flow, write_capture(folder / "mitch.pcap", flow.mitch()), dialect="mitch"),
    ]


def shape_rows(folder: Path, messages: int) -> list[Row]:
    shapes = {
        "5,000 books, 1,000,000 orders": Flow(5000, 1_000_000, messages + 1_000_000),
        "one book, 10,000 levels": Flow(1, 20_000, messages, lambda rng: rng.randrange(12_600), sides=1),
        "10,000 orders at one price": Flow(1, 10_000, messages, lambda rng: 0, sides=1),
        "ids that differ only in high bits": Flow(messages=messages, high_bit_ids=True),
    }
    rows = []
    for number, (name, flow) in enumerate(shapes.items()):
        rows.append(flow_row(name, flow, write_capture(folder / f"shape{number}.pcap", flow.gtp()), "2.5x or less"))
        flow.steps.clear()
    return rows


def snapshot_row(folder: Path, service: str, messages: int) -> Row:
    """A stretch of the simulated market. These services replace whole books, so repeating it ends in the same ones."""
    feed = Feed(FeedSpec(dialect="gtp-milan", service=service, instruments=500))
    feed.publish(100_000)
    stream = feed.messages() * max(1, messages // feed.sequence)
    path = write_capture(folder / f"{service}.pcap", stream)

    def check(playback: Playback) -> None:
        books = [book.to_json() for book in open_segment(segment_of(playback)).books(orders=True)]
        if wrong := differences(books, feed.books()):
            raise SystemExit(f"wrong result: {wrong[0]}")

    return Row(service, len(stream), player(path, dialect="gtp-milan"), check)


def longest_step_us(path: Path) -> tuple[float, float]:
    """The median and the longest time for a few datagrams, while a spinning worker's tables would be growing."""
    steps = []
    with Playback(path, events=False) as playback:
        playback.step(STEP_DATAGRAMS)
        playback.channels[0].engine.touch_memory()
        more = True
        while more:
            began = time.thread_time_ns()
            more = playback.step(STEP_DATAGRAMS)
            steps.append((time.thread_time_ns() - began) / 1000)
    return statistics.median(steps), max(steps[:-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=6_000_000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = main_rows(folder, options.messages) + shape_rows(folder, options.messages // 2)
        rows += [snapshot_row(folder, service, options.messages // 2) for service in ("l1", "mbo", "mbp")]
        gc.freeze()
        for _ in range(options.rounds):
            for row in rows:
                row.measure()
        print(f"{'books':36} {'ns':>6} {'M/s':>6} {'cost':>6} {'MiB':>5}  target")
        for row in rows:
            figures = f"{row.cost:6.1f} {1000 / row.cost:6.1f} {row.cost / rows[0].cost:5.2f}x {row.memory_mib:5.0f}"
            print(f"{row.name:36} {figures}  {row.target}")
        median, longest = longest_step_us(folder / "shape0.pcap")
        print(f"{STEP_DATAGRAMS} datagrams on the way to 1,000,000 orders: {median:.0f} us, at most {longest:.0f} us")


if __name__ == "__main__":
    main()
