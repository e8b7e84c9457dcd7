"""One channel, in the same words whatever carries it."""

import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from typing import TYPE_CHECKING, Self

from gtpd.client.book import Book, BookType
from gtpd.client.event import Batch, Event
from gtpd.client.iteration import EventFilter, awaiting, blocking
from gtpd.client.source import ChannelStatus, Source
from gtpd.client.state import Index, InstrumentState, fold_instrument, open_quotes
from gtpd.client.watch import UnknownInstrument, Watch, level_limit, resolve
from gtpd.errors import GtpdError
from gtpd.shm.bbo import Bbo
from gtpd.shm.format import Kind, State

if TYPE_CHECKING:
    from gtpd.refdata.instrument import Instrument

Name = int | str
"""An instrument id, an ISIN or a symbol."""

EVENTS_AT_ONCE = 256
MESSAGE_BYTES = 1 << 20


class Feed:
    """Made by `attach`, `subscribe` or `open_capture`, and used by one thread.

    Books and state are current whether or not events are read, and are never older than the last event read.
    """

    def __init__(self, source: Source, spin: bool = False) -> None:
        self.source = source
        self._spin = spin
        self._pending: deque[Event] = deque()
        self._watches: dict[tuple[Name, int | None, int], Watch] = {}

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def state(self) -> State:
        return self.source.status().state

    def status(self) -> ChannelStatus:
        return self.source.status()

    def wait_live(self, timeout: float = 30.0) -> None:
        """Returns once books are not stale. A capture has nothing to wait for."""
        deadline = time.monotonic() + timeout
        while self.source.live and (state := self.state) is not State.LIVE:
            if time.monotonic() > deadline:
                raise GtpdError(f'channel "{self.name}" is {state.name.lower()} after {timeout:g} s; see gtpctl status')
            self.source.wait(0.005)

    def watch(self, name: Name, venue: int | None = None, book_type: int = BookType.ELECTRONIC) -> Watch:
        """The quickest way to read one book often. The venue is needed only if the instrument is on several."""
        if (name, venue, book_type) not in self._watches:
            self._watches[name, venue, book_type] = Watch(self.source, name, venue, int(book_type))
        return self._watches[name, venue, book_type]

    def _known(self, name: Name, venue: int | None, book_type: int) -> Watch:
        watch = self.watch(name, venue, book_type)
        if not watch.was_known and watch.find(now=True) is None:
            del self._watches[name, venue, book_type]
            raise UnknownInstrument(self.source, name, venue)
        return watch

    def bbo(self, name: Name, venue: int | None = None, book_type: int = BookType.ELECTRONIC) -> Bbo:
        return self._known(name, venue, book_type).bbo()

    def book(
        self,
        name: Name,
        venue: int | None = None,
        book_type: int = BookType.ELECTRONIC,
        *,
        depth: int | None = None,
        orders: bool = False,
    ) -> Book:
        """The best `depth` prices of each side, or all; with `orders`, the queue at each."""
        return self._known(name, venue, book_type).book(depth, orders)

    def books(
        self, name: Name | None = None, *, depth: int | None = None, orders: bool = False, names: bool = False
    ) -> Iterator[Book]:
        """The books that are not empty, by instrument, venue and type: all, or those of one instrument."""
        if name is None:
            books = self.source.books(level_limit(depth), orders, names)
        else:
            keys = (
                key for listing in self._listings(name) for key in self.source.keys(listing[0]) if key[:2] == listing
            )
            books = iter([self.source.book(key, level_limit(depth), orders, names) for key in keys])
        # To leave out a book that could not be read would be to call it empty.
        return (book for book in books if not book.empty or book.unreadable)

    def find(self, name: Name) -> list[tuple[int, int]]:
        """Every (instrument id, venue) that has this id, ISIN or symbol."""
        return self.source.listings(str(name))

    def _listings(self, name: Name | None) -> list[tuple[int, int]]:
        listings = self.source.listings(None if name is None else str(name))
        if name is not None and not listings:
            raise UnknownInstrument(self.source, name)
        return listings

    def instrument(self, name: Name, venue: int | None = None) -> InstrumentState:
        """Its directory entry, trading status, last trade and statistics."""
        instrument, venue = resolve(self.source, name, venue)
        return fold_instrument(instrument, venue, *self.source.notes(instrument))

    def instruments(self, name: Name | None = None) -> Iterator[InstrumentState]:
        """The state of every instrument, or of one on each of its venues."""
        listings = self._listings(name)
        return (fold_instrument(number, venue, *self.source.notes(number)) for number, venue in listings)

    def reference(self, name: Name) -> "list[Instrument]":
        """The daily reference files' rows, joined to the directory. A capture has none."""
        return self.source.reference(str(name))

    def indices(self) -> dict[str, Index]:
        status, notes = self.source.notes(kind=Kind.INDEX)
        indices = [Index.of(note, status) for note in notes]
        return {index.code: index for index in sorted(indices, key=lambda index: index.code)}

    def announcements(self) -> list[Event]:
        """The day's, oldest first. `status().stale_parts` says whether some may be missing."""
        return sorted(self._noted(Kind.ANNOUNCEMENT), key=lambda event: (event.venue_time, event.seq))

    def system_events(self) -> dict[int, Event]:
        """The latest start or end of day, by venue."""
        return {event.venue: event for event in self._noted(Kind.SYSTEM)}

    def quotes(self) -> dict[str, Event]:
        """The indicative quotes of open RFQs, by RFQ id. A layout file must describe the message."""
        return open_quotes(self._noted(Kind.QUOTE))

    def _noted(self, kind: Kind) -> list[Event]:
        return [note.event for note in self.source.notes(kind=kind)[1]]

    def events(
        self, name: Name | None = None, *, kinds: Collection[Kind] | None = None, timeout: float | None = None
    ) -> Iterator[Event]:
        """Events in order, of one instrument or all, until a capture ends or none has come for `timeout` seconds.

        Notices (gaps, resets, restatements, states, overruns and restarts) pass every filter.
        """
        return blocking(self.source, self._event_taker(name, kinds), timeout, self._spin)

    def aevents(
        self, name: Name | None = None, *, kinds: Collection[Kind] | None = None, timeout: float | None = None
    ) -> AsyncIterator[Event]:
        """`events`, for asyncio."""
        return awaiting(self.source, self._event_taker(name, kinds), timeout, self._spin)

    def batches(self, *, size: int = 16384, messages: bool = False, timeout: float | None = None) -> Iterator[Batch]:
        """Every event, many at a time, for NumPy. Ask for `messages` to reach the fields that a record lacks."""
        return blocking(self.source, self._batch_taker(size, messages), timeout, self._spin)

    def abatches(
        self, *, size: int = 16384, messages: bool = False, timeout: float | None = None
    ) -> AsyncIterator[Batch]:
        """`batches`, for asyncio."""
        return awaiting(self.source, self._batch_taker(size, messages), timeout, self._spin)

    def _batch_taker(self, size: int, messages: bool) -> Callable[[], Batch | bool]:
        return lambda: self.source.read(max(size, 1), MESSAGE_BYTES if messages else 0) or False

    def _event_taker(self, name: Name | None, kinds: Collection[Kind] | None) -> Callable[[], Event | bool]:
        pending = self._pending
        wanted = EventFilter(self.source, name, kinds) if name is not None or kinds is not None else None

        def take() -> Event | bool:
            if not pending:
                pending.extend(self.source.read(EVENTS_AT_ONCE, MESSAGE_BYTES) or ())
            busy = bool(pending)
            while pending:
                event = pending.popleft()
                if wanted is None or wanted(event):
                    return event
            return busy

        return take

    def __iter__(self) -> Iterator[Event]:
        return self.events()

    def __aiter__(self) -> AsyncIterator[Event]:
        return self.aevents()

    def close(self) -> None:
        self._pending.clear()
        self.source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Feed {self.name}, {self.source.dialect.name} {self.source.service}>"
