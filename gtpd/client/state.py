"""Everything but the books, folded from a channel's notes."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from gtpd.client import codes
from gtpd.client.book import BookType, Json
from gtpd.client.event import Event
from gtpd.client.prices import Priced, to_raw
from gtpd.client.source import ChannelStatus, Note, part_names
from gtpd.client.statistics import Statistics, fold_statistics, plain, statistics_json
from gtpd.shm.format import Flag, Kind, Part, State
from gtpd.text import decimal_string

INSTRUMENT_PARTS = ~(Part.ANNOUNCEMENTS | Part.INDICES)


class TradingStatus(msgspec.Struct, frozen=True, repr_omit_defaults=True):
    code: str
    meaning: str
    book_type: int
    seq: int
    reason: str = ""
    new_end_time: str = ""

    @classmethod
    def of(cls, event: Event) -> "TradingStatus":
        fields = event.raw_fields
        code = fields.get("trading_status", "")
        meaning = (codes.MITCH_TRADING_STATUS if event.dialect.mitch else codes.TRADING_STATUS).get(code, "")
        number = fields.get("session_change_reason", "")
        reason = codes.SESSION_CHANGE_REASON.get(number, str(number))
        return cls(code, meaning, event.book_type, event.seq, reason, fields.get("new_end_time", ""))


class Trade(Priced, frozen=True, gc=False):
    """`id` and `event` are None for a last trade that is known only from recovered statistics."""

    id: int | None
    venue_time: int
    seq: int
    cancelled: bool = False
    corrected: bool = False
    event: Event | None = None

    @classmethod
    def of(cls, event: Event) -> "Trade":
        amendments = Flag.CANCELLATION in event.flags, Flag.CORRECTION in event.flags
        return cls(event.raw_price, event.raw_size, event.id, event.venue_time, event.seq, *amendments, event)

    def __repr__(self) -> str:
        return f"<Trade {self.id}: {self}{', cancelled' * self.cancelled}{', corrected' * self.corrected}>"

    def to_json(self) -> Json:
        shown: Json = {"price": decimal_string(self.raw_price), "size": decimal_string(self.raw_size)}
        shown |= {"trade_id": None if self.id is None else str(self.id), "venue_time": str(self.venue_time)}
        return shown | {"seq": self.seq, "cancelled": self.cancelled, "corrected": self.corrected}


class InstrumentState(msgspec.Struct, frozen=True):
    """One instrument on one venue, as of message `seq` or a little later."""

    instrument: int
    venue: int
    seq: int
    epoch: int
    stale_parts: Part
    directory_messages: tuple[Event, ...]
    statuses: dict[int, TradingStatus]
    """By book type."""
    last_trade: Trade | None
    amendments: tuple[Trade, ...]
    """The day's cancellations and corrections."""
    statistics: Statistics
    summary: Event | None
    """The latest trade summary."""
    analytics: Event | None
    top: Event | None
    """The latest MITCH `top_of_book`, which is sent in auctions that show no orders."""
    quotes: dict[str, Event]
    """The indicative quotes of open RFQs, by RFQ id."""

    @property
    def directory(self) -> dict[str, Any]:
        """The fields of all its directory messages."""
        return {name: value for event in self.directory_messages for name, value in event.fields.items()}

    @property
    def status(self) -> TradingStatus | None:
        """That of the electronic book, or else of the first that has one."""
        return self.statuses.get(BookType.ELECTRONIC) or next(iter(self.statuses.values()), None)

    def __repr__(self) -> str:
        status = self.status and (self.status.meaning or repr(self.status.code))
        stale = f", stale: {' '.join(part_names(self.stale_parts))}" if self.stale_parts else ""
        return f"<InstrumentState {self.instrument}, venue {self.venue}: {status}, {self.last_trade!r}{stale}>"

    def to_json(self) -> Json:
        directory = {name: value for event in self.directory_messages for name, value in event.message_json().items()}
        latest = {"summary": self.summary, "analytics": self.analytics, "top": self.top}
        return {
            "instrument": str(self.instrument),
            "venue": self.venue,
            "seq": self.seq,
            "epoch": self.epoch,
            "stale_parts": part_names(self.stale_parts),
            "directory": directory,
            "statuses": [asdict(status) for status in self.statuses.values()],
            "last_trade": self.last_trade and self.last_trade.to_json(),
            "amendments": [trade.to_json() for trade in self.amendments],
            "statistics": statistics_json(self.statistics),
            **{name: event and event.to_json() for name, event in latest.items()},
            "quotes": {rfq_id: event.to_json() for rfq_id, event in self.quotes.items()},
        }


