"""Copies events, and the messages behind them, out of a segment's rings. The writer never waits for it."""

import cython
from cython.cimports.cpython.bytearray import PyByteArray_FromStringAndSize
from cython.cimports.gtpd.shm.records import (
    GAP,
    OVERRUN,
    RAW_MARGIN,
    RING_MARGIN,
    Bytes,
    Event,
    gtpd_event,
    load,
    reload,
    u32,
    u64,
)
from cython.cimports.gtpd.shm.view import View
from cython.cimports.libc.string import memcpy

from gtpd.errors import InputError
from gtpd.shm import format as fmt
from gtpd.shm.copies import notice
from gtpd.shm.segment import Segment

NO_MESSAGE = cython.declare(u32, 0xFFFFFFFF)
LONGEST_MESSAGE = 0xFFFF
MOST_MESSAGE_BYTES = cython.declare(u64, 1 << 30)


class RingReader(View):  # type: ignore[misc]
    """For one thread. `position` is the number of the next event; it starts at the ring's head and may be set."""

    def __init__(self, segment: Segment) -> None:
        super().__init__(segment)
        slots, raw_bytes = segment["ring_slots"], segment["raw_bytes"]
        if slots <= RING_MARGIN or raw_bytes <= RAW_MARGIN or slots & (slots - 1) or raw_bytes & (raw_bytes - 1):
            raise InputError(f"{segment.path} is a damaged segment: its rings have impossible sizes")
        self.events = cython.cast(Event, self.part("events", slots * fmt.EVENT_BYTES))
        self.raw = self.part("raw", raw_bytes)
        self.slots, self.raw_bytes = slots, raw_bytes
        dialect = segment.description.get("dialect")
        self.short_lengths = isinstance(dialect, dict) and dialect.get("name") == "mitch"
        self.scratch = bytearray()
        self.position = self.head

    @property
    def head(self) -> int:
        return load(cython.address(self.header.ring_head))  # type: ignore[no-any-return]

    def rewind(self) -> None:
        """Goes back to the first event, or, if that is gone, to about the oldest that can still be read."""
        head: u64 = self.head
        back: u64 = min(head, self.slots - RING_MARGIN)
        while back:
            at: u64 = head - back
            while at < head and self.events[at & (self.slots - 1)].kind >= GAP:
                at += 1
            if at == head or self.message_whole(self.events[at & (self.slots - 1)].raw):
                break
            back = back * 7 // 8
        # The very oldest event is the next to be overwritten.
        self.position = 0 if back == head else head - back * 7 // 8

    def read(self, limit: u64 = 4096, message_bytes: u64 = 1 << 20) -> tuple[bytearray, bytes]:
        """The next records, at most `limit`, and their messages. Each record's `raw` is an offset into the messages.

        It stops early once it has `message_bytes` of messages; 0 leaves them out. A reader that was lapped gets one
        OVERRUN record, whose `id` counts the events lost, and goes on from the ring's head.
        """
        waiting: u64 = load(cython.address(self.header.ring_head)) - self.position
        if waiting > self.slots - RING_MARGIN:
            return self.overrun()
        count: u64 = min(waiting, limit)
        records: bytearray = PyByteArray_FromStringAndSize(cython.NULL, count * cython.sizeof(gtpd_event))
        if not count:
            return records, b""
        copies: Event = cython.cast(Event, cython.cast(Bytes, records))
        slot: u64 = self.position & (self.slots - 1)
        before_wrap: u64 = min(count, self.slots - slot)
        memcpy(copies, self.events + slot, before_wrap * cython.sizeof(gtpd_event))
        memcpy(copies + before_wrap, self.events, (count - before_wrap) * cython.sizeof(gtpd_event))
        if not self.events_whole():
            return self.overrun()
        if message_bytes:
            return self.with_messages(records, count, min(message_bytes, MOST_MESSAGE_BYTES))
        self.position += count
        return records, b""

    def events_whole(self) -> cython.bint:
        return reload(cython.address(self.header.ring_head)) - self.position <= self.slots - RING_MARGIN

    def message_whole(self, raw: u32) -> cython.bint:
        return cython.cast(u32, reload(cython.address(self.header.raw_head)) - raw) <= self.raw_bytes - RAW_MARGIN

    def overrun(self) -> tuple:  # type: ignore[type-arg]
        head: u64 = load(cython.address(self.header.ring_head))
        lost: u64 = head - self.position if head > self.position else 0
        self.position = head
        return bytearray(notice(OVERRUN, lost)), b""

    def with_messages(self, records: bytearray, count: u64, message_bytes: u64) -> tuple:  # type: ignore[type-arg]
        if len(self.scratch) < message_bytes + LONGEST_MESSAGE:
            self.scratch = bytearray(message_bytes + LONGEST_MESSAGE)
        copies: Event = cython.cast(Event, cython.cast(Bytes, records))
        messages: Bytes = self.scratch
        raw_head: u32 = load(cython.address(self.header.raw_head))
        oldest_age: u32 = 0
        used: u64 = 0
        done: u64 = 0
        while done < count and used < message_bytes:
            event: Event = copies + done
            done += 1
            start: u64 = event.raw & (self.raw_bytes - 1)
            if event.kind < GAP:
                oldest_age = max(oldest_age, cython.cast(u32, raw_head - event.raw))
            event.raw = NO_MESSAGE
            if event.kind < GAP and start + 2 <= self.raw_bytes:
                length: u64 = self.raw[start] if self.short_lengths else self.raw[start] | self.raw[start + 1] << 8
                if length >= 2 and start + length <= self.raw_bytes:
                    memcpy(messages + used, self.raw + start, length)
                    event.raw = used
                    used += length
        if oldest_age and not self.message_whole(raw_head - oldest_age):
            return self.overrun()
        self.position += done
        del records[done * cython.sizeof(gtpd_event) :]
        return records, messages[:used]
