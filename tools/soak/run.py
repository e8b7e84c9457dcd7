"""One soak: the storm, the calm in which everything must heal, and the findings."""

import math
import time
from collections.abc import Callable
from typing import TextIO

from tools.soak.chaos import Chaos
from tools.soak.resources import Resources
from tools.soak.site import Site

HEALING_SECONDS = 120
_STEP_SECONDS, _SAMPLE_SECONDS, _PROGRESS_SECONDS = 0.02, 2, 60
_PROBLEMS_SHOWN = 30
# A stopped recovery actor cannot help being idle.
_EXCUSED_BREACHES = ("idle",)


class Soak:
    def __init__(self, site: Site, seed: int, seconds: float, story: TextIO, samples: TextIO) -> None:
        self.problems: list[str] = []
        self.resources = Resources(samples)
        self.healing_seconds = math.nan
        self._site, self._seconds, self._story = site, seconds, story
        self._began = time.monotonic()
        self._sample_due, self._progress_due = 0.0, _PROGRESS_SECONDS
        self.chaos = Chaos(site, seed, seconds, self._note)

    def run(self) -> None:
        try:
            while self._now() < self._seconds:
                self.chaos.step(self._now())
                self._watch()
        finally:
            self.chaos.end()
        self._note("calm")
        if self._wait(self._unhealed):
            self.healing_seconds = self._now() - self._seconds
        self._close_the_day()
        self._wait(lambda: [f"the {r.name} has not reached the end" for r in self._site.readers if r.counts is None])
        self._wait(self._unhealed, 0)
        self._fail(*(problem for life in self.resources.lives() for problem in life.problems()))
        breaches = self._site.live.exchange.breaches
        self._fail(*(f"the daemon broke a rule: {b}" for b in breaches if b.rule not in _EXCUSED_BREACHES))
        self._check_log()

    def _now(self) -> float:
        return time.monotonic() - self._began

    def _note(self, what: str) -> None:
        print(f"{time.strftime('%T')} {self._now():8.2f} s  {what}", file=self._story, flush=True)

    def _fail(self, *problems: str) -> None:
        for problem in problems:
            self.problems.append(problem)
            self._note(f"PROBLEM {problem}")
            if len(self.problems) <= _PROBLEMS_SHOWN:
                print(f"{self._now():6.0f} s  PROBLEM {problem}", flush=True)

    def _watch(self) -> None:
        time.sleep(_STEP_SECONDS)
        self._site.live.check()
        for reader in self._site.readers:
            self._fail(*reader.problems())
        if (now := self._now()) >= self._sample_due:
            self._sample_due = now + _SAMPLE_SECONDS
            self.resources.sample({name: process.pid for name, process in self._site.processes().items()}, now)
        if now >= self._progress_due:
            self._progress_due += _PROGRESS_SECONDS
            print(f"{now:6.0f} s  {self.chaos.counts.total()} faults, {len(self.problems)} problems", flush=True)

    def _wait(self, complaints: Callable[[], list[str]], seconds: float = HEALING_SECONDS) -> bool:
        deadline = self._now() + seconds
        while (left := complaints()) and self._now() < deadline:
            self._watch()
        self._fail(*left)
        return not left

    def _unhealed(self) -> list[str]:
        if (status := self._site.status()) is None:
            return ["the daemon does not answer"]
        away = [f"{process['name']} is not running" for process in status["processes"] if not process["ready"]]
        return away + [f"{c['name']} is {c['state']} at the end" for c in status["channels"] if c["state"] != "live"]

    def _close_the_day(self) -> None:
        with self._site.live.paused() as exchange:
            for channel in exchange.channels.values():
                channel.rate = 0
                # A reader that was lapped or restarted needs some messages to learn where it is.
                channel.publish(100)
            ends = {name: (channel.epoch + 1, channel.feed.sequence) for name, channel in exchange.channels.items()}
        for reader in self._site.readers:
            reader.finish_at(ends)

    def _check_log(self) -> None:
        """The supervisor replaces a child that crashes, and readers would take that for one of the soak's kills."""
        for line in self._site.daemon.log().splitlines():
            deliberate = "by signal 9 " in line or "hung for" in line
            if "Traceback" in line or ("replacing " in line and not deliberate):
                self._fail(f"the daemon logged: {line}")
