"""Carries one channel from its segment to its topics."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from gtpd.client.book import Json
from gtpd.client.event import Batch, Event
from gtpd.client.raw import HEADER, VERSION
from gtpd.client.shared_source import SharedSource
from gtpd.errors import GtpdError
from gtpd.publish.conflator import Conflator
from gtpd.publish.encoder import Encoder
from gtpd.publish.outlet import Outlet
from gtpd.publish.topics import Subscriptions, Topic
from gtpd.shm.copies import EVENT, event_field
from gtpd.shm.format import Flag, Kind, State

# The most events, and bytes of messages, in one read.
LARGE_READ, SMALL_READ, BARE_READ = (2048, 128 << 10), (128, 8 << 10), (4096, 0)
FRAMES_AT_ONCE = 4
RAW_BEAT_SECONDS = 0.25
STATE_BEAT_SECONDS = 1.0
CONFLATE_SECONDS = 0.02
MAX_COUNTERS = 2000
log = logging.getLogger(__name__)


class Relay:
    def __init__(self, name: str, path: Path, outlet: Outlet, book_depth: int) -> None:
        self.name, self._path, self._outlet = name, path, outlet
        self.source: SharedSource | None = None
        self._encoder = Encoder(name, outlet)
        self._conflator = Conflator(name, outlet, book_depth)
        self._raw, self._state = (Topic(f"{kind}.{name}", "", outlet.subscriptions) for kind in ("raw", "state"))
        self._seq = 0
        self._raw_due = self._state_due = self._flush_due = self._attach_due = 0.0
        self.overruns = 0
        self.lapped_at = -math.inf
        self._attach(from_start=False)

    def _attach(self, from_start: bool) -> None:
        self._attach_due = time.monotonic() + 0.02
        with contextlib.suppress(GtpdError):
            self.source = SharedSource(self._path, from_start)
            self._seq = 0 if from_start else max(self.source.status().next_seq - 1, 0)
            self._conflator.note_all(self.source)

    def review(self, fresh: Subscriptions) -> None:
        """After a change in the subscriptions. A new subscriber hears at once that it is being served."""
        for topic in (self._raw, self._state):
            topic.wanted = self._outlet.subscriptions.match(topic.prefix)
        self._encoder.review()
        self._conflator.review(fresh, self.source)
        if fresh.match(self._raw.prefix):
            self._raw_due = 0.0
        if fresh.match(self._state.prefix):
            self._state_due = 0.0

    @property
    def wanted(self) -> bool:
        return self._raw.wanted or self._state.wanted or bool(self._encoder.wanted) or self._conflator.wanted

    def step(self) -> bool:
        """Does a bounded amount of work. True if there is more."""
        now = time.monotonic()
        if self.source is None and now >= self._attach_due:
            self._attach(from_start=True)
        behind = self.source is not None and self._drain(self.source, now)
        if self.source and self._conflator.changed and (not behind or now >= self._flush_due):
            self._conflator.flush(self.source)
            self._flush_due = time.monotonic() + CONFLATE_SECONDS
        if self.source and now >= self._raw_due:
            self._send_raw(self.source, None, now)
        if now >= self._state_due:
            self.beat()
        self._outlet.flush()
        return behind or bool(self._conflator.changed)

    def _drain(self, source: SharedSource, now: float) -> bool:
        if not self.wanted:
            # With nobody listening, stay out of the worker's cache lines.
            self._seq = max(source.status().next_seq - 1, 0)
            source.stream.skip()
        detailed = self._raw.wanted or bool(self._encoder.wanted)
        for _ in range(FRAMES_AT_ONCE):
            size = LARGE_READ if self._outlet.takes_large_frames else SMALL_READ
            batch = source.read(*(size if detailed else BARE_READ))
            if batch is None:
                return False
            if batch.position is not None:
                self._send_raw(source, batch, now)
            for part in _split_at_notices(batch):
                if isinstance(part, Event):
                    self._tell(part, source)
                else:
                    self._pass_on(part, source)
            self._outlet.flush()
        return True

    def _pass_on(self, batch: Batch, source: SharedSource) -> None:
        if self._encoder.wanted:
            self._encoder.encode(batch, source)
        if self._conflator.wanted:
            self._conflator.note(batch)
        if not event_field(batch.records, -EVENT.size, "flags") & Flag.SNAPSHOT:
            self._seq = event_field(batch.records, -EVENT.size, "seq")

    def _send_raw(self, source: SharedSource, batch: Batch | None, now: float) -> None:
        self._raw_due = now + RAW_BEAT_SECONDS
        if not self._raw.wanted:
            return
        stream = source.stream
        if batch is None:
            batch = Batch(b"", b"", stream.dialect, stream.epoch, stream.ring.position)
        self._raw.n += 1
        self._outlet.raw_events += len(batch)
        place = source.stream_writer, batch.epoch, batch.position
        header = HEADER.pack(VERSION, stream.ring.state(), len(batch), self._raw.n, *place, time.monotonic_ns())
        self._outlet.send_raw(b"".join((self._raw.prefix, header, batch.records, batch.messages)))

    def _tell(self, notice: Event, source: SharedSource) -> None:
        details: Json = {"epoch": notice.epoch}
        if notice.kind is Kind.GAP:
            self._seq = notice.seq + notice.id - 1
            details |= {"first": notice.seq, "count": notice.id}
        elif notice.kind is Kind.STATE:
            state = State(min(notice.id, State.DOWN))
            details |= {"state": state.name.lower(), "stale": state is not State.LIVE}
        elif notice.kind is Kind.OVERRUN:
            details["lost"] = notice.id
            self._note_overrun(notice.id)
        elif notice.kind in (Kind.RESET, Kind.RESTART):
            self._seq = 0
        self._raw_due = 0.0
        self._encoder.forget_indices()
        self._conflator.note_all(source)
        self._send_state(notice.kind.name.lower(), details)

    def _note_overrun(self, lost: int) -> None:
        if self.wanted:
            self.overruns += 1
            self.lapped_at = time.monotonic()
            log.warning("channel %s: the publisher was lapped, and lost %d events", self.name, lost)

    def beat(self) -> None:
        """With the counters that have moved, so that a subscriber can notice the loss of a topic's last message."""
        self._state_due = time.monotonic() + STATE_BEAT_SECONDS
        if not self._state.wanted:
            return
        families = (*self._encoder.families.values(), *self._conflator.families.values())
        moved = (topic for family in families for topic in family.values() if topic.n != topic.announced)
        counters = {}
        for topic in islice(moved, MAX_COUNTERS):
            topic.announced = counters[topic.prefix.decode().rstrip()] = topic.n
        self._send_state("heartbeat", {"counters": counters})

    def _send_state(self, event: str, details: Json) -> None:
        if not self._state.wanted:
            return
        status = self.source and self.source.status()
        state = status.state if status else State.STARTING
        body = {"event": event, "channel": self.name, "state": state.name.lower(), "stale": state is not State.LIVE}
        body |= {"epoch": self.source.stream.epoch if self.source else 0, "seq": self._seq}
        self._outlet.publish(self._state, body | details)


def _split_at_notices(batch: Batch) -> Iterator[Batch | Event]:
    if not batch.has_notices:
        yield batch
        return
    kinds, start = batch.kinds, 0
    for end in (*(index for index, kind in enumerate(kinds) if kind >= Kind.GAP), len(kinds)):
        if end > start:
            records = batch.records[start * EVENT.size : end * EVENT.size]
            yield Batch(records, batch.messages, batch.dialect, batch.epoch_at(start), None)
        if end < len(kinds):
            yield batch[end]
        start = end + 1
