"""Reads a segment's ring in batches."""

from gtpd.client.event import KIND_OFFSET, Batch
from gtpd.shm.format import Kind
from gtpd.shm.ring_reader import RingReader
from gtpd.shm.segment import Segment
from gtpd.wire import Dialect


class Stream:
    """A place in one segment's ring, and the epoch that it lies in."""

    def __init__(self, segment: Segment, dialect: Dialect, from_start: bool) -> None:
        self.segment = segment
        self.dialect = dialect
        self.ring = RingReader(segment)
        self.epoch = segment["epoch"]
        if from_start:
            first_epoch = self.epoch - segment.counters()["resets"]
            self.ring.rewind()
            self.epoch = max(first_epoch, 1) if self.ring.position == 0 else self.epoch

    def skip(self) -> None:
        self.ring.position, self.epoch = self.ring.head, self.segment["epoch"]

    def read(self, limit: int, message_bytes: int) -> Batch | None:
        position = self.ring.position
        records, messages = self.ring.read(limit, message_bytes)
        if not records:
            return None
        if records[KIND_OFFSET] == Kind.OVERRUN:
            self.epoch = self.segment["epoch"]
            return Batch(records, messages, self.dialect, self.epoch, None)
        batch = Batch(records, messages, self.dialect, self.epoch, position)
        if self.epoch != self.segment["epoch"]:
            self.epoch = batch.epoch_at(len(batch))
        return batch
