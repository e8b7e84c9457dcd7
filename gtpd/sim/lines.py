"""One line of a channel: its own packing, its heartbeats, and everything a network does to datagrams."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from random import Random

from gtpd.wire.units import MAX_MESSAGES, UNIT_HEADER, pack_unit

MAX_DATAGRAM_BYTES = 1400


@dataclass
class LineFaults:
    """Chances are per datagram. They may be changed while the line runs."""

    loss: float = 0.0
    duplication: float = 0.0
    reordering: float = 0.0  # The chance that a datagram is held back, for up to `reorder_ns`.
    junk: float = 0.0  # The chance that a malformed datagram goes out as well.
    delay_ns: int = 0
    reorder_ns: int = 500_000
    max_messages: int = 12  # A datagram holds from one to this many.


def split(
    messages: Sequence[bytes], max_bytes: int, rng: Random | None = None, most: int = MAX_MESSAGES
) -> Iterator[range]:
    """The indices of each unit's messages: as many as fit, or with `rng` a random number up to `most`."""
    start, total = 0, len(messages)
    while start < total:
        count = 1 + int(rng.random() * most) if rng else most
        limit = min(total, start + count, start + MAX_MESSAGES)
        stop, size = start + 1, UNIT_HEADER.size + len(messages[start])
        while stop < limit and (size := size + len(messages[stop])) <= max_bytes:
            stop += 1
        yield range(start, stop)
        start = stop


class Line:
    """Takes numbered messages and gives out datagrams when they are due."""

    def __init__(self, group: str, seed: int, faults: LineFaults, heartbeat_ns: int, now_ns: int) -> None:
        self.faults = faults
        self.up = True  # False is an outage: everything sent meanwhile is lost, heartbeats too.
        self.lower_case = False
        self.sent = 0
        self.lost = 0
        self._group = group
        self._rng = Random(seed)
        self._heartbeat_ns = heartbeat_ns
        self._next_sequence = 1
        self._last_send_ns = self._not_before_ns = now_ns
        self._queue: list[tuple[int, int, bytes]] = []
        self._queued = 0

    @property
    def idle(self) -> bool:
        """Whether nothing is on its way."""
        return not self._queue

    @property
    def due_ns(self) -> int:
        """When `poll` next has something to do."""
        heartbeat_ns = self._last_send_ns + self._heartbeat_ns
        return min(self._queue[0][0], heartbeat_ns) if self._queue else heartbeat_ns

    def send(self, first: int, messages: Sequence[bytes], now_ns: int, spare: set[int] | None = None) -> set[int]:
        """Pack and send messages, and return the numbers lost. Random loss passes over those in `spare`."""
        lost: set[int] = set()
        for part in split(messages, MAX_DATAGRAM_BYTES, self._rng, self.faults.max_messages):
            numbers = range(first + part.start, first + part.stop)
            unlucky = self._happens(self.faults.loss) and (not spare or spare.isdisjoint(numbers))
            if unlucky or not self.up:
                lost.update(numbers)
                self.lost += 1
            else:
                self._transmit(pack_unit(self._letter(), numbers.start, messages[part.start : part.stop]), now_ns)
        self._next_sequence = first + len(messages)
        self._last_send_ns = now_ns
        return lost

    def pass_over(self, last: int) -> None:
        """Lose everything up to message `last`."""
        self._next_sequence = last + 1

    def heartbeat(self, now_ns: int) -> None:
        self._last_send_ns = now_ns
        if self.up:
            self._transmit(pack_unit(self._letter(), self._next_sequence, []), now_ns)

    def inject(self, datagram: bytes, now_ns: int) -> None:
        """Send these exact bytes."""
        self._enqueue(datagram, now_ns)

    def corrupt_sequence(self, now_ns: int, ahead: int = 1_000_000) -> None:
        """Send one well-formed heartbeat whose number is far ahead of the stream."""
        self.inject(pack_unit(self._letter(), (self._next_sequence + ahead) % 2**32, []), now_ns)

    def restart(self, at_ns: int) -> None:
        """Return to sequence 1. The new epoch is held until `at_ns`, and never overtakes the old one."""
        self._not_before_ns = max([at_ns, *(due_ns for due_ns, _, _ in self._queue)])
        self._next_sequence = 1

    def poll(self, now_ns: int) -> list[tuple[int, bytes]]:
        """The datagrams that have arrived by now, each with its time of arrival."""
        if now_ns - self._last_send_ns >= self._heartbeat_ns:
            self.heartbeat(now_ns)
        arrived = []
        while self._queue and self._queue[0][0] <= now_ns:
            due_ns, _, datagram = heappop(self._queue)
            arrived.append((due_ns, datagram))
        self.sent += len(arrived)
        return arrived

    def _letter(self) -> str:
        return self._group.lower() if self.lower_case else self._group

    def _happens(self, chance: float) -> bool:
        return chance > 0 and self._rng.random() < chance

    def _transmit(self, datagram: bytes, now_ns: int) -> None:
        faults = self.faults
        due_ns = max(now_ns + faults.delay_ns, self._not_before_ns)
        if self._happens(faults.junk):
            self._enqueue(self._spoil(datagram), due_ns)
        held_ns = 1 + int(self._rng.random() * faults.reorder_ns) if self._happens(faults.reordering) else 0
        self._enqueue(datagram, due_ns + held_ns)
        if self._happens(faults.duplication):
            self._enqueue(datagram, due_ns + int(self._rng.random() * faults.reorder_ns))

    def _enqueue(self, datagram: bytes, due_ns: int) -> None:
        self._queued += 1
        heappush(self._queue, (due_ns, self._queued, datagram))

    def _spoil(self, datagram: bytes) -> bytes:
        """A malformed relative of a datagram: cut short, miscounted, with a zero-length message, or noise."""
        kind = self._rng.randrange(4)
        if kind == 0:
            return datagram[: self._rng.randrange(1, len(datagram))]
        if kind == 1 and datagram[2] < MAX_MESSAGES:
            return datagram[:2] + bytes([datagram[2] + 1]) + datagram[3:]
        if kind == 2 and datagram[2]:
            return datagram[: UNIT_HEADER.size] + b"\0\0" + datagram[UNIT_HEADER.size + 2 :]
        return b"\xff\xff" + self._rng.randbytes(self._rng.randrange(60))
