"""A feed read straight from one segment, in a file or in this process."""

import contextlib
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from msgspec.structs import replace

from gtpd.client.book import Book
from gtpd.client.directory import Directory
from gtpd.client.event import KIND_OFFSET, Batch
from gtpd.client.source import ALL_PARTS, ChannelStatus, Source
from gtpd.client.stream import Stream
from gtpd.errors import InputError
from gtpd.shm import ask
from gtpd.shm.bbo import Bbo
from gtpd.shm.books_reader import BestReader, BooksReader
from gtpd.shm.copies import EVENT, NOTE, Key, event_field
from gtpd.shm.format import Kind, State
from gtpd.shm.notes_reader import NotesReader
from gtpd.shm.segment import Segment
from gtpd.wire import Dialect

if TYPE_CHECKING:
    from gtpd.refdata.instrument import Instrument

ASK_SECONDS = 1.0
RETRY_SECONDS = 0.25


def dialect_of(segment: Segment) -> Dialect:
    try:
        return Dialect.from_source(segment.description["dialect"])
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{segment.path} is a damaged segment: its description has no usable layouts") from None


class SegmentSource(Source):
    def __init__(self, segment: Segment, from_start: bool) -> None:
        self._bind(segment)
        self.stream = Stream(segment, self.dialect, from_start)
        self.asked = 0
        """How many books the worker has copied for this reader."""

    def _bind(self, segment: Segment) -> None:
        self.dialect, self._books, self._notes = dialect_of(segment), BooksReader(segment), NotesReader(segment)
        self.segment = segment
        self.name = str(segment.description.get("name", ""))
        self.service = str(segment.description.get("service", ""))
        self.directory = Directory(self._notes, self.dialect)
        self._ask_after = 0.0
        self._names: dict[tuple[int, int], str] = {}
        self._names_valid = (0, 0)

    def renew(self) -> None:
        """Moves to the writer's current segment, if there can be another."""

    def status(self) -> ChannelStatus:
        self.renew()
        segment, state = self.segment, State(self._books.state())
        parts = segment.stale_parts if state is State.LIVE else ALL_PARTS
        return ChannelStatus(
            state, segment["epoch"], segment["next_seq"], parts, segment["lost_through"], self._group()
        )

    def _group(self) -> str:
        letter = self.segment["group"] & 0xFF
        return chr(letter).upper() if letter else ""

    def keys(self, instrument: int | None = None) -> list[Key]:
        return sorted(self.keys_as_made() if instrument is None else self._keys_of(instrument))

    def keys_as_made(self) -> list[Key]:
        """Within an epoch this list only grows at its end."""
        self.renew()
        self._books.refresh()
        return self._books.keys

    def _keys_of(self, instrument: int) -> list[Key]:
        self.keys_as_made()
        return self._books.by_instrument.get(instrument, [])

    def book(self, key: Key, depth: int, orders: bool, named: bool = False) -> Book:
        self.renew()
        book = Book.from_copy(
            self._books.copy(key, depth, orders) or self._busy_copy(key, depth, orders), self._group()
        )
        return replace(book, name=self._name(book)) if named else book

    def _name(self, book: Book) -> str:
        """Looking a name up takes longer than reading the book, so it is done once a second."""
        if (valid := (book.epoch, int(time.monotonic()))) != self._names_valid:
            self._names, self._names_valid = {}, valid
        if not self._names.get(listing := (book.instrument, book.venue)):
            self._names[listing] = self.name_of(*listing)
        return self._names[listing]

    def name_of(self, instrument: int, venue: int) -> str:
        return self.directory.name_of(instrument, venue)

    def _busy_copy(self, key: Key, depth: int, orders: bool) -> bytes:
        if copy := self._ask_worker(ask.question(key, depth, orders)):
            self.asked += 1
            return copy
        deadline = time.monotonic() + RETRY_SECONDS
        while time.monotonic() < deadline:
            if retried := self._books.copy(key, depth, orders):
                return retried
        return self._books.unreadable(key)

    def _ask_worker(self, question: bytes) -> bytes:
        if self.segment.path is None or time.monotonic() < self._ask_after:
            return b""
        from gtpd.client.requests import ask_once, ipc_address

        answer = ask_once(ipc_address(ask.socket_path(self.segment.path)), question, ASK_SECONDS)
        if answer is None:
            self._ask_after = time.monotonic() + 5 * ASK_SECONDS
        return answer or b""

    def best(self, key: Key) -> Callable[[], Bbo]:
        self.renew()
        return BestReader(self._books, key).read

    def note_copies(self, instrument: int | None, kind: Kind | None) -> tuple[ChannelStatus, list[bytes]]:
        for _ in range(3):
            status = self.status()
            copies = [self._notes.copy(offset) for offset in self.note_offsets(instrument, kind)]
            whole = [copy for copy in copies if copy and len(copy) > NOTE.size + EVENT.size]
            if self._notes.epoch != status.epoch:
                continue
            if None not in copies:
                return status, whole
            if self.segment["epoch"] == status.epoch:
                break
        return replace(status, stale_parts=ALL_PARTS), whole

    def note_offsets(self, instrument: int | None, kind: Kind | None) -> list[int]:
        self._notes.refresh()
        if instrument is None:
            return self._notes.by_kind.get(kind, []) if kind is not None else []
        offsets = self._notes.by_instrument.get(instrument, [])
        return offsets if kind is None else [offset for offset in offsets if self._kind_at(offset) == kind]

    def _kind_at(self, offset: int) -> int | None:
        copy = self._notes.copy(offset)
        return copy[NOTE.size + KIND_OFFSET] if copy else None

    def listings(self, text: str | None) -> list[tuple[int, int]]:
        self.keys_as_made()
        self._notes.refresh()
        if text is None:
            instruments = {*self._books.by_instrument, *self._notes.by_instrument} - {0}
            return sorted(listing for instrument in instruments for listing in self._listings_of(instrument))
        with contextlib.suppress(ValueError):
            if text.isdigit() and (found := self._listings_of(int(text))):
                return found
        return self.directory.find(text)

    def _listings_of(self, instrument: int) -> list[tuple[int, int]]:
        venues = {venue for _, venue, _ in self._books.by_instrument.get(instrument, ())}
        for offset in self._notes.by_instrument.get(instrument, ()):
            if copy := self._notes.copy(offset):
                venues.add(event_field(copy, NOTE.size, "venue"))
        # A message whose layout names no venue is noted under venue 0.
        return [(instrument, venue) for venue in sorted(venues - {0} or venues)]

    def reference(self, text: str) -> "list[Instrument]":
        return []

    def read(self, limit: int, message_bytes: int) -> Batch | None:
        return self.stream.read(limit, message_bytes)
