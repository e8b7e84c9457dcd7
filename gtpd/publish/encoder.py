"""The JSON topics that carry one message for each event, and are never conflated."""

import re
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from gtpd.client.book import Json
from gtpd.client.event import Batch, Event, make_event
from gtpd.client.source import Source
from gtpd.client.state import Index, TradingStatus
from gtpd.publish.topics import Family, Outlet
from gtpd.shm.copies import EVENT
from gtpd.shm.format import Flag, Kind
from gtpd.text import decimal_string
from gtpd.wire import Dialect

ACTIONS = {Kind.ADD: "add", Kind.MODIFY: "modify", Kind.DELETE: "delete", Kind.CLEAR: "clear"}
WHOLE_MESSAGES = (
    *(Kind.STATUS, Kind.STATISTICS, Kind.INDEX, Kind.ANNOUNCEMENT, Kind.DIRECTORY, Kind.SUMMARY),
    *(Kind.SYSTEM, Kind.ANALYTICS, Kind.QUOTE, Kind.REPORT, Kind.MESSAGE),
)
TOPIC_KINDS = dict.fromkeys(ACTIONS, "order") | {kind: kind.name.lower() for kind in (Kind.TRADE, *WHOLE_MESSAGES)}
EXTRAS = ("yield", "participant", "rfq_id", "order_type", "trade_type", "auction_type", "cross_type")
_SIDES = {ord("B"): "B", ord("S"): "S"}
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


_DECIMALS = Memo(decimal_string)
_FLAGS = Memo(lambda flags: [str(flag.name).lower() for flag in _SHOWN_FLAGS if flags & flag])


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
        wanted, epoch, index_kind = self.wanted, batch.epoch, int(Kind.INDEX)
        if batch.dialect is not self._dialect:
            self._learn(batch.dialect)
        quick = {int(kind): action for kind, action in ACTIONS.items()} | {int(Kind.TRADE): ""}
        publish, extras, decimals = self._outlet.publish, self._extras, _DECIMALS
        for record in EVENT.iter_unpack(batch.records):
            instrument, number, price, size, sent, received, seq, raw, venue, flags, kind, side, book_type, code = (
                record
            )
            if kind not in wanted:
                continue
            if kind == index_kind:
                self._encode_index(make_event(record, batch.message_at(raw), epoch, batch.dialect), source)
                continue
            topic = wanted[kind][instrument]
            if not topic.wanted:
                continue
            if kind not in quick:
                publish(topic, _whole_message(make_event(record, batch.message_at(raw), epoch, batch.dialect)))
                continue
            action = quick[kind]
            body = {
                "instrument": topic.instrument,
                "order_id" if action else "trade_id": f"{number}",
                "side": _SIDES.get(side, ""),
                "price": decimals[price],
                "size": decimals[size],
                "venue": venue,
                "book_type": book_type,
                "seq": seq,
                "epoch": epoch,
                "venue_time": f"{sent}",
                "receive_time": f"{received}",
                "flags": _FLAGS[flags],
            }
            if action:
                body["action"] = action
            if code in extras:
                body.update(self._extras_of(code, batch.message_at(raw)))
            if not number and action:
                body.update(_previous(batch.message_at(raw), batch.dialect))
            publish(topic, body)

    def _learn(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._extras: dict[int, Callable[[bytes], Any]] = {}
        self._known_extras: dict[tuple[int, Any], Json] = {}
        for layout in dialect.by_name.values():
            if places := [slice(field.offset, field.end) for name, field in layout.fields.items() if name in EXTRAS]:
                self._extras[layout.code] = itemgetter(*places)

    def _extras_of(self, code: int, message: bytes) -> Json:
        """Decoding a whole message takes longer than all the rest, and these fields seldom vary."""
        key = code, self._extras[code](message)
        if key not in self._known_extras:
            if len(self._known_extras) >= _MAX_REMEMBERED:
                self._known_extras.clear()
            fields = self._dialect.to_json(message) if self._dialect and message else {}
            self._known_extras[key] = {name: fields[name] for name in EXTRAS if fields.get(name, "") not in ("", "0")}
        return self._known_extras[key]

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


def _previous(message: bytes, dialect: Dialect) -> Json:
    """An implied order has no id, and is known by these."""
    fields = dialect.to_json(message) if message else {}
    return {name: str(fields[name]) for name in ("previous_price", "previous_size") if name in fields}


def _whole_message(event: Event) -> Json:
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
