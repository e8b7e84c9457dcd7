"""Samples each process's memory and descriptors, and judges whether they stayed flat."""

import contextlib
from collections import defaultdict
from statistics import median
from typing import NamedTuple, TextIO

import psutil

MIB = 1 << 20
SHORTEST_LIFE_SECONDS = 120
ALLOWED_BYTES, ALLOWED_DESCRIPTORS = 8 * MIB, 2
# ZeroMQ's queues fill while a subscriber is stopped. Afterwards their pages go back to the kernel, but stay mapped.
JUDGED_BY_RESIDENT = ("publisher", "ZeroMQ reader")
_LEAST_SAMPLES = 36


class Sample(NamedTuple):
    """Both sizes are of private memory. Unlike `resident`, `allocated` does not rise as a fixed table is touched."""

    seconds: float
    allocated: float
    resident: float
    descriptors: float


class Life(NamedTuple):
    """The medians of the second and the last quarter of one process's life. The first is its warm-up."""

    name: str
    seconds: float
    early: Sample
    late: Sample

    def problems(self) -> list[str]:
        _, allocated, resident, descriptors = (late - early for early, late in zip(self.early, self.late, strict=True))
        memory = resident if self.name in JUDGED_BY_RESIDENT else allocated
        grown = [f"{memory / MIB:.1f} MiB"] * (memory > ALLOWED_BYTES)
        grown += [f"{descriptors:g} descriptors"] * (descriptors > ALLOWED_DESCRIPTORS)
        return [f"{self.name} grew by {what} in a life of {self.seconds:.0f} s" for what in grown]


class Resources:
    """Each sample is also written to `log`, as CSV."""

    def __init__(self, log: TextIO) -> None:
        self._log = log
        print("process", "pid", *Sample._fields, sep=",", file=log)
        self.samples: defaultdict[tuple[str, int], list[Sample]] = defaultdict(list)

    def sample(self, pids: dict[str, int], seconds: float) -> None:
        for name, pid in pids.items():
            with contextlib.suppress(psutil.Error):
                process = psutil.Process(pid)
                memory = process.memory_info()
                resident = memory.rss - memory.shared
                self.samples[name, pid].append(Sample(seconds, memory.data, resident, process.num_fds()))
                print(name, pid, *self.samples[name, pid][-1], sep=",", file=self._log, flush=True)

    def lives(self) -> list[Life]:
        """Those that were long enough to judge."""
        lives = []
        for (name, _), samples in self.samples.items():
            seconds, quarter = samples[-1].seconds - samples[0].seconds, len(samples) // 4
            if seconds >= SHORTEST_LIFE_SECONDS and len(samples) >= _LEAST_SAMPLES:
                early, late = _median(samples[quarter : 2 * quarter]), _median(samples[-quarter:])
                lives.append(Life(name, seconds, early, late))
        return lives


def _median(samples: list[Sample]) -> Sample:
    return Sample(*map(median, zip(*samples, strict=True)))
