"""Samples each process's memory and descriptors, and judges whether they stayed flat."""

import contextlib
from collections import defaultdict
from itertools import pairwise
from statistics import median
from typing import NamedTuple, TextIO

import psutil

MIB = 1 << 20
SHORTEST_LIFE_SECONDS = 120
ALLOWED_BYTES, ALLOWED_DESCRIPTORS = 8 * MIB, 2
# ZeroMQ's queues fill while a subscriber is stopped, and the allocator keeps their peak. That is a step, not a slope.
ALLOWED_STEPS = {"publisher": 128 * MIB, "ZeroMQ reader": 128 * MIB}
_STRETCHES = 9


class Sample(NamedTuple):
    """`allocated` is private writable memory. Unlike `resident`, it does not rise as a fixed table is first touched."""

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
    slope: float
    """What `allocated` gains after the warm-up at its median pace, which a few steps do not move."""

    def problems(self) -> list[str]:
        memory, descriptors = self.late.allocated - self.early.allocated, self.late.descriptors - self.early.descriptors
        leaks = self.slope > ALLOWED_BYTES or memory > ALLOWED_STEPS.get(self.name, ALLOWED_BYTES)
        grown = [f"{memory / MIB:.1f} MiB"] * leaks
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
                self.samples[name, pid].append(Sample(seconds, memory.data, memory.rss, process.num_fds()))
                print(name, pid, *self.samples[name, pid][-1], sep=",", file=self._log, flush=True)

    def lives(self) -> list[Life]:
        """Those that were long enough to judge."""
        lives = []
        for (name, _), samples in self.samples.items():
            seconds, quarter = samples[-1].seconds - samples[0].seconds, len(samples) // 4
            if seconds >= SHORTEST_LIFE_SECONDS and quarter >= _STRETCHES:
                early, late = _median(samples[quarter : 2 * quarter]), _median(samples[-quarter:])
                lives.append(Life(name, seconds, early, late, _slope(samples[quarter:])))
        return lives


def _slope(samples: list[Sample]) -> float:
    edges = [len(samples) * stretch // _STRETCHES for stretch in range(_STRETCHES + 1)]
    levels = [_median(samples[start:end]).allocated for start, end in pairwise(edges)]
    return median(after - before for before, after in pairwise(levels)) * _STRETCHES


def _median(samples: list[Sample]) -> Sample:
    return Sample(*map(median, zip(*samples, strict=True)))
