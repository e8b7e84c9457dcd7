"""Finds instruments by the names that a channel's directory messages give them."""

from gtpd.client.event import Event
from gtpd.client.source import Note
from gtpd.shm.format import Kind
from gtpd.shm.notes_reader import NotesReader
from gtpd.wire import Dialect

NAMES = ("isin", "symbol", "venue_instrument_id", "sedol")
Listing = tuple[int, int]


class Directory:
    def __init__(self, notes: NotesReader, dialect: Dialect) -> None:
        self._notes = notes
        self._dialect = dialect
        self._epoch = -1
        self._copies: dict[int, bytes] = {}
        self._offsets: dict[str, list[int]] = {}

    def _offsets_in_use(self) -> list[int]:
        self._notes.refresh()
        if self._epoch != self._notes.epoch:
            self._epoch, self._copies, self._offsets = self._notes.epoch, {}, {}
        return self._notes.by_kind.get(Kind.DIRECTORY, [])

    def _event(self, copy: bytes) -> Event:
        return Note.from_copy(copy, self._epoch, self._dialect).event

    def _learn(self, offsets: list[int]) -> None:
        for offset in offsets:
            copy = self._notes.copy(offset) or b""
            if copy and copy != self._copies.get(offset):
                for name in names_in(self._event(copy)):
                    if offset not in self._offsets.setdefault(name, []):
                        self._offsets[name].append(offset)
            self._copies[offset] = copy

    def _holders(self, name: str) -> list[Listing]:
        copies = (self._notes.copy(offset) for offset in self._offsets.get(name, ()))
        events = (self._event(copy) for copy in copies if copy)
        return sorted({(event.instrument, event.venue) for event in events if name in names_in(event)})

    def find(self, text: str) -> list[Listing]:
        """Notes are rewritten in place, so a name that the new ones lack is sought in them all."""
        name, offsets = text.strip().upper(), self._offsets_in_use()
        self._learn(offsets[len(self._copies) :])
        if found := self._holders(name):
            return found
        self._learn(offsets)
        return self._holders(name)

    def name_of(self, instrument: int, venue: int) -> str:
        """The description, or else the symbol or the ISIN."""
        self._offsets_in_use()
        copies = (self._notes.copy(offset) for offset in self._notes.by_instrument.get(instrument, ()))
        events = (self._event(copy) for copy in copies if copy)
        entries = [event.raw_fields for event in events if event.kind is Kind.DIRECTORY and event.venue == venue]
        return next(
            (entry[name] for name in ("description", "symbol", "isin") for entry in entries if entry.get(name)), ""
        )


def names_in(event: Event) -> set[str]:
    fields = event.raw_fields
    return {str(fields[name]).upper() for name in NAMES if fields.get(name)}
