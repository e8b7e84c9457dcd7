"""The JSON topics that carry one message for each event, and are never conflated."""

import re
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import cython
from cython.cimports.gtpd.shm import records
from cython.cimports.gtpd.shm.records import Bytes, Event, gtpd_event, u64
from cython.cimports.libc.string import memcpy
from orjson import dumps

from gtpd.client.book import Json
from gtpd.client.event import Batch
from gtpd.client.event import Event as WholeEvent
from gtpd.client.source import Source
from gtpd.client.state import Index, TradingStatus
from gtpd.publish.topics import Family, Outlet
from gtpd.shm.format import Flag, Kind
from gtpd.text import decimal_string
from gtpd.wire import Dialect
from gtpd.wire.layout import TEXT_KINDS

ACTIONS = {Kind.ADD: "add", Kind.MODIFY: "modify", Kind.DELETE: "delete", Kind.CLEAR: "clear"}
WHOLE_MESSAGES = (
    *(Kind.STATUS, Kind.STATISTICS, Kind.INDEX, Kind.ANNOUNCEMENT, Kind.DIRECTORY, Kind.SUMMARY),
    *(Kind.SYSTEM, Kind.ANALYTICS, Kind.QUOTE, Kind.REPORT, Kind.MESSAGE),
)
TOPIC_KINDS = dict.fromkeys(ACTIONS, "order") | {kind: kind.name.lower() for kind in (Kind.TRADE, *WHOLE_MESSAGES)}
EXTRAS = ("yield", "participant", "rfq_id", "order_type", "trade_type", "auction_type", "cross_type")
_SHOWN_FLAGS = [flag for flag in Flag if flag is not Flag.LAST]
_MAX_REMEMBERED = 1 << 16


