"""The receiving end of a `raw` topic. It turns every break in the stream into a notice."""

import time
from collections import deque
from collections.abc import Callable

import zmq

from gtpd.client.event import Batch
from gtpd.client.link import Link
from gtpd.client.raw import RawHeader, raw_topic, split_frame
from gtpd.shm.copies import EVENT
from gtpd.shm.format import Kind, State
from gtpd.wire import Dialect

SILENCE_NS = 1_500_000_000
BACKLOG_BYTES = 64 << 20
FRAMES_AT_ONCE = 8192


class RemoteStream:
    """`on_batch` sees each batch as it arrives. `backlog` keeps them for the caller, who may be slower."""

    def __init__(
        self, link: Link, channel: str, dialect_of: Callable[[int], Dialect], on_batch: Callable[[Batch], None]
    ) -> None:
        self._socket = link.stream
        self._socket.subscribe(raw_topic(channel))
        self._dialect_of, self._on_batch = dialect_of, on_batch
        self.backlog: deque[Batch] = deque()
        self._backlog_bytes = 0
        self._unread_lost = 0
        self._unread_restart: Batch | None = None
        self.last: RawHeader | None = None
        self.epoch = 0
        self.heard_ns = 0
        self.clock_offset_ns = 0
        """Added to the publisher's clock, it gives ours, or a little less."""
        self._said_down = self._silent = False

    @property
    def current(self) -> bool:
        """False if the stream is silent, or if what it brings has long been waiting in queues."""
        return self.last is not None and time.monotonic_ns() - self.last.sent_ns - self.clock_offset_ns < SILENCE_NS

    def pump(self, frames: int = FRAMES_AT_ONCE) -> bool:
        """Takes in what has arrived. True if there may be more."""
        for _ in range(frames):
            try:
                frame = self._socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                if self.last and time.monotonic_ns() - self.heard_ns > SILENCE_NS:
                    self._silent = True
                    self._say_state(State.DOWN)
                return False
            self.heard_ns = time.monotonic_ns()
            self._take(*split_frame(frame))
        return True

    def _take(self, header: RawHeader, records: bytes, messages: bytes) -> None:
        last, self.last, self.epoch = self.last or header._replace(events=0), header, header.epoch
        expected = last.position + last.events
        if header.writer != last.writer:
            self._notice(Kind.RESTART, header.epoch)
            self._said_down, expected = False, 0
        if header.position != expected:
            self._notice(Kind.OVERRUN, max(header.position - expected, 0))
        if not header.events or (self._silent and header.state != State.DOWN):
            self._say_state(header.state)
        self._silent = False
        if header.events:
            batch = Batch(records, messages, self._dialect_of(header.writer), header.epoch, header.position)
            self.epoch = batch.epoch_at(header.events)
            self._said_down = batch.says_down(self._said_down)
            self._deliver(batch)

    def _say_state(self, state: int) -> None:
        """A dead worker or publisher cannot say so itself."""
        if (state == State.DOWN) != self._said_down:
            self._said_down = not self._said_down
            self._notice(Kind.STATE, state)

    def _notice(self, kind: Kind, value: int) -> None:
        assert self.last is not None
        self._deliver(Batch.of_notice(kind, value, self._dialect_of(self.last.writer), self.epoch))

    def _deliver(self, batch: Batch) -> None:
        self._on_batch(batch)
        self.backlog.append(batch)
        self._backlog_bytes += _weight(batch)
        while self._backlog_bytes > BACKLOG_BYTES and len(self.backlog) > 1:
            dropped = self._pop()
            if dropped.position is not None:
                self._unread_lost += len(dropped)
            elif dropped[0].kind is Kind.OVERRUN:
                self._unread_lost += dropped[0].id
            elif dropped[0].kind is Kind.RESTART:
                self._unread_restart = dropped

    def _pop(self) -> Batch:
        batch = self.backlog.popleft()
        self._backlog_bytes -= _weight(batch)
        return batch

    def read(self, limit: int) -> Batch | None:
        while not self.backlog and self.pump(1):
            pass
        if restart := self._unread_restart:
            self._unread_restart = None
            return restart
        if lost := self._unread_lost:
            self._unread_lost = 0
            return Batch.of_notice(Kind.OVERRUN, lost, self.backlog[0].dialect, self.backlog[0].epoch)
        if not self.backlog:
            return None
        batch = self._pop()
        if len(batch) <= limit or batch.position is None:
            return batch
        cut = limit * EVENT.size
        rest = Batch(batch.records[cut:], batch.messages, batch.dialect, batch.epoch_at(limit), batch.position + limit)
        self.backlog.appendleft(rest)
        self._backlog_bytes += _weight(rest)
        return Batch(batch.records[:cut], batch.messages, batch.dialect, batch.epoch, batch.position)


def _weight(batch: Batch) -> int:
    return len(batch.records) + len(batch.messages) + 256
