"""Latency and highest rate through the real daemon, beside a bare C loop on the same kind of socket.

One compiled process sends prepared datagrams over loopback and reads shared memory; the receiver has the other core.
The daemon listens on two lines and holds 100,000 resting orders. Its books are checked after every run.
"""

import argparse
import os
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

import gtpd.shm
from gtpd.shm.format import HEADER_BYTES
from gtpd.shm.segment import Capacities, Segment
from tests.support.daemon import Daemon, free_port
from tests.support.waiting import wait_for
from tools.bench.flow import Flow, units
from tools.bench.plot import plot_latencies

PACED_RATE = 50_000
BUFFER_BYTES = 4 << 20
PERCENTILES = (50, 99, 99.9)
SENDER_CPU, RECEIVER_CPU = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
FLOOR, SPINNING, SLEEPING = "bare C loop", "gtpd, spinning", "gtpd, sleeping"


@dataclass
class Load:
    """A file of datagrams: `preamble` full ones that make the books, then the `count` that are measured."""

    flow: Flow
    path: Path
    preamble: int
    count: int

    @classmethod
    def prepare(cls, path: Path, messages: int, most_bytes: int) -> "Load":
        flow = Flow(messages=100_000 + messages)
        stream = flow.gtp()
        preamble = [unit for _, unit in units(stream[: flow.resting])]
        measured = [unit for _, unit in units(stream[flow.resting :], most_bytes, flow.resting + 1)]
        path.write_bytes(b"".join(preamble + measured))
        return cls(flow, path, len(preamble), len(measured))


class Bench:
    """`folder` is in memory, where a host may forbid programs."""

    def __init__(self, folder: Path, programs: Path) -> None:
        self.folder = folder
        self.program = programs / "load"
        source, headers = Path(__file__).with_name("load.c"), Path(gtpd.shm.__file__).parent
        subprocess.run([os.environ.get("CC", "cc"), "-O2", "-I", headers, "-o", self.program, source], check=True)

    def run(self, receiver: str, load: Load, rate: float, latencies: Path | None = None) -> float | None:
        """Datagrams a second, or None if one was lost."""
        port = free_port()
        with self._floor(port) if receiver == FLOOR else self._daemon(port, receiver == SPINNING) as shared:
            command = [self.program, "send", port, shared, SENDER_CPU, load.path]
            if not self._send([*command, 0, load.preamble, 20_000, "-"]):
                return None
            elapsed = self._send([*command, load.preamble, load.count, rate, latencies or "-"])
            if elapsed and receiver != FLOOR:
                load.flow.check(Segment.attach(shared))
            return load.count * 1e9 / elapsed if elapsed else None

    def latencies(self, receiver: str, load: Load) -> np.ndarray:
        path = self.folder / "latencies"
        if not self.run(receiver, load, PACED_RATE, path):
            raise SystemExit(f"wrong result: {receiver} lost a paced datagram")
        return np.fromfile(path, np.uint32) / 1000

    def highest_rate(self, receiver: str, load: Load, limit: float = 0) -> float:
        """Flat out, and then 5% slower each time until nothing is lost."""
        rate = 0.0
        while not (reached := self.run(receiver, load, rate)):
            rate = 0.95 * (rate or limit or 1_000_000)
        return reached

    @staticmethod
    def _send(command: list[object]) -> int:
        printed = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout.strip()
        return 0 if printed == "lost" else int(printed)

    @contextmanager
    def _floor(self, port: int) -> Iterator[Path]:
        shared = self.folder / "floor"
        shared.write_bytes(bytes(HEADER_BYTES))
        with subprocess.Popen(
            list(map(str, [self.program, "floor", port, shared, RECEIVER_CPU, BUFFER_BYTES]))
        ) as loop:
            try:
                wait_for(lambda: any(shared.read_bytes()), "the bare loop")
                yield shared
            finally:
                loop.kill()

    @contextmanager
    def _daemon(self, port: int, spin: bool) -> Iterator[Path]:
        lines = {"line_a": {"address": f"127.0.0.1:{port}"}, "line_b": {"address": f"127.0.0.1:{free_port()}"}}
        keys = {"cpu": RECEIVER_CPU, "spin": spin, "receive_buffer_bytes": BUFFER_BYTES, "heartbeat_seconds": 60}
        channel = {"name": "bench", "dialect": "gtp-lseg", "service": "l2i"} | lines | keys | asdict(Capacities())
        with tempfile.TemporaryDirectory(dir=self.folder) as name, Daemon(Path(name), {"channel": [channel]}) as daemon:
            yield daemon.run_dir / "bench.seg"


def report_latency(bench: Bench, rounds: int, plot: Path) -> None:
    load = Load.prepare(bench.folder / "paced", 150_000, 0)
    runs: dict[str, list[np.ndarray]] = {FLOOR: [], SPINNING: [], SLEEPING: []}
    for _ in range(rounds):
        for receiver, samples in runs.items():
            samples.append(bench.latencies(receiver, load))
    figures = {
        name: np.median([np.percentile(run, PERCENTILES) for run in each], axis=0) for name, each in runs.items()
    }
    print(f"{'send to visible, us':20}" + "".join(f"{f'p{percentile}':>17}" for percentile in PERCENTILES))
    for name, row in figures.items():
        print(
            f"{name:20}" + "".join(f"{us:9.2f} {us / base:6.2f}x" for us, base in zip(row, figures[FLOOR], strict=True))
        )
    print("targets, spinning: p50 1.25x or less, p99 1.5x or less")
    plot.parent.mkdir(exist_ok=True)
    plot.write_text(plot_latencies({name: np.concatenate(each) for name, each in runs.items()}))


def report_rates(bench: Bench, rounds: int) -> None:
    for name, messages, most_bytes in (("small", 1_000_000, 0), ("full", 6_000_000, 1472)):
        load = Load.prepare(bench.folder / name, messages, most_bytes)
        floors, ours = [], []
        for _ in range(rounds):
            floors.append(bench.highest_rate(FLOOR, load))
            ours.append(bench.highest_rate(SPINNING, load, floors[-1]))
        floor, rate = statistics.median(floors), statistics.median(ours)
        print(
            f"highest rate with no loss, {name} packets: {rate:,.0f} a second, {rate / floor:.0%} of the bare loop's "
            f"{floor:,.0f} (target 90%); {rate * messages / load.count / 1e6:.1f} million messages a second"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--plot", type=Path, default=Path("build/latency.svg"), help="where to draw the latencies")
    parser.add_argument("--only", choices=("latency", "rate"))
    options = parser.parse_args()
    if SENDER_CPU == RECEIVER_CPU:
        raise SystemExit("the live benchmark needs two CPUs")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as name, tempfile.TemporaryDirectory() as programs:
        bench = Bench(Path(name), Path(programs))
        if options.only != "rate":
            report_latency(bench, options.rounds, options.plot)
        if options.only != "latency":
            report_rates(bench, options.rounds)


if __name__ == "__main__":
    main()
