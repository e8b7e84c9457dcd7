"""Writes the event ring and the raw ring. A packet's events become visible together, at `publish`."""

import cython
from cython.cimports.gtpd.engine.parts import address, prefetch, rare
from cython.cimports.gtpd.engine.ring import emit
from cython.cimports.gtpd.shm import records
from cython.cimports.gtpd.shm.records import Bytes, Event, Header, gtpd_event, u8, u32, u64
from cython.cimports.libc.string import memcpy, memset

from gtpd.shm.segment import Segment


class Ring:
    def __init__(self, segment: Segment, enabled: bool) -> None:
        start: Bytes = address(segment.memory)
        self.header = cython.cast(Header, start)
        self.events = cython.cast(Event, start + self.header.events_offset)
        self.raw = start + self.header.raw_offset
        self.slot_mask = self.header.ring_slots - 1
        self.raw_bytes = self.header.raw_bytes
        self.enabled = enabled

    def keep(self, messages: Bytes, length: u32) -> u32:
        """Returns the position of a run of messages, which `publish` will copy in one piece."""
        if not self.enabled:
            return 0
        # A reader's cache may have run ahead and taken this line. A write now wins it back while the books are read.
        self.events[self.head & self.slot_mask].kind = 0
        offset: u64 = self.raw_head & (self.raw_bytes - 1)
        if rare(offset + length > self.raw_bytes):
            self.raw_head += self.raw_bytes - offset
        self.kept = messages
        self.kept_length = length
        self.raw_head += length
        return self.raw_head - length

    def announce(self, kind: u8, seq: u64, value: u64) -> cython.void:
        """Publishes an event that carries no message."""
        event = cython.declare(gtpd_event)
        memset(cython.address(event), 0, cython.sizeof(gtpd_event))
        event.kind = kind
        event.seq = seq
        event.id = value
        event.raw = self.raw_head
        event.receive_time = self.stamp
        event.flags = (self.header.state != records.LIVE) * records.IS_STALE
        emit(self, cython.address(event))
        self.publish()

    def flush(self) -> cython.void:
        """Events are copied together: copying one that was just written would wait for its book's cache misses."""
        events: Event = self.events
        head: u64 = self.head
        mask: u64 = self.slot_mask
        i: cython.size_t
        for i in range(self.emitted_count):
            events[(head + i) & mask] = self.emitted[i][0]
        self.head += self.emitted_count
        self.emitted_count = 0

    def publish(self) -> cython.void:
        self.flush()
        if self.kept_length:
            memcpy(self.raw + ((self.raw_head - self.kept_length) & (self.raw_bytes - 1)), self.kept, self.kept_length)
            self.kept_length = 0
        if self.head != self.header.ring_head:
            self.events[(self.head - 1) & self.slot_mask].flags |= records.LAST
        records.publish(cython.address(self.header.raw_head), self.raw_head)
        records.publish(cython.address(self.header.ring_head), self.head)
        # The next packet should not wait for these lines.
        prefetch(self.events + (self.head & self.slot_mask))
        prefetch(self.raw + ((self.raw_head + 64) & (self.raw_bytes - 1)))
        prefetch(self.raw + ((self.raw_head + 128) & (self.raw_bytes - 1)))
        if rare(self.watched) and (
            self.head - self.drained_head > self.slot_mask // 4
            or self.raw_head - self.drained_raw > self.raw_bytes // 4
        ):
            self._call_watcher()

    def _call_watcher(self) -> cython.void:
        self.drained_head = self.head
        self.drained_raw = self.raw_head
        if self.error is None:
            try:
                self.on_publish()
            except BaseException as error:
                self.error = error
