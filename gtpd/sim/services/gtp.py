"""GTP's replay and recovery services."""

from bisect import bisect_left
from functools import cached_property
from operator import attrgetter
from typing import Any

from gtpd.sim.market.book import Book
from gtpd.sim.market.listings import Listing
from gtpd.sim.publishers.gtp import GtpPublisher
from gtpd.sim.services.restating import restated
from gtpd.sim.services.rules import REPLAY
from gtpd.sim.services.session import ACCEPTED, Session, pack_stream

RECOVERY_TYPES = ("directory", "books", "trades", "statistics", "status", "announcements", "system_event")
_INSTRUMENT, _SEGMENT, _CHANNEL = 0, 1, 2
_SEAT = "gtp"  # One for all channels and both services.

Request = dict[str, Any]


class GtpSession(Session):
    """One login, up to ten queued requests, and then the server closes."""

    @cached_property
    def _queue(self) -> list[Request]:
        return []

    @property
    def _publisher(self) -> GtpPublisher:
        assert isinstance(self._feed.publisher, GtpPublisher)
        return self._feed.publisher

    def _handle(self, message: bytes) -> None:
        if self._closing:
            return
        if self._seat:
            self._queue.append(self._decode(message, f"{self.service}_request")[1])
        elif self._known_member(self._decode(message, "login_request")[1]["username"]):
            delay_ns = self._ledger.login_delay_ns((self.comp_id, _SEAT), self._now_ns)
            self._answer_login(self._admit(_SEAT), delay_ns)
        else:
            self._answer_login("f")

    def _work(self) -> None:
        if not self._queue:
            return
        answers = []
        for place, request in enumerate(self._queue):
            refusal = self._refusal("D" if self.service == REPLAY else "b")
            if place >= self._ledger.rules.queued_requests:
                self._breach("queue", f"request {place + 1} in one session")
                refusal = "c"
            answers.append(
                self._replay(request, refusal) if self.service == REPLAY else self._recover(request, refusal)
            )
        self._queue.clear()
        self._closing = True
        self._send_answer(b"".join(answers))

    def _complete(self, request: Request, status: str = "") -> bytes:
        return self._admin("complete", request_id=request["request_id"], trading_status=status)

    def _replay(self, request: Request, refusal: str) -> bytes:
        first, count = request["first_message"], request["count"]
        status = refusal or (ACCEPTED if self._in_cache(first, count) else "O")
        self._log("replay", first, count, status)
        if status != ACCEPTED:
            return self._admin("replay_response", status=status, request_id=request["request_id"])
        messages = pack_stream(self._group, first, self._feed.messages(first, count))
        return self._admin("replay_response", status=status, **request) + messages + self._complete(request)

    def _recover(self, request: Request, refusal: str) -> bytes:
        journal = self._feed.journal
        code = request["recovery_type"]
        kind = RECOVERY_TYPES[code] if code < len(RECOVERY_TYPES) else str(code)
        listings = [listing for listing in self._feed.listings if _in_scope(request, listing)]
        status = refusal or self._judge(request, kind, listings)
        sequence, count, body = 0, 0, b""
        if status == ACCEPTED:
            sequence = journal.pause_before(journal.last - self._fault.older_by)
            if kind == "books":
                count, body = self._books(request, self._books_of(request, listings), sequence)
            else:
                messages = self._messages(request, kind, listings, sequence)
                count, body = len(messages), pack_stream(self._group, 0, messages)
            body += self._complete(request)
        self._log(kind, request["sequence_number"], count, status)
        fields = {"sequence_number": sequence, "count": count, "request_id": request["request_id"]}
        return self._admin("recovery_response", status=status, **fields) + body

    def _judge(self, request: Request, kind: str, listings: list[Listing]) -> str:
        level = request["request_level"]
        if kind not in RECOVERY_TYPES or level > _CHANNEL or self._feed.spec.service == "indices":
            return "d"
        if kind == "announcements" and not self._publisher.milan:
            return "d"
        unused = {
            "instrument": level != _INSTRUMENT,
            "segment": level != _SEGMENT,
            "sequence_number": kind not in ("trades", "announcements"),
        }
        for name in (name for name, is_unused in unused.items() if is_unused and request[name]):
            self._breach("protocol", f"the unused field {name} of a {kind} request is not zero or blank")
        if not listings:
            return "a"
        forgotten_to = self._feed.journal.entries_forgotten_to
        if not unused["sequence_number"] and forgotten_to and request["sequence_number"] <= forgotten_to:
            return "O"
        return ACCEPTED

    def _books_of(self, request: Request, listings: list[Listing]) -> list[Book]:
        wanted = set(listings)
        return [
            book
            for book in self._feed.market.books
            if book.listing in wanted and request["book_type"] in (0, book.book_type) and self._publisher.has_book(book)
        ]

    def _books(self, request: Request, books: list[Book], sequence: int) -> tuple[int, bytes]:
        total, parts = 0, []
        for book in books:
            count, content = restated(self._feed, book, sequence)
            total += 1 + count
            parts.append(pack_stream(self._group, 0, [self._publisher.clear_message(book)]))
            parts += [content, self._complete(request, self._feed.journal.statuses.get(sequence, book.key, ""))]
        return total, b"".join(parts)

    def _messages(self, request: Request, kind: str, listings: list[Listing], sequence: int) -> list[bytes]:
        journal, publisher = self._feed.journal, self._publisher
        if kind == "directory":
            return [message for listing in listings for message in publisher.class_directory(listing)]
        if kind == "system_event":
            return [publisher.system_event_message(code) for _, code in journal.system_events.items(sequence)]
        if kind == "status":
            books = self._books_of(request, listings)
            return [publisher.status_message(book, journal.statuses.get(sequence, book.key, "")) for book in books]
        if kind == "statistics":
            known = dict(journal.statistics.items(sequence))
            return [
                publisher.encode("statistics_snapshot", **publisher.about(listing), **known[key])
                for listing in listings
                if (key := (listing.instrument, listing.venue)) in known
            ]
        wanted = set(listings)
        entries = journal.trades if kind == "trades" else journal.announcements
        start, stop = (
            bisect_left(entries, edge, key=attrgetter("sequence"))
            for edge in (request["sequence_number"], sequence + 1)
        )
        return [entry.message for entry in entries[start:stop] if not entry.trade or entry.trade.listing in wanted]


def _in_scope(request: Request, listing: Listing) -> bool:
    if request["request_level"] == _INSTRUMENT:
        return request["instrument"] == listing.instrument and request["venue"] in (0, listing.venue)
    if request["request_level"] == _SEGMENT:
        return (request["segment"], request["venue"]) == (listing.segment, listing.venue)
    return True
