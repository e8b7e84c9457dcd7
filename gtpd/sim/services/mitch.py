"""MITCH's replay and snapshot services."""

from typing import Any

from gtpd.sim.market.book import Book
from gtpd.sim.publishers.mitch import BOOK_FLAGS, MitchPublisher
from gtpd.sim.services.restating import restated
from gtpd.sim.services.rules import REPLAY
from gtpd.sim.services.session import ACCEPTED, Session, pack_stream


class MitchSession(Session):
    """One login with a password, any number of requests, and a logout."""

    def _handle(self, message: bytes) -> None:
        if not self._seat:
            if not self._closing:
                self._login(self._decode(message, "login_request")[1])
            return
        expected = "replay_request" if self.service == REPLAY else "snapshot_request"
        name, request = self._decode(message, expected, "logout_request")
        if name == "logout_request":
            self.disconnect(self._now_ns)
        elif not self._closing:
            self._send_answer(self._replay(request) if self.service == REPLAY else self._snapshot(request))

    def _login(self, request: dict[str, Any]) -> None:
        if not self._known_member(request["username"]):
            self._closing = True
        elif request["password"] != self.channel.spec.password:
            self._breach("credentials", "wrong password")
            self._closing = True
        else:
            self._answer_login(self._admit(f"mitch {self.service}"))

    def _replay(self, request: dict[str, Any]) -> bytes:
        first, count, group = request["first_message"], request["count"], request["market_data_group"]
        status = self._refusal("D")
        if not status:
            status = "I" if group.upper() != self._group.upper() else ACCEPTED if self._in_cache(first, count) else "O"
        self._log("replay", first, count, status)
        if status != ACCEPTED:
            return self._admin("replay_response", market_data_group=group, status=status)
        messages = pack_stream(self._group, first, self._feed.messages(first, count))
        return self._admin("replay_response", status=status, **request) + messages

    def _snapshot(self, request: dict[str, Any]) -> bytes:
        journal, segment = self._feed.journal, request["segment"]
        books = [
            book
            for book in self._feed.market.books
            if (book.listing.segment == segment if segment else book.listing.instrument == request["instrument"])
        ]
        status = self._refusal("b") or (
            "a" if not books else "O" if request["sequence_number"] > journal.last else ACCEPTED
        )
        self._log("books", request["sequence_number"], len(books), status)
        parts = [self._admin("snapshot_response", status=status)]
        if status == ACCEPTED:
            for place, book in enumerate(books):
                behind = self._fault.older_by * (len(books) - place) // len(books)
                parts.append(self._book(book, journal.pause_before(journal.last - behind)))
            if segment:
                parts.append(self._admin("snapshot_complete", segment=segment))
        return b"".join(parts)

    def _book(self, book: Book, sequence: int) -> bytes:
        publisher = self._feed.publisher
        assert isinstance(publisher, MitchPublisher)
        status = publisher.status_message(book, self._feed.journal.statuses.get(sequence, book.key, ""))
        fields = {"sequence_number": sequence, "instrument": book.key[0], "flags": BOOK_FLAGS[book.book_type]}
        return (
            pack_stream(self._group, 0, [publisher.time_message()])
            + restated(self._feed, book, sequence)[1]
            + pack_stream(self._group, 0, [status])
            + self._admin("snapshot_complete", **fields)
        )
