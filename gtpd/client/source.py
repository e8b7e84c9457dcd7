"""What a feed needs from a transport. Shared memory, ZeroMQ and captures each supply it."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import msgspec

from gtpd.client import unpack
from gtpd.client.book import Book
from gtpd.client.event import Batch, Event
from gtpd.errors import GtpdError
from gtpd.shm.bbo import Bbo
from gtpd.shm.copies import EVENT, NOTE, Key
from gtpd.shm.format import Kind, Part, State
from gtpd.wire import Dialect

if TYPE_CHECKING:
    from gtpd.refdata.instrument import Instrument

ALL_PARTS = Part(sum(Part))


class Unanswered(GtpdError):
    """The publisher's snapshot service cannot answer now."""


class ChannelStatus(msgspec.Struct, frozen=True):
    """Where a channel stands. Every message below `next_seq` has been delivered or reported lost."""

    state: State
    epoch: int
    next_seq: int
    stale_parts: Part
    """State other than books that may be wrong: all of it unless the channel is live."""
    lost_through: int
    group: str

    def to_json(self) -> dict[str, Any]:
        names = {"state": self.state.name.lower(), "stale_parts": part_names(self.stale_parts)}
        return msgspec.structs.asdict(self) | names

    @classmethod
    def from_json(cls, status: dict[str, Any]) -> "ChannelStatus":
        parts = Part(sum(Part[name.upper()] for name in status["stale_parts"]))
        state = State[status["state"].upper()]
        return cls(state, status["epoch"], status["next_seq"], parts, status["lost_through"], status["group"])


def part_names(parts: Part) -> list[str]:
    return [str(part.name).lower() for part in parts]


class Note(msgspec.Struct, frozen=True, gc=False):
    """The latest message on one subject."""

    event: Event
    key: int
    fresh: int

    @classmethod
    def from_copy(cls, copy: bytes, epoch: int, dialect: Dialect) -> "Note":
        fresh, key = NOTE.unpack_from(copy)
        # A note's message has no offset in any batch, and an index's may have outgrown its own length field.
        (event,) = unpack.events(Event, copy[NOTE.size : NOTE.size + EVENT.size], b"", epoch, dialect)
        return cls(msgspec.structs.replace(event, message=copy[NOTE.size + EVENT.size :]), key, fresh)


class Source(ABC):
    name: str
    service: str
    dialect: Dialect
    writer = 0
    """Differs for each worker that there has been, also when a new daemon counts epochs from 1 again."""
    live = False
    """False if nothing changes between reads, so that no result may depend on the clock."""
    ended = False
    """True once no further event can come."""

    @abstractmethod
    def status(self) -> ChannelStatus: ...

    def identity(self) -> tuple[int, int]:
        """The writer and the epoch. While they last, a name keeps its instrument."""
        epoch = self.status().epoch
        return self.writer, epoch

    @abstractmethod
    def keys(self, instrument: int | None = None) -> list[Key]:
        """The books of one instrument or of all, empty ones included, sorted."""

    @abstractmethod
    def book(self, key: Key, depth: int, orders: bool, named: bool = False) -> Book: ...

    def books(self, depth: int, orders: bool, named: bool) -> Iterator[Book]:
        return (self.book(key, depth, orders, named) for key in self.keys())

    @abstractmethod
    def best(self, key: Key) -> Callable[[], Bbo]:
        """A reader of one book's best prices. Once it gives a stale answer, it may never give another kind."""

    @abstractmethod
    def note_copies(self, instrument: int | None, kind: Kind | None) -> tuple[ChannelStatus, list[bytes]]: ...

    def notes(self, instrument: int | None = None, kind: Kind | None = None) -> tuple[ChannelStatus, list[Note]]:
        """The notes of one instrument, of one kind, or both, oldest subject first, and the status that covers them."""
        status, copies = self.note_copies(instrument, kind)
        return status, [Note.from_copy(copy, status.epoch, self.dialect) for copy in copies]

    @abstractmethod
    def listings(self, text: str | None) -> list[tuple[int, int]]:
        """The sorted (instrument, venue) pairs that an id, ISIN or symbol names; for None, all that are known."""

    @abstractmethod
    def reference(self, text: str) -> "list[Instrument]":
        """What the instrument master knows under an id, ISIN or symbol."""

    @abstractmethod
    def read(self, limit: int, message_bytes: int) -> Batch | None:
        """The next events, without waiting."""

    def wait(self, seconds: float) -> None:
        """Sleeps for at most this long, and less if it can tell that events have come."""
        time.sleep(seconds)

    def close(self) -> None:
        self.ended = True
