"""One epoch of a channel: its numbered messages, and what was true after each of them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

from gtpd.sim.market.book import BookKey, Side
from gtpd.sim.market.events import Trade

K = TypeVar("K")
V = TypeVar("V")

Values = dict[str, int | str]
"""Raw field values under their names in the layout tables."""


class History(Generic[K, V]):
    """A mapping that remembers what it held at each sequence number. Values must never be changed in place."""

    def __init__(self) -> None:
        self._changes: dict[K, tuple[list[int], list[V]]] = {}

    def set(self, sequence: int, key: K, value: V) -> None:
        changes = self._changes.get(key)
        if changes is None:
            changes = self._changes[key] = ([], [])
        changes[0].append(sequence)
        changes[1].append(value)

    def get(self, sequence: int, key: K, default: V) -> V:
        sequences, values = self._changes.get(key, ((), ()))
        place = bisect_right(sequences, sequence)
        return values[place - 1] if place else default

    def items(self, sequence: int) -> Iterator[tuple[K, V]]:
        for key, (sequences, values) in self._changes.items():
            if place := bisect_right(sequences, sequence):
                yield key, values[place - 1]

    def forget_before(self, sequence: int) -> None:
        for sequences, values in self._changes.values():
            stale = max(0, bisect_right(sequences, sequence) - 1)
            del sequences[:stale], values[:stale]


class Entry(NamedTuple):
    """A message that the recovery service can send again: a trade or an announcement."""

    sequence: int
    message: bytes
    trade: Trade | None = None


class Journal:
    """Keeps at least the last `keep` messages, their states, and as many trades, so memory is flat on a long run."""

    def __init__(self, keep: int) -> None:
        self.last = 0
        self.first_kept = 1
        self.books: History[BookKey, tuple[Side, Side]] = History()
        self.statuses: History[BookKey, str] = History()
        self.statistics: History[tuple[int, int], Values] = History()
        self.indices: History[str, Values] = History()
        self.system_events: History[int, str] = History()
        self.trades: list[Entry] = []
        self.announcements: list[Entry] = []
        self.entries_forgotten_to = 0
        self._keep = keep
        self._messages: list[bytes] = []
        self._pauses = [0]

    def append(self, message: bytes) -> int:
        self._messages.append(message)
        self.last += 1
        return self.last

    def messages(self, first: int, count: int) -> list[bytes]:
        if first < self.first_kept:
            raise LookupError(f"message {first} is forgotten; the oldest kept is {self.first_kept}")
        start = first - self.first_kept
        return self._messages[start : start + min(count, self.last + 1 - first)]

    def skip(self, count: int) -> None:
        """Pass over `count` numbers, as if their messages had been sent too long ago to replay."""
        self.last += count
        self.first_kept = self.last + 1
        self._messages.clear()
        self._pauses = [self.last]

    def pause(self) -> None:
        """Mark the end of an action: a point at which the recovery service may take its snapshot."""
        if self._pauses[-1] != self.last:
            self._pauses.append(self.last)

    def pause_before(self, sequence: int) -> int:
        return self._pauses[max(0, bisect_right(self._pauses, sequence) - 1)]

    def pause_after(self, sequence: int) -> int:
        return self._pauses[bisect_left(self._pauses, sequence)]

    def trim(self) -> None:
        if len(self._messages) < self._keep + self._keep // 4:
            return
        del self._messages[: -self._keep]
        self.first_kept = self.last - self._keep + 1
        del self._pauses[: bisect_right(self._pauses, self.first_kept - 1)]
        for history in (self.books, self.statuses, self.statistics, self.indices):
            history.forget_before(self.first_kept - 1)
        for entries in (self.trades, self.announcements):
            if len(entries) > self._keep:
                self.entries_forgotten_to = max(self.entries_forgotten_to, entries[-self._keep - 1].sequence)
                del entries[: -self._keep]
