"""The snapshot service: one JSON request, one JSON reply. docs/zeromq.md lists the requests."""

import time
from bisect import bisect_right
from collections.abc import Callable, Mapping
from typing import Annotated

import msgspec
import orjson
from msgspec import Meta

from gtpd.client.book import BookType, Json
from gtpd.client.feed import Feed
from gtpd.client.shared_source import SharedSource
from gtpd.client.watch import level_limit, resolve
from gtpd.config.values import suggest
from gtpd.errors import GtpdError, InputError
from gtpd.publish.relay import Relay
from gtpd.shm.format import Kind
from gtpd.text import excerpt

PAGE_SECONDS = 0.01
Venue = Annotated[int, Meta(ge=0, le=0xFFFF)]
Type = Annotated[int, Meta(ge=0, le=0xFF)]


class Request(msgspec.Struct, forbid_unknown_fields=True):
    request: str
    channel: str = ""
    instrument: Annotated[str, Meta(max_length=100)] | int | None = None
    venue: Venue | None = None
    book_type: Type = BookType.ELECTRONIC.value
    depth: Annotated[int, Meta(ge=0)] | None = None
    orders: bool = False
    details: bool = False
    names: bool = False
    kind: str | None = None
    after: tuple[str, Venue, Type] | None = None

    @property
    def name(self) -> str:
        if self.instrument is None:
            raise InputError(f'the request "{self.request}" needs an "instrument"')
        return str(self.instrument)


def _instrument_id(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 20 and int(text) < 2**64):
        raise InputError(f"{excerpt(text)} is not an instrument id")
    return int(text)


def _describe(source: SharedSource, _: Request) -> Json:
    return {"service": source.service, "dialect": source.dialect.source}


def _book(source: SharedSource, request: Request) -> Json:
    # An id with its venue needs no lookup, and is answered even if the book is not there yet.
    exact = request.venue is not None and request.name.isdigit()
    listing = (
        (_instrument_id(request.name), request.venue or 0) if exact else resolve(source, request.name, request.venue)
    )
    book = source.book((*listing, request.book_type), level_limit(request.depth), request.orders, named=request.details)
    return {"book": book.to_json(request.details) | {"seq": book.seq, "epoch": book.epoch}}


def _books(source: SharedSource, request: Request) -> Json:
    """One page, so that the topics are not held up."""
    keys, books = source.keys(), []
    start = bisect_right(keys, (_instrument_id(request.after[0]), *request.after[1:])) if request.after else 0
    deadline = time.monotonic() + PAGE_SECONDS
    for key in keys[start:]:
        book = source.book(key, level_limit(request.depth), request.orders, request.names)
        if not book.empty or book.unreadable:
            books.append(book.to_json(request.details) | {"seq": book.seq, "epoch": book.epoch})
        if time.monotonic() > deadline and key != keys[-1]:
            return {"books": books, "next": [str(key[0]), *key[1:]]}
    return {"books": books, "next": None}


def _keys(source: SharedSource, request: Request) -> Json:
    keys = source.keys(None if request.instrument is None else _instrument_id(request.name))
    return {"keys": [[str(instrument), venue, book_type] for instrument, venue, book_type in keys]}


def _find(source: SharedSource, request: Request) -> Json:
    found = source.listings(None if request.instrument is None else request.name)
    return {"found": [[str(instrument), venue] for instrument, venue in found]}


def _notes(source: SharedSource, request: Request) -> Json:
    kinds = {kind.name.lower(): kind for kind in Kind}
    if request.kind is not None and request.kind not in kinds:
        raise InputError(f"there is no kind {excerpt(request.kind)}{suggest(request.kind, list(kinds))}")
    instrument = None if request.instrument is None else _instrument_id(request.name)
    status, copies = source.note_copies(instrument, kinds.get(request.kind or ""))
    return status.to_json() | {"notes": [copy.hex() for copy in copies]}


ANSWERS: dict[str, Callable[[SharedSource, Request], Json]] = {
    "status": lambda source, _: {},
    "describe": _describe,
    "book": _book,
    "books": _books,
    "keys": _keys,
    "find": _find,
    "instrument": lambda source, r: {"instrument": Feed(source).instrument(r.name, r.venue).to_json()},
    "reference": lambda source, r: {"instruments": [found.to_json() for found in source.reference(r.name)]},
    "indices": lambda source, _: {"indices": [index.to_json() for index in Feed(source).indices().values()]},
    "announcements": lambda source, _: {"announcements": [event.to_json() for event in Feed(source).announcements()]},
    "system": lambda source, _: {"events": [event.to_json() for event in Feed(source).system_events().values()]},
    "notes": _notes,
}


def answer(relays: Mapping[str, Relay], question: bytes) -> bytes:
    try:
        return orjson.dumps(_answer(relays, msgspec.json.decode(question, type=Request)))
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        return orjson.dumps({"error": f'a request is JSON such as {{"request": "channels"}}: {error!s:.200}'})
    except GtpdError as error:
        return orjson.dumps({"error": str(error), "retry": not isinstance(error, InputError)})


def _answer(relays: Mapping[str, Relay], request: Request) -> Json:
    if request.request == "channels":
        return {"channels": list(relays)}
    if request.request not in ANSWERS:
        known = ["channels", *ANSWERS]
        raise InputError(f"there is no request {excerpt(request.request)}{suggest(request.request, known)}")
    if request.channel not in relays:
        raise InputError(f"there is no channel {excerpt(request.channel)}{suggest(request.channel, list(relays))}")
    if (source := relays[request.channel].source) is None:
        raise GtpdError(f'channel "{request.channel}" has not started yet')
    status = source.status().to_json()
    reply = status | ANSWERS[request.request](source, request)
    return reply | {"channel": request.channel, "writer": str(source.writer), "sent_ns": str(time.monotonic_ns())}
