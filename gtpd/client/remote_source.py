"""A feed through the publisher. A book is fetched when it is first read, and from then on follows the stream."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from gtpd.client.book import Book
from gtpd.client.event import Batch
from gtpd.client.link import Link
from gtpd.client.mirror import BOOK_KINDS, Mirror, OutOfStep
from gtpd.client.remote_stream import RemoteStream
from gtpd.client.source import ALL_PARTS, ChannelStatus, Source, Unanswered
from gtpd.errors import GtpdError, InputError
from gtpd.shm.bbo import Bbo
from gtpd.shm.copies import EVENT, Key
from gtpd.shm.format import Flag, Kind, State
from gtpd.wire import Dialect

if TYPE_CHECKING:
    from gtpd.refdata.instrument import Instrument

RETRY_NS = 30_000_000_000


class RemoteSource(Source):
    live = True

    def __init__(self, channel: str, link: Link) -> None:
        self.name, self._link = channel, link
        self._mirrors: dict[Key, Mirror] = {}
        self._parted: dict[Key, Book] = {}
        """The last that was known of books that no longer follow the stream."""
        self._dialects: dict[int, Dialect] = {}
        self._stream_seq = self._failed_ns = 0
        self.fetches = 0
        """How many books the snapshot service has been asked for."""
        self._stream = RemoteStream(link, channel, self._dialect_of, self._follow)
        try:
            self._describe()
            # The first frame proves the subscription, so that nothing after this call can be missed unnoticed.
            if not link.stream.poll(int(link.timeout * 1000)):
                raise GtpdError(f"nothing came from {link.events} in {link.timeout:g} s; check the events address")
            self._stream.pump(1)
        except BaseException:
            link.close()
            raise

    def _ask(self, request: str, **arguments: Any) -> dict[str, Any]:
        asked_ns = time.monotonic_ns()
        # One timeout is enough: reads fail at once until the publisher is heard again.
        if self._failed_ns > self._stream.heard_ns and asked_ns - self._failed_ns < RETRY_NS:
            raise Unanswered(f"the publisher at {self._link.snapshots} is not answering; check that the daemon runs")
        try:
            reply = self._link.ask(request, channel=self.name, **arguments)
        except Unanswered:
            self._failed_ns = time.monotonic_ns()
            raise
        self._stream.clock_offset_ns = asked_ns - int(reply["sent_ns"])
        self._status, self.writer = ChannelStatus.from_json(reply), int(reply["writer"])
        return reply

    def _describe(self) -> None:
        reply = self._ask("describe")
        self.service, self.dialect = reply["service"], Dialect.from_source(reply["dialect"])
        self._dialects = {self.writer: self.dialect}

    def _dialect_of(self, writer: int) -> Dialect:
        if writer not in self._dialects:
            with contextlib.suppress(GtpdError):
                self._describe()
        return self._dialects.setdefault(writer, self.dialect)

    def _follow(self, batch: Batch) -> None:
        if not self._mirrors:
            self._stream_seq = 0
            return
        if batch.has_notices:
            return self._part(*self._mirrors)
        for index, record in enumerate(EVENT.iter_unpack(batch.records)):
            key = record[0], record[8], record[12]
            if key in self._mirrors and record[10] in BOOK_KINDS:
                try:
                    self._mirrors[key].apply(batch.event_at(index, batch.epoch))
                except OutOfStep:
                    self._part(key)
        if not record[9] & Flag.SNAPSHOT:
            # Unless it ends a packet, a further effect of the same message may be in the next batch.
            self._stream_seq = record[6] if record[9] & Flag.LAST else record[6] - 1

    def _part(self, *keys: Key) -> None:
        self._parted |= {key: self._mirrors.pop(key).book() for key in keys}
        if not self._mirrors:
            self._stream_seq = 0

    def _in_step(self) -> bool:
        """Whether the stream is fit to keep books up to date."""
        stream = self._stream
        stream.pump()
        same = stream.last is not None and (stream.last.writer, stream.epoch) == (self.writer, self._status.epoch)
        if same and stream.current:
            return True
        self._part(*self._mirrors)
        return False

    def status(self) -> ChannelStatus:
        self._stream.pump()
        try:
            self._ask("status")
        except GtpdError:
            return replace(self._status, state=State.DOWN, stale_parts=ALL_PARTS)
        return self._status

    def identity(self) -> tuple[int, int]:
        if not self._in_step():
            self.status()
        return self.writer, self._status.epoch

    def keys(self, instrument: int | None = None) -> list[Key]:
        found = self._ask("keys", instrument=None if instrument is None else str(instrument))["keys"]
        return [(int(number), venue, book_type) for number, venue, book_type in found]

    def _whole_book(self, key: Key) -> Book:
        if self._in_step() and key in self._mirrors:
            book = self._mirrors[key].book()
            return book if book.seq >= self._stream_seq else replace(book, seq=self._stream_seq)
        identity = self.writer, self._status.epoch
        try:
            reply = self._ask("book", instrument=str(key[0]), venue=key[1], book_type=key[2], orders=True, details=True)
        except (Unanswered, InputError):
            return replace(self._parted.get(key) or Book(*key), stale=True)
        self.fetches += 1
        book = self._parted[key] = Book.from_json(reply["book"])
        if identity != (self.writer, self._status.epoch):
            self._part(*self._mirrors)
        # All that the stream has yet to bring is either in this snapshot, by its sequence number, or after it.
        last = self._stream.last
        if not book.stale and last and (last.writer, self._stream.epoch) == (self.writer, book.epoch):
            self._mirrors[key] = Mirror(book)
        return book

    def book(self, key: Key, depth: int, orders: bool, named: bool = False) -> Book:
        book = self._whole_book(key)
        sides = [book.bids[:depth], book.asks[:depth], (book.bid_market, book.ask_market)]
        if not orders:
            sides = [tuple(replace(level, orders=()) for level in side) for side in sides]
        bids, asks, (bid_market, ask_market) = sides
        name = book.name if named else ""
        return replace(book, bids=bids, asks=asks, bid_market=bid_market, ask_market=ask_market, name=name)

    def books(self, depth: int, orders: bool, named: bool) -> Iterator[Book]:
        after = None
        while True:
            reply = self._ask("books", depth=depth, orders=orders, details=True, names=named, after=after)
            yield from map(Book.from_json, reply["books"])
            if (after := reply["next"]) is None:
                return

    def best(self, key: Key) -> Callable[[], Bbo]:
        writer = self.writer

        def read() -> Bbo:
            book = self._whole_book(key)
            return (book if self.writer == writer else replace(book, stale=True)).bbo

        return read

    def note_copies(self, instrument: int | None, kind: Kind | None) -> tuple[ChannelStatus, list[bytes]]:
        self._stream.pump()
        number, name = None if instrument is None else str(instrument), None if kind is None else kind.name.lower()
        copies = [bytes.fromhex(copy) for copy in self._ask("notes", instrument=number, kind=name)["notes"]]
        status = self._status
        self._dialect_of(self.writer)
        return status, copies

    def listings(self, text: str | None) -> list[tuple[int, int]]:
        return [(int(instrument), venue) for instrument, venue in self._ask("find", instrument=text)["found"]]

    def reference(self, text: str) -> "list[Instrument]":
        from gtpd.refdata.instrument import Instrument

        return [Instrument.from_json(found) for found in self._ask("reference", instrument=text)["instruments"]]

    def read(self, limit: int, message_bytes: int) -> Batch | None:
        return self._stream.read(limit)

    def wait(self, seconds: float) -> None:
        self._link.stream.poll(max(1, int(seconds * 1000)))

    def close(self) -> None:
        super().close()
        self._link.close()
