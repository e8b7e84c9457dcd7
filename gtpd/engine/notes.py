"""Keeps the latest message on each subject: an instrument's directory entry, status, statistics and so on.

Readers decode these with the same tables as any other message, so a layout file extends the state too.
"""

import cython
from cython.cimports.gtpd.engine.decoder import Decoder
from cython.cimports.gtpd.engine.hash_index import HashIndex, first_match, guess, next_match, search_t
from cython.cimports.gtpd.engine.health import Health
from cython.cimports.gtpd.engine.parts import (
    PADDING,
    Field,
    Message,
    address,
    digest,
    holds,
    mix,
    number,
    prefetch,
    signed_number,
)
from cython.cimports.gtpd.shm import records
from cython.cimports.gtpd.shm.records import (
    Bytes,
    Event,
    Header,
    Note,
    gtpd_event,
    gtpd_note,
    publish,
    u8,
    u32,
    u64,
    write_begin,
    write_end,
)
from cython.cimports.libc.string import memcpy

from gtpd.shm.segment import Segment

AMENDS = cython.declare(u32, records.CANCELLATION | records.CORRECTION)


def subject_key(message: Message) -> u64:
    """What tells apart the notes of one kind, instrument and venue."""
    event: Event = cython.address(message.event)
    key: Field = message.plan.key
    if event.kind == records.TRADE:
        return mix(event.id, event.flags & AMENDS) | 1 if event.flags & AMENDS else 0
    if event.kind == records.STATUS:
        return event.book_type
    if event.kind == records.STATISTICS:
        return event.id
    if event.kind == records.ANNOUNCEMENT:
        return digest(message.data, message.length)
    if holds(message, key):
        return digest(message.data + key.offset, key.length)
    return 0


def subject_code(event: Event) -> u8:
    """Trades of every message type share one last trade."""
    return 0 if event.kind == records.TRADE else event.code


def subject_hash(event: Event, key: u64) -> u32:
    rest: u64 = cython.cast(u64, event.venue) << 16 | event.kind << 8 | subject_code(event)
    return mix(mix(event.instrument, rest), key) >> 32


def is_blank(data: Bytes, field: Field) -> cython.bint:
    i: u32
    for i in range(field.length):
        if data[field.offset + i] != 0 and (field.scale or data[field.offset + i] != ord(" ")):
            break
    else:
        return True
    return False


class Notes:
    def __init__(self, segment: Segment, health: Health, decoder: Decoder) -> None:
        self.header = cython.cast(Header, address(segment.memory))
        self.start = address(segment.memory) + self.header.notes_offset
        self.health = health
        self.decoder = decoder
        self.index = HashIndex(self.header.notes_bytes // (cython.sizeof(gtpd_note) + 8))

    def record(self, message: Message, seq: u32) -> cython.void:
        """Notes a message as true at `seq`, unless the note already reflects a later number."""
        key: u64 = subject_key(message)
        note: Note = self._find(cython.address(message.event), key)
        if note and note.event.seq > seq:
            message.event.flags |= records.OLD
            return
        fresh: cython.bint = not note or not note.length or note.capacity < message.length
        if fresh:
            note = self._append(message, key, note)
            if not note:
                return
        write_begin(cython.address(note.version))
        if message.event.kind == records.INDEX:
            self._merge_index(note, message)
        else:
            memcpy(note + 1, message.data, message.length)
            note.length = message.length
        note.event = message.event
        note.event.seq = seq
        write_end(cython.address(note.version))
        if fresh:
            publish(cython.address(self.header.notes_used), cython.cast(Bytes, note + 1) + note.capacity - self.start)

    def fetch(self, message: Message) -> cython.void:
        """Starts to bring the note that a message will replace into the cache."""
        number: u64 = guess(self.index, subject_hash(cython.address(message.event), subject_key(message)))
        line: u32
        for line in range(4):
            prefetch(self.start + number * 8 + 64 * line - 8)

    def discard_statistics(self, clear: Event) -> cython.void:
        """A MITCH book takes its opening price, closing price and indicative auction with it."""
        subject: gtpd_event = clear[0]
        subject.kind = records.STATISTICS
        code: u32
        i: u32
        for code in range(256):
            if self.decoder.plans[code].kind == records.STATISTICS:
                subject.code = code
                for i in range(3):
                    key: u64 = ord("O") if i == 0 else ord("C") if i == 1 else 0
                    self._retire(self._find(cython.address(subject), key))

    def wipe(self) -> cython.void:
        self.index.reset()
        publish(cython.address(self.header.notes_used), 0)

    def _find(self, event: Event, key: u64) -> Note:
        search = cython.declare(search_t)
        number: u64 = first_match(self.index, subject_hash(event, key), cython.address(search))
        while number:
            note: Note = cython.cast(Note, self.start + (number - 1) * 8)
            if (
                note.key == key
                and note.event.instrument == event.instrument
                and note.event.venue == event.venue
                and note.event.kind == event.kind
                and subject_code(cython.address(note.event)) == subject_code(event)
            ):
                return note
            number = next_match(cython.address(search))
        return cython.NULL

    def _append(self, message: Message, key: u64, old: Note) -> Note:
        """A new note, with whatever the one it outgrows held. NULL if there is no room."""
        capacity: u32 = (message.length + 7) // 8 * 8
        used: u64 = self.header.notes_used
        if used + cython.sizeof(gtpd_note) + capacity + PADDING > self.header.notes_bytes:
            self.health.fault(records.FAULT_STATE_BYTES)
            return cython.NULL
        note: Note = cython.cast(Note, self.start + used)
        note.version = note.length = note.fresh = 0
        if old and old.length:
            memcpy(note, old, cython.sizeof(gtpd_note) + old.length)
        note.capacity = capacity
        note.key = key
        hash: u32 = subject_hash(cython.address(message.event), key)
        if old:
            self._retire(old)
            self.index.remove(hash, (cython.cast(Bytes, old) - self.start) // 8 + 1)
        self.index.put(hash, used // 8 + 1)
        return note

    def _retire(self, note: Note) -> cython.void:
        if note:
            write_begin(cython.address(note.version))
            note.length = 0
            write_end(cython.address(note.version))

    def _merge_index(self, note: Note, message: Message) -> cython.void:
        """A blank or zero field means unchanged."""
        kept: Bytes = cython.cast(Bytes, note + 1)
        if message.length > note.length:
            memcpy(kept, message.data, self.decoder.type_offset + 1)
            memcpy(kept + note.length, message.data + note.length, message.length - note.length)
            note.length = message.length
        if note.event.seq <= self.header.lost_through:
            note.fresh = 0
        field: Field
        i: u32
        for i in range(self.decoder.index_field_count):
            field = self.decoder.index_fields[i]
            if holds(message, field) and not is_blank(message.data, field):
                memcpy(kept + field.offset, message.data + field.offset, field.length)
                note.fresh |= cython.cast(u32, 1) << i
        field = message.plan.price
        if cython.cast(u32, field.offset) + field.length <= note.length:
            message.event.price = cython.cast(u64, signed_number(number(kept, field))) * field.scale
