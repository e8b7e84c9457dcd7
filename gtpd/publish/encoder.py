"""The JSON topics that carry one message for each event, and are never conflated."""

import re
from collections import defaultdict
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import cython
from cython.cimports.gtpd.publish.digits import order_or_trade
from cython.cimports.gtpd.shm import records
from cython.cimports.gtpd.shm.records import Bytes, gtpd_event, u64
from cython.cimports.libc.string import memcpy
from orjson import dumps

from gtpd.client.book import Json
from gtpd.client.event import Batch, Event
from gtpd.client.source import Source
from gtpd.client.state import Index, TradingStatus
from gtpd.client.unpack import message_at
from gtpd.publish.outlet import Outlet
from gtpd.publish.topics import Family
from gtpd.shm.format import Flag, Kind
from gtpd.wire import Dialect
from gtpd.wire.layout import TEXT_KINDS

ACTIONS = {Kind.ADD: "add", Kind.MODIFY: "modify", Kind.DELETE: "delete", Kind.CLEAR: "clear"}
WHOLE_MESSAGES = (
    *(Kind.STATUS, Kind.STATISTICS, Kind.INDEX, Kind.ANNOUNCEMENT, Kind.DIRECTORY, Kind.SUMMARY),
    *(Kind.SYSTEM, Kind.ANALYTICS, Kind.QUOTE, Kind.REPORT, Kind.MESSAGE),
)
TOPIC_KINDS = dict.fromkeys(ACTIONS, "order") | {kind: kind.name.lower() for kind in (Kind.TRADE, *WHOLE_MESSAGES)}
EXTRAS = ("yield", "participant", "rfq_id", "order_type", "trade_type", "auction_type", "cross_type")
PREVIOUS = ("previous_price", "previous_size")
"""An implied order has no id, and is known by these."""
_FLAG_NAMES = {flag.value: str(flag.name).lower() for flag in Flag if flag is not Flag.LAST}
_MAX_REMEMBERED = 1 << 16


def _flag_names(flags: int) -> list[str]:
    return [name for bit, name in _FLAG_NAMES.items() if flags & bit]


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
        wanted, epoch, blanks, queue = self.wanted, batch.epoch, self._blanks, self._outlet.frames.append
        copied, messages, rests = batch.records, batch.messages, self._rests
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
            variety: Any = event.kind << 24 | event.side << 16 | event.flags
            if event.kind == records.TRADE or not event.id or not is_blank(messages, event.raw, blanks[event.code]):
                message = message_at(messages, event.raw, batch.dialect.mitch)
                implied = not event.id and event.kind != records.TRADE
                variety = variety, event.code, self._extras[event.code, implied](message)
            rest = rests.get(variety) or self._encode_rest(batch.event_at(index, epoch), variety)
            topic.n = n = topic.n + 1
            queue(order_or_trade(topic.prefix, cython.address(event), epoch, n, rest))
            sent += 1
        self._outlet.messages += sent

    def _learn(self, dialect: Dialect) -> None:
        """Finds where each message keeps the fields that an event lacks."""
        self._dialect = dialect
        self._rests: dict[object, bytes] = {}
        self._extras: dict[tuple[int, bool], Callable[[bytes], object]] = defaultdict(lambda: bool)
        self._blanks = [b""] * 256
        for layout in dialect.by_name.values():
            for implied in (True, False):
                if fields := [field for name, field in layout.fields.items() if name in _extra_names(implied)]:
                    self._extras[layout.code, implied] = itemgetter(*(slice(f.offset, f.end) for f in fields))
            places = [(at, 32 * (f.kind in TEXT_KINDS)) for f in fields for at in range(f.offset, f.end)]
            # A place that no byte can name is given as the message's length, which is never blank.
            self._blanks[layout.code] = b"".join(bytes(place if place[0] < 256 else (0, 0)) for place in places)

    def _encode_rest(self, event: Event, variety: object) -> bytes:
        """The fields of an order or a trade that seldom vary, kept for the next of the same variety."""
        if len(self._rests) >= _MAX_REMEMBERED:
            self._rests.clear()
        rest: Json = {"side": event.side, "flags": _flag_names(event.raw_flags)}
        if event.kind in ACTIONS:
            rest["action"] = ACTIONS[event.kind]
        fields = event.message_json()
        rest |= {name: fields[name] for name in EXTRAS if fields.get(name, "") not in ("", "0", 0)}
        if "trade_type" in fields:
            rest["trade_type"] = fields["trade_type"]
        if event.kind in ACTIONS and not event.id:
            rest |= {name: str(fields[name]) for name in PREVIOUS if name in fields}
        self._rests[variety] = dumps(rest)
        return self._rests[variety]

    def _encode_index(self, event: Event, source: Source) -> None:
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


def _extra_names(implied: bool) -> tuple[str, ...]:
    return EXTRAS + PREVIOUS if implied else EXTRAS


def _whole_message(event: Event) -> Json:
    body = {name: str(value) if name.endswith("size") else value for name, value in event.to_json().items()}
    body |= {"instrument": str(event.instrument), "venue": event.venue, "receive_time": str(event.receive_time)}
    if "flags" in body:
        body["message_flags"] = body["flags"]
    body["flags"] = _flag_names(event.raw_flags)
    if event.book_type:
        body["book_type"] = event.book_type
    if event.kind is Kind.STATUS:
        body["meaning"] = TradingStatus.of(event).meaning
    return body
