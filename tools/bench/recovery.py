"""Time to live through the real daemon: after a 100-message gap, and after a late join to 500,000 resting orders.

The simulator runs in this process. What it spends on an answer is timed by serving the same request to a bare socket.
"""

import socket
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from gtpd.client import attach
from gtpd.client.feed import Feed
from gtpd.recovery.messages import Request
from gtpd.recovery.protocols import GtpScript
from gtpd.shm.format import State
from gtpd.sim.channel import ChannelSpec
from gtpd.sim.live import LiveExchange
from gtpd.sim.services.restating import prepare
from gtpd.sim.truth import Json, differences
from gtpd.wire.units import pack_unit
from tests.support.daemon import Daemon

GAP, GAP_RUNS, ORDERS, JOIN_RUNS = 100, 30, 500_000, 3
IDLE_SECONDS = 0.3  # Longer than the pause between a CompID's sessions.
SPEC = ChannelSpec(name="bench", instruments=500)


def seconds_until(condition: Callable[[], bool], began: float) -> float:
    while not condition():
        if time.perf_counter() - began > 60:
            raise SystemExit("the channel was not live after 60 s")
        time.sleep(0.0002)
    return time.perf_counter() - began


def live_at(feed: Feed, sequence: int) -> Callable[[], bool]:
    return lambda: (status := feed.status()).state is State.LIVE and status.next_seq == sequence + 1


def check(sim: LiveExchange, feed: Feed, true: list[Json]) -> None:
    seconds_until(lambda: not feed.status().stale_parts, time.perf_counter())
    problems = differences((book.to_json() for book in feed.books(orders=True)), true)
    if problems or sim.exchange.breaches:
        raise SystemExit(f"wrong result: {(problems or sim.exchange.breaches)[0]}")


def simulator_seconds(sim: LiveExchange, request: Request) -> tuple[float, int]:
    """One session with a client that throws the answer away; also the answer's size."""
    time.sleep(IDLE_SECONDS)
    script = GtpScript(sim.exchange.channels[SPEC.name].feed.dialect, SPEC.comp_id)
    buffer, size, began = bytearray(1 << 20), 0, time.perf_counter()
    with socket.create_connection(sim.gateways[SPEC.name]["replay" if request.count else "recovery"][0]) as gateway:
        gateway.sendall(pack_unit(SPEC.group, 0, [script.login()]))
        gateway.recv(100)
        gateway.sendall(pack_unit(SPEC.group, 0, [script.ask(request)]))
        while received := gateway.recv_into(buffer):
            size += received
    return time.perf_counter() - began, size


def gap(folder: Path) -> None:
    """From the heartbeat that reveals the gap until a reader sees `live` past it."""
    sim = LiveExchange([ChannelSpec(name=SPEC.name)])
    times = []
    with Daemon(folder, {"channel": sim.channel_tables(folder)}) as daemon, sim:
        feed = attach(SPEC.name, daemon.run_dir)
        feed.wait_live()
        for _ in range(GAP_RUNS):
            time.sleep(IDLE_SECONDS)
            with sim.paused() as exchange:
                lost = exchange.channels[SPEC.name].lose(GAP)
                exchange.channels[SPEC.name].heartbeat()
                true = exchange.channels[SPEC.name].feed.books()
                began = time.perf_counter()
            times.append(seconds_until(live_at(feed, lost[-1]), began))
            check(sim, feed, true)
        own = statistics.median(
            simulator_seconds(sim, Request(SPEC.name, 1, "replay", lost.start, len(lost)))[0] for _ in range(5)
        )
    print(
        f"{GAP}-message gap: live after {statistics.median(times) * 1e3:.1f} ms (median of {GAP_RUNS}; "
        f"worst {max(times) * 1e3:.1f} ms), of which the simulator takes {own * 1e3:.1f} ms"
    )


def late_join(folder: Path) -> None:
    """From the first datagram that a new daemon gets until a reader sees `live`."""
    times = []
    with LiveExchange([SPEC]) as sim:
        with sim.paused() as exchange:
            channel = exchange.channels[SPEC.name]
            channel.fill(ORDERS)
            prepare(channel.feed)
            true = channel.feed.books()
        own, size = simulator_seconds(sim, Request(SPEC.name, 1, "books"))
        for run in range(JOIN_RUNS):
            channel.a.up = channel.b.up = False
            with Daemon(folder / str(run), {"channel": sim.channel_tables(folder)}) as daemon:
                feed = attach(SPEC.name, daemon.run_dir)
                time.sleep(IDLE_SECONDS)
                with sim.paused():
                    channel.a.up = channel.b.up = True
                    channel.heartbeat()
                    began = time.perf_counter()
                times.append(seconds_until(live_at(feed, channel.feed.sequence), began))
                check(sim, feed, true)
    print(
        f"late join to {ORDERS:,} orders ({size / 1e6:.0f} MB): live after {statistics.median(times):.2f} s (median "
        f"of {JOIN_RUNS}; worst {max(times):.2f} s), of which the simulator takes {own:.2f} s"
    )


def main() -> None:
    for benchmark in (gap, late_join):
        with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
            benchmark(Path(folder))


if __name__ == "__main__":
    main()