def fold_instrument(instrument: int, venue: int, status: ChannelStatus, notes: Iterable[Note]) -> InstrumentState:
    events: dict[Kind, list[Event]] = {kind: [] for kind in Kind}
    for note in sorted(notes, key=lambda note: (note.event.seq, note.event.venue_time)):
        if note.event.venue in (venue, 0):
            events[note.event.kind].append(note.event)
    trades = [Trade.of(event) for event in events[Kind.TRADE]]
    statuses = {event.book_type: TradingStatus.of(event) for event in events[Kind.STATUS]}
    summary, analytics, top = ((None, *events[kind])[-1] for kind in (Kind.SUMMARY, Kind.ANALYTICS, Kind.TOP))
    return InstrumentState(
        instrument=instrument,
        venue=venue,
        seq=max(status.next_seq - 1, 0),
        epoch=status.epoch,
        stale_parts=status.stale_parts & INSTRUMENT_PARTS,
        directory_messages=tuple(events[Kind.DIRECTORY]),
        statuses=dict(sorted(statuses.items())),
        last_trade=_last_trade(trades, events[Kind.STATISTICS]),
        amendments=tuple(trade for trade in trades if trade.cancelled or trade.corrected),
        statistics=fold_statistics(events[Kind.STATISTICS]),
        summary=summary,
        analytics=analytics,
        top=top,
        quotes=open_quotes(events[Kind.QUOTE]),
    )


def _last_trade(trades: list[Trade], statistics: list[Event]) -> Trade | None:
    last = next((trade for trade in reversed(trades) if not (trade.cancelled or trade.corrected)), None)
    for event in statistics:
        fields = event.fields
        if size := fields.get("last_trade_size"):
            price, time = fields.get("last_trade_price", Decimal(0)), fields.get("last_trade_time", 0)
            recovered = Trade(to_raw(f"{price:f}"), to_raw(f"{Decimal(size):f}"), None, time, event.seq)
            if last is None or (event.seq >= last.seq and time > last.venue_time):
                last = recovered
    for trade in trades:
        if last is not None and trade.id == last.id and trade.cancelled:
            last = replace(last, cancelled=True)
        elif last is not None and trade.id == last.id and trade.corrected:
            last = replace(last, raw_price=trade.raw_price, raw_size=trade.raw_size, cancelled=False, corrected=True)
    return last


def open_quotes(events: Iterable[Event]) -> dict[str, Event]:
    """By RFQ id, without the RFQs that zero prices have ended."""
    quotes = {}
    for event in events:
        fields = event.raw_fields
        if "rfq_id" in fields:
            kinds = event.dialect.by_name[event.type].fields
            prices = [fields[name] for name in fields if kinds[name].kind.startswith("price") and "yield" not in name]
            quotes[str(fields["rfq_id"])] = event if any(prices) or not prices else None
    return {rfq_id: event for rfq_id, event in quotes.items() if event is not None}


class Index(msgspec.Struct, frozen=True):
    """An index, with unchanged fields carried forward."""

    code: str
    value: Decimal | None
    meaning: str
    """Of its `index_status`."""
    fields: dict[str, Any]
    stale_fields: tuple[str, ...]
    """Those that a lost message may have changed, and that have not been sent since."""
    seq: int
    venue_time: int

    @classmethod
    def of(cls, note: Note, status: ChannelStatus) -> "Index":
        event, fields = note.event, note.event.fields
        if status.state is not State.LIVE or 0 < status.lost_through >= event.seq:
            fresh = 0
        else:
            fresh = note.fresh if status.lost_through else -1
        stale = tuple(
            n for bit, n in enumerate(fields) if not fresh >> bit & 1 and n not in ("timestamp", "index_code")
        )
        meaning = codes.INDEX_STATUS.get(fields.get("index_status", ""), "")
        code, value = fields.get("index_code", ""), fields.get("index_value") or None
        return cls(code, value, meaning, fields, stale, event.seq, event.venue_time)

    def to_json(self) -> Json:
        shown: Json = plain({name: value for name, value in self.fields.items() if name != "timestamp"})
        shown |= {"meaning": self.meaning, "stale_fields": list(self.stale_fields)}
        return shown | {"seq": self.seq, "venue_time": str(self.venue_time)}