class Memo(dict[Any, Any]):
    """A function's recent results, at the price of a dictionary lookup."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def __missing__(self, argument: Any) -> Any:
        if len(self) >= _MAX_REMEMBERED:
            self.clear()
        result = self[argument] = self._function(argument)
        return result


_DECIMALS = cython.declare(object, Memo(decimal_string))
_FLAGS = cython.declare(object, Memo(lambda flags: [str(flag.name).lower() for flag in _SHOWN_FLAGS if flags & flag]))


def fill(body: dict, event: Event, topic: Any) -> cython.void:  # type: ignore[type-arg]
    """Writes an order or a trade over the one before, which is quicker than making a dictionary."""
    if event.kind == records.TRADE:
        body["trade_id"] = f"{event.id}"
    else:
        body["action"] = ACTIONS[event.kind]
        body["order_id"] = f"{event.id}"
    body["instrument"] = topic.instrument
    body["side"] = "B" if event.side == ord("B") else "S" if event.side == ord("S") else ""
    body["price"] = _DECIMALS[event.price]
    body["size"] = _DECIMALS[event.size]
    body["venue"] = event.venue
    body["book_type"] = event.book_type
    body["seq"] = event.seq
    body["venue_time"] = f"{event.venue_time}"
    body["receive_time"] = f"{event.receive_time}"
    body["flags"] = _FLAGS[event.flags]
    body["n"] = topic.n = topic.n + 1


def is_blank(messages: bytes, raw: u64, offsets: bytes) -> cython.bint:
    """`offsets` holds pairs: a place in the message, and the byte besides zero that pads it."""
    start: Bytes = messages
    size: u64 = len(messages)
    places: Bytes = offsets
    i: cython.Py_ssize_t
    for i in range(0, len(offsets), 2):
        if raw + places[i] < size and start[raw + places[i]] not in (0, places[i + 1]):
            return False
    return True


class Encoder:
    def __init__(self, channel: str, outlet: Outlet) -> None:
        self._outlet = outlet
        self.families = {name: Family(name, channel, outlet.subscriptions) for name in set(TOPIC_KINDS.values())}
        self._dialect: Dialect | None = None
        self.review()

    def review(self) -> None:
        """After a change in the subscriptions."""
        for family in self.families.values():
            family.review()
        self.wanted = {
            int(kind): self.families[name] for kind, name in TOPIC_KINDS.items() if self.families[name].wanted
        }
        self.forget_indices()

    def forget_indices(self) -> None:
        """After events have gone by unseen."""
        self._indices: dict[str, Json] = {}

    def encode(self, batch: Batch, source: Source) -> None:
        """The batch must hold no reset."""
        if batch.dialect is not self._dialect:
            self._learn(batch.dialect)
        wanted, epoch, blanks, send = self.wanted, batch.epoch, self._blanks, self._outlet.send
        copied, messages, order, trade = batch.records, batch.messages, {"epoch": epoch}, {"epoch": epoch}
        start: cython.p_const_char = copied
        event = cython.declare(gtpd_event)
        index: u64
        sent: u64 = 0
        for index in range(len(batch)):
            memcpy(cython.address(event), start + index * cython.sizeof(gtpd_event), cython.sizeof(gtpd_event))
            family = wanted.get(event.kind)
            if family is None:
                continue
            if event.kind == records.INDEX:
                self._encode_index(batch.event_at(index, epoch), source)
                continue
            topic = family[event.instrument]
            if not topic.wanted:
                continue
            if event.kind != records.TRADE and not records.ADD <= event.kind <= records.CLEAR:
                self._outlet.publish(topic, _whole_message(batch.event_at(index, epoch)))
                continue
            body = trade if event.kind == records.TRADE else order
            fill(body, cython.address(event), topic)
            if body is trade or not event.id or not is_blank(messages, event.raw, blanks[event.code]):
                body = body | self._extras_of(batch.message_at(event.raw), body is order and not event.id)
            send(topic.prefix + dumps(body))
            sent += 1
        self._outlet.messages += sent

    def _learn(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._extras: dict[int, Callable[[bytes], Any]] = {}
        self._blanks = [b""] * 256
        self._known_extras: dict[tuple[int, Any], Json] = {}
        for layout in dialect.by_name.values():
            if fields := [field for name, field in layout.fields.items() if name in EXTRAS]:
                self._extras[layout.code] = itemgetter(*(slice(field.offset, field.end) for field in fields))
                places = [(at, 32 * (f.kind in TEXT_KINDS)) for f in fields for at in range(f.offset, f.end)]
                # A place that no byte can name is given as the message's length, which is never blank.
                self._blanks[layout.code] = b"".join(bytes(place if place[0] < 256 else (0, 0)) for place in places)

    def _extras_of(self, message: bytes, implied: bool) -> Json:
        """Decoding a whole message takes longer than all the rest, and these fields seldom vary."""
        dialect = self._dialect
        if dialect is None or len(message) < dialect.header_length:
            return {}
        code = message[dialect.header_length - 1]
        key = code, code in self._extras and self._extras[code](message)
        if key not in self._known_extras:
            if len(self._known_extras) >= _MAX_REMEMBERED:
                self._known_extras.clear()
            fields = dialect.to_json(message)
            given = [name for name in EXTRAS if fields.get(name, "") not in ("", "0")]
            self._known_extras[key] = {name: fields[name] for name in given if fields[name] or name == "trade_type"}
        return self._known_extras[key] | _previous(message, dialect) if implied else self._known_extras[key]

    def _encode_index(self, event: WholeEvent, source: Source) -> None:
        body = _whole_message(event)
        code = str(body.get("index_code", ""))
        topic = self.families["index"][re.sub(r"[^!-~]", "_", code)]
        if not topic.wanted:
            return
        if code not in self._indices:
            status, notes = source.notes(kind=Kind.INDEX)
            self._indices = {Index.of(note, status).code: note.event.message_json() for note in notes} | self._indices
        carried = self._indices.setdefault(code, {})
        carried |= {name: value for name, value in event.message_json().items() if value not in ("", "0")}
        self._outlet.publish(topic, body | carried)


def _previous(message: bytes, dialect: Dialect) -> Json:
    """An implied order has no id, and is known by these."""
    fields = dialect.to_json(message)
    return {name: str(fields[name]) for name in ("previous_price", "previous_size") if name in fields}


def _whole_message(event: WholeEvent) -> Json:
    body = {name: str(value) if name.endswith("size") else value for name, value in event.to_json().items()}
    body |= {"instrument": str(event.instrument), "venue": event.venue, "receive_time": str(event.receive_time)}
    if "flags" in body:
        body["message_flags"] = body["flags"]
    body["flags"] = _FLAGS[event.raw_flags]
    if event.book_type:
        body["book_type"] = event.book_type
    if event.kind is Kind.STATUS:
        body["meaning"] = TradingStatus.of(event).meaning
    return body
