"""One open request to the recovery actor, and the pause before a request that keeps being needed."""

import secrets
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from gtpd.recovery.messages import Data, Finished, Question, Request
from gtpd.shm.segment import Segment

SECOND_NS = 1_000_000_000


@dataclass
class Transfer:
    """The request is sent again every second, so that it outlives a recovery actor that is replaced."""

    request: Request
    sent_at: int | None = None
    starts: int = 0
    sequence: int = 0
    chunks: int = 0
    delayed: str = ""

    @classmethod
    def open(cls, segment: Segment, /, **fields: Any) -> "Transfer":
        """The request names the group letter that the lines have shown."""
        group = chr(segment["group"]) if segment["group"] else ""
        return cls(Request(id=secrets.randbits(62) + 1, group=group, **fields))

    def change(self, first: int, count: int) -> None:
        if (first, count) != (self.request.first, self.request.count):
            self.request = replace(self.request, first=first, count=count)
            self.sent_at = None

    def due(self, now: int) -> list[Question]:
        if self.sent_at is not None and now < self.sent_at + SECOND_NS:
            return []
        self.sent_at = now
        return [self.request]

    def start(self, sequence: int) -> None:
        self.starts += 1
        self.sequence, self.chunks, self.delayed = sequence, 0, ""

    def is_in_order(self, answer: Data | Finished) -> bool:
        """False if a chunk has gone missing on the way from the actor."""
        expected, self.chunks = self.chunks, self.chunks + 1
        return self.starts > 0 and expected == (answer.index if isinstance(answer, Data) else answer.chunks)


@dataclass
class Backoff:
    """Allows one try at once, then doubles the pause from a second to five minutes. Each calm minute halves it.

    Before that, `grace` tries cost no pause. Calm minutes earn those back too, one each.
    """

    grace: int = 0
    not_before: int = 0
    _level: int = field(default=0, repr=False)

    def allows(self, now: int) -> bool:
        return now >= self.not_before

    def spend(self, now: int) -> None:
        self._level = max(0, self._level - max(0, now - self.not_before) // (60 * SECOND_NS))
        doublings = self._level - self.grace
        self.not_before = now + (min(2**doublings, 300) * SECOND_NS if doublings >= 0 else 0)
        self._level = min(self._level + 1, self.grace + 9)
