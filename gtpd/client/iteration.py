"""Waiting for events, with or without asyncio, and choosing among them."""

import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from typing import TypeVar

from gtpd.client.directory import names_in
from gtpd.client.event import Batch, Event
from gtpd.client.source import Source, Unanswered
from gtpd.shm.format import Kind, State

Item = TypeVar("Item", Event, Batch)
Take = Callable[[], Item | bool]
"""Gives the next item; or else True if it is worth calling again at once."""

SHORTEST_NAP, LONGEST_NAP = 50e-6, 1e-3
TURN_SECONDS = 0.002


def _steps(source: Source, take: Take[Item], timeout: float | None, spin: bool) -> Iterator[Item | float]:
    """Items, and between them how long to sleep. A writer never signals its readers, so they must look."""
    deadline, nap = None, SHORTEST_NAP
    while not source.ended:
        taken = take()
        if not isinstance(taken, bool):
            deadline, nap = None, SHORTEST_NAP
            yield taken
            continue
        if deadline is None:
            deadline = math.inf if timeout is None else time.monotonic() + timeout
        # Events that the filter rejects do not put off a timeout, but timeout=0 means "all that is waiting".
        if not (taken and (timeout == 0 or not source.live)) and time.monotonic() >= deadline:
            return
        yield 0.0 if taken or spin else nap
        nap = SHORTEST_NAP if taken else min(2 * nap, LONGEST_NAP)


def blocking(source: Source, take: Take[Item], timeout: float | None, spin: bool) -> Iterator[Item]:
    for step in _steps(source, take, timeout, spin):
        if not isinstance(step, float):
            yield step
        elif step:
            source.wait(step)


async def awaiting(source: Source, take: Take[Item], timeout: float | None, spin: bool) -> AsyncIterator[Item]:
    import asyncio

    turn_ends = time.monotonic() + TURN_SECONDS
    for step in _steps(source, take, timeout, spin):
        if not isinstance(step, float):
            yield step
        # A busy feed must let the loop's other tasks run.
        if isinstance(step, float) or time.monotonic() > turn_ends:
            await asyncio.sleep(step if isinstance(step, float) else 0)
            turn_ends = time.monotonic() + TURN_SECONDS


class EventFilter:
    """Passes notices, and the events of some kinds and one instrument, which the channel may not have named yet."""

    def __init__(self, source: Source, name: int | str | None, kinds: Collection[Kind] | None) -> None:
        self._source = source
        self._name = None if name is None else str(name).strip().upper()
        self._kinds = frozenset(Kind if kinds is None else kinds)
        self._instruments: set[int] = set()
        self._look_up()

    def _look_up(self) -> None:
        if self._name is not None:
            found = {instrument for instrument, _ in self._source.listings(self._name)}
            self._instruments = found or ({int(self._name)} if self._name.isdecimal() else self._instruments)

    def __call__(self, event: Event) -> bool:
        if event.is_notice:
            # Directory messages may have gone by unseen, or the name may now mean another instrument.
            if event.kind is not Kind.GAP and not (event.kind is Kind.STATE and event.id == State.DOWN):
                with contextlib.suppress(Unanswered):
                    self._look_up()
            return True
        if event.kind is Kind.DIRECTORY and self._name in names_in(event):
            self._instruments.add(event.instrument)
        return event.kind in self._kinds and (self._name is None or event.instrument in self._instruments)
