"""The live benchmark's sender and receivers: the real daemon, and a bare C loop on the same kind of socket."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

import gtpd.shm
from gtpd.shm.format import HEADER_BYTES, State
from gtpd.shm.segment import Capacities, Segment
from tests.support.daemon import Daemon, free_port
from tests.support.waiting import wait_for
from tools.bench.flow import Flow, units

BUFFER_BYTES = 64 << 20
SENDER_CPU, RECEIVER_CPU = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
FLOOR, SPINNING, SLEEPING = "bare C loop", "gtpd, spinning", "gtpd, sleeping"
WAKING_SECONDS = 0.01


@dataclass
class Load:
    """A file of datagrams: `preamble` full ones that make the books, then the `count` that are measured."""

    flow: Flow
    path: Path
    preamble: int
    count: int
    burst: bool = False

    @classmethod
    def prepare(cls, path: Path, messages: int, most_bytes: int, burst: bool = False) -> "Load":
        flow = Flow(messages=100_000 + messages)
        stream = flow.gtp()
        preamble = [unit for _, unit in units(stream[: flow.resting])]
        measured = [unit for _, unit in units(stream[flow.resting :], most_bytes, flow.resting + 1)]
        path.write_bytes(b"".join(preamble + [stretched(unit, most_bytes) if burst else unit for unit in measured]))
        return cls(flow, path, len(preamble), len(measured), burst)


def stretched(unit: bytes, length: int) -> bytes:
    """Lengthens a GTP unit's first message, as a later version of the protocol may."""
    extra, first = length - len(unit), int.from_bytes(unit[8:10], "little")
    header = length.to_bytes(2, "little") + unit[2:8] + (first + extra).to_bytes(2, "little")
    return header + unit[10 : 8 + first] + bytes(extra) + unit[8 + first :]


@dataclass
class Receiver:
    """Its process is stopped except while it is sent to, so that several can take turns on one CPU."""

    sender: Path
    load: Load
    port: int
    shared: Path
    process: psutil.Process

    def fill(self) -> None:
        if not self._send("send", 0, self.load.preamble, 20_000, "-"):
            raise SystemExit("wrong result: one of the datagrams that make the books was lost")

    def send(self, first: int, count: int, rate: float, latencies: Path | None = None) -> float | None:
        """Datagrams a second until the last was visible, or None if one was lost. A rate of 0 is flat out."""
        how = "burst" if self.load.burst else "send"
        elapsed = self._send(how, self.load.preamble + first, count, rate, latencies or "-")
        return count * 1e9 / elapsed if elapsed else None

    def check(self) -> None:
        """The whole load must have been sent."""
        if self.shared.suffix == ".seg":
            self.process.resume()
            segment = Segment.attach(self.shared)
            wait_for(lambda: segment.state is State.LIVE, "the channel to be live")
            self.load.flow.check(segment)

    def _send(self, how: str, *arguments: object) -> int:
        command = [self.sender, how, self.port, self.shared, SENDER_CPU, self.load.path, *arguments]
        self.process.resume()
        time.sleep(WAKING_SECONDS)
        printed = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout.strip()
        self.process.suspend()
        return 0 if printed == "lost" else int(printed)


class Rig:
    """`folder` is in memory, where a host may forbid programs."""

    def __init__(self, folder: Path, programs: Path) -> None:
        self.folder = folder
        self.program = programs / "load"
        source, headers = Path(__file__).with_name("load.c"), Path(gtpd.shm.__file__).parent
        subprocess.run([os.environ.get("CC", "cc"), "-O2", "-I", headers, "-o", self.program, source], check=True)

    @contextmanager
    def receiver(self, name: str, load: Load) -> Iterator[Receiver]:
        """One that has had the load's preamble."""
        port = free_port()
        with self._floor(port) if name == FLOOR else self._daemon(port, name == SPINNING) as (shared, pid):
            receiver = Receiver(self.program, load, port, shared, psutil.Process(pid))
            try:
                receiver.fill()
                yield receiver
            finally:
                receiver.process.resume()

    @contextmanager
    def _floor(self, port: int) -> Iterator[tuple[Path, int]]:
        shared = self.folder / "floor"
        shared.write_bytes(bytes(HEADER_BYTES))
        command = [self.program, "floor", port, shared, RECEIVER_CPU, BUFFER_BYTES]
        with subprocess.Popen(list(map(str, command))) as loop:
            try:
                wait_for(lambda: any(shared.read_bytes()), "the bare loop")
                yield shared, loop.pid
            finally:
                loop.kill()

    @contextmanager
    def _daemon(self, port: int, spin: bool) -> Iterator[tuple[Path, int]]:
        lines = {"line_a": {"address": f"127.0.0.1:{port}"}, "line_b": {"address": f"127.0.0.1:{free_port()}"}}
        keys = {"cpu": RECEIVER_CPU, "spin": spin, "receive_buffer_bytes": BUFFER_BYTES, "heartbeat_seconds": 60}
        channel = {"name": "bench", "dialect": "gtp-lseg", "service": "l2i"} | lines | keys | asdict(Capacities())
        config = {"channel": [channel], "daemon": {"hang_seconds": 60}}
        with tempfile.TemporaryDirectory(dir=self.folder) as name, Daemon(Path(name), config) as daemon:
            yield daemon.run_dir / "bench.seg", daemon.pid_of("bench")
