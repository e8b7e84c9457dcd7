"""Holds one engine to the promise, as a reader sees it: a book is right or says it is stale; nothing comes twice."""

from collections import Counter

from gtpd.client import open_segment
from gtpd.shm.format import Flag, Kind, Part, State
from gtpd.sim.truth import differences

_ONCE_ONLY = (Kind.TRADE, Kind.REPORT, Kind.ANNOUNCEMENT)
_UNSEQUENCED = int(Flag.SNAPSHOT | Flag.DERIVED)


class Witness:
    """Call `check` after anything that may have moved the engine. `channel` is the exchange's side."""

    def __init__(self, segment, channel):
        self.segment = segment
        self.channel = channel
        self.reader = open_segment(segment)
        self.truth = channel.feed
        self.expected = 1
        self.books_checked = 0
        self._delivered = Counter()
        self._head = 0

    def check(self):
        if self.segment["ring_head"] == self._head:
            return
        self._head = self.segment["ring_head"]
        while batch := self.reader.source.read(4096, 1 << 20):
            for event in batch:
                self._check_event(event)
        assert self.segment["next_seq"] == self.expected, f"the events end before {self.segment['next_seq']}"
        if self.segment.state is State.LIVE:
            self._check_books()

    @property
    def caught_up(self):
        live = self.segment.state is State.LIVE
        return live and self.truth is self.channel.feed and self.expected == self.truth.sequence + 1

    def check_other_state(self):
        """Once `caught_up`: whatever is not said to be stale is whole."""
        stale, journal = self.segment.stale_parts, self.truth.journal
        for part, entries in ((Part.TRADES, journal.trades), (Part.ANNOUNCEMENTS, journal.announcements)):
            if not stale & part:
                missed = [entry.sequence for entry in entries if not self._delivered[entry.message]]
                assert not missed, f"{part.name.lower()} {missed} were never delivered"
        if not stale & Part.STATUS:
            self._check_statuses()
        self._check_indices()

    def _check_indices(self):
        indices, true = self.reader.indices(), self.truth.indices()
        assert self.segment["lost_through"] or indices.keys() == true.keys()
        for note in self.reader.source.notes(kind=Kind.INDEX)[1]:
            found = note.event.raw_fields
            code = found["index_code"]
            for name in true[code].keys() - {"timestamp", *indices[code].stale_fields}:
                assert found[name] == true[code][name], f"{name} of index {code} is wrong"

    def _check_statuses(self):
        if self.truth.dialect.mitch:
            return
        notes = self.reader.source.notes(kind=Kind.STATUS)[1]
        found = {(n.event.instrument, n.event.venue, n.event.book_type): chr(n.event.id) for n in notes}
        statuses, publisher = self.truth.statuses(), self.truth.publisher
        true = {book.key: statuses[book.key] for book in self.truth.market.books if publisher.has_book(book)}
        assert {key: found.get(key) for key in true} == true, "a trading status is wrong"

    def _check_event(self, event):
        if event.kind is Kind.RESET:
            self.truth, self.expected = self.channel.feed, 1
            self._delivered.clear()
        elif event.kind is Kind.GAP:
            assert (event.seq, event.id > 0) == (self.expected, True), f"{event} where {self.expected} was due"
            self.expected += event.id
        elif event.is_notice:
            assert event.kind in (Kind.STATE, Kind.RESTATE), event
        else:
            self._check_message(event)

    def _check_message(self, event):
        if not event.raw_flags & _UNSEQUENCED:
            assert event.seq == self.expected, f"{event} where {self.expected} was due"
            assert [event.message] == self.truth.messages(event.seq, 1), f"{event} is not the exchange's message"
            self.expected += 1
        if event.kind in _ONCE_ONLY:
            self._delivered[event.message] += 1
            if (times := self._delivered[event.message]) > 1:
                assert times <= self.truth.messages().count(event.message), f"{event} was delivered twice"

    def _check_books(self):
        sequence = self.expected - 1
        assert sequence <= self.truth.sequence, f"live at {sequence}, which the exchange has not reached"
        books = list(self.reader.books(orders=True))
        assert all(book.seq == sequence for book in books), f"live at {sequence} with books of another number"
        problems = differences([book.to_json() for book in books], self.truth.books(sequence))
        assert not problems, f"live at {sequence}, but {problems}"
        self.books_checked += len(books)
