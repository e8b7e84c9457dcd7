"""Copies notes, the latest message on each subject, out of a segment."""

import cython
from cython.cimports.gtpd.shm.records import Bytes, Note, gtpd_note, link, load, read_begin, read_end, reload, u32, u64
from cython.cimports.gtpd.shm.view import Patience, View
from cython.cimports.libc.string import memcpy

from gtpd.shm.segment import Segment

LONGEST_MESSAGE = cython.declare(u64, 0xFFFF)


class NotesReader(View):  # type: ignore[misc]
    """For one thread. After `refresh`, `by_instrument` and `by_kind` list the offsets of notes, oldest first."""

    def __init__(self, segment: Segment) -> None:
        super().__init__(segment)
        size = segment["notes_bytes"]
        self.notes = self.part("notes", size)
        self.notes_bytes = size
        self.scratch = bytearray(cython.sizeof(gtpd_note) + LONGEST_MESSAGE)
        self.epoch = 0
        self.forget()

    def forget(self) -> cython.void:
        self.scanned = 0
        self.by_instrument: dict[int, list[int]] = {}
        self.by_kind: dict[int, list[int]] = {}

    def refresh(self) -> None:
        """Learns the notes that have appeared since the last call."""
        for _ in range(4):
            epoch: u64 = load(cython.address(self.header.epoch))
            used: u64 = min(load(cython.address(self.header.notes_used)), self.notes_bytes)
            if epoch != self.epoch or used < self.scanned:
                self.epoch = epoch
                self.forget()
            while self.scanned + cython.sizeof(gtpd_note) <= used:
                note: Note = cython.cast(Note, self.notes + self.scanned)
                size: u64 = cython.sizeof(gtpd_note) + link(cython.address(note.capacity))
                if size % 4 or self.scanned + size > used:
                    break
                self.by_instrument.setdefault(note.event.instrument, []).append(self.scanned)
                self.by_kind.setdefault(note.event.kind, []).append(self.scanned)
                self.scanned += size
            if reload(cython.address(self.header.epoch)) == epoch:
                return

    def copy(self, offset: u64) -> bytes | None:
        """A `gtpd_note` and its message. None if the epoch has changed since `refresh`, or the note cannot be read."""
        if offset % 4 or offset > self.notes_bytes or self.notes_bytes - offset < cython.sizeof(gtpd_note):
            return None
        note: Note = cython.cast(Note, self.notes + offset)
        room: u64 = min(self.notes_bytes - offset - cython.sizeof(gtpd_note), LONGEST_MESSAGE)
        scratch: Bytes = self.scratch
        patience: Patience = Patience(0, 0)
        while True:
            seen: u32 = read_begin(cython.address(note.version))
            length: u64 = link(cython.address(note.length))
            memcpy(scratch, note, cython.sizeof(gtpd_note) + min(length, room))
            whole: cython.bint = read_end(cython.address(note.version), seen)
            if reload(cython.address(self.header.epoch)) != self.epoch:
                return None
            if whole:
                return scratch[: cython.sizeof(gtpd_note) + length] if length <= room else None
            if not self.wait(cython.address(patience)):
                return None
