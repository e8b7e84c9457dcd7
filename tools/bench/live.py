"""Latency and highest rate through the real daemon, beside a bare C loop on the same kind of socket.

One compiled process sends prepared datagrams over loopback and reads shared memory; the receiver has the other core.
The daemon polls two lines, of which one sends, and holds 100,000 orders; its books are checked at the end. Receivers
take short turns, since a shared host changes speed within seconds, and a ratio is the median of those of each round.
"""

import argparse
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import numpy as np

from tools.bench.plot import plot_latencies
from tools.bench.rig import FLOOR, RECEIVER_CPU, SENDER_CPU, SLEEPING, SPINNING, Load, Receiver, Rig

PACED_RATE = 50_000
FULL_BYTES = 1472
PERCENTILES = (50, 99, 99.9)
Turn = Callable[[Receiver, int, int], np.ndarray | float | None]


def take_turns(rig: Rig, names: list[str], load: Load, rounds: int, turn: Turn) -> dict[str, list]:
    """Each receiver gets the whole load, a stretch at a time. `turn` sends one, and gives None if any was lost."""
    results: dict[str, list] = {name: [] for name in names}
    with ExitStack() as stack:
        receivers = {name: stack.enter_context(rig.receiver(name, load)) for name in names}
        for first, end in pairwise(load.count * number // rounds for number in range(rounds + 1)):
            for name, receiver in receivers.items():
                results[name].append(turn(receiver, first, end - first))
                if results[name][-1] is None:
                    raise SystemExit(f"{name} lost a datagram; raise net.core.rmem_max to 64 MiB, or idle the host")
        for receiver in receivers.values():
            receiver.check()
    return results


def report_latency(rig: Rig, rounds: int, plot: Path) -> None:
    load, path = Load.prepare(rig.folder / "paced", rounds * PACED_RATE // 4, 0), rig.folder / "latencies"

    def turn(receiver: Receiver, first: int, count: int) -> np.ndarray | None:
        return np.fromfile(path, np.uint32) / 1000 if receiver.send(first, count, PACED_RATE, path) else None

    runs = take_turns(rig, [FLOOR, SPINNING, SLEEPING], load, rounds, turn)
    figures = {name: np.array([np.percentile(run, PERCENTILES) for run in each]) for name, each in runs.items()}
    print(f"{'send to visible, us':20}" + "".join(f"{f'p{percentile}':>17}" for percentile in PERCENTILES))
    for name, each in figures.items():
        row = zip(np.median(each, axis=0), np.median(each / figures[FLOOR], axis=0), strict=True)
        print(f"{name:20}" + "".join(f"{us:9.2f} {ratio:6.2f}x" for us, ratio in row))
    print("targets, spinning: p50 1.25x or less, p99 1.5x or less")
    plot.parent.mkdir(exist_ok=True)
    plot.write_text(plot_latencies({name: np.concatenate(each) for name, each in runs.items()}))


def rate_held(rig: Rig, load: Load, rate: float) -> float:
    """Sends a new daemon the whole load without a pause: at that rate, and 5% slower each time until none is lost."""
    for slowings in range(20):
        with rig.receiver(SPINNING, load) as receiver:
            if reached := receiver.send(0, load.count, rate * 0.95**slowings):
                receiver.check()
                return reached
    raise SystemExit(f"wrong result: gtpd lost datagrams even at {rate * 0.95**slowings:,.0f} a second")


def report_rates(rig: Rig, rounds: int) -> None:
    print(f"{'a second, with no loss':24}{'bare loop':>12}{'gtpd':>12}{'share':>7}{'messages':>12}{'unbroken':>12}")
    for name, messages, most_bytes, burst in (
        ("small packets", 1_000_000, 0, False),
        ("full packets", 6_000_000, FULL_BYTES, False),
        ("full packets in bursts", 6_000_000, FULL_BYTES, True),
    ):
        load = Load.prepare(rig.folder / "flood", messages, most_bytes, burst)
        rates = take_turns(rig, [FLOOR, SPINNING], load, rounds, lambda receiver, *stretch: receiver.send(*stretch, 0))
        floors, ours = np.array(rates[FLOOR]), np.array(rates[SPINNING])
        rate = float(np.median(ours))
        figures = f"{np.median(floors):12,.0f}{rate:12,.0f}{np.median(ours / floors):7.0%}"
        in_messages = (each * messages / load.count for each in (rate, rate_held(rig, load, rate)))
        print(f"{name:24}{figures}" + "".join(f"{each:12,.0f}" for each in in_messages), flush=True)
    print("targets: 90% of the bare loop, where the sender limits both; 5 million messages a second in full packets")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--plot", type=Path, default=Path("build/latency.svg"), help="where to draw the latencies")
    parser.add_argument("--only", choices=("latency", "rate"))
    options = parser.parse_args()
    if SENDER_CPU == RECEIVER_CPU:
        raise SystemExit("the live benchmark needs two CPUs")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as name, tempfile.TemporaryDirectory() as programs:
        rig = Rig(Path(name), Path(programs))
        if options.only != "rate":
            report_latency(rig, options.rounds, options.plot)
        if options.only != "latency":
            report_rates(rig, options.rounds)


if __name__ == "__main__":
    main()
