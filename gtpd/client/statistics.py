"""The statistics package of one instrument, folded from the messages that each give a part of it."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import msgspec

from gtpd.client.event import Event


class Statistics(msgspec.Struct, frozen=True, repr_omit_defaults=True):
    """A figure is None until the exchange gives it, and again once the exchange clears it."""

    volume: Decimal | None = None
    volume_on_book: Decimal | None = None
    vwap: Decimal | None = None
    vwap_on_book: Decimal | None = None
    trades: int | None = None
    trades_on_book: int | None = None
    turnover: Decimal | None = None
    turnover_on_book: Decimal | None = None
    opening_price: Decimal | None = None
    opening_price_indicator: str | None = None
    closing_price: Decimal | None = None
    closing_price_indicator: str | None = None
    high: Decimal | None = None
    low: Decimal | None = None
    high_on_book: Decimal | None = None
    low_on_book: Decimal | None = None
    high_off_book: Decimal | None = None
    low_off_book: Decimal | None = None
    high_52_week: Decimal | None = None
    low_52_week: Decimal | None = None
    indicative_price: Decimal | None = None
    indicative_size: Decimal | None = None
    imbalance_size: Decimal | None = None
    imbalance_direction: str | None = None
    auction_type: str | None = None
    closing_bid_price: Decimal | None = None
    closing_bid_size: Decimal | None = None
    closing_ask_price: Decimal | None = None
    closing_ask_size: Decimal | None = None
    static_reference_price: Decimal | None = None
    dynamic_reference_price: Decimal | None = None
    open_interest: Decimal | None = None
    volatility: Decimal | None = None
    other: dict[str, dict[str, Decimal]] = msgspec.field(default_factory=dict)
    """The price and size of each `statistic_type` whose meaning is not published."""


TOTALS = Statistics.__struct_fields__[:8]
_AUCTION = {"price": "indicative_price", "auction_type": "auction_type"}
_OPENING = {"price": "opening_price", "price_indicator": "opening_price_indicator"}
_CLOSING = {"price": "closing_price", "price_indicator": "closing_price_indicator"}
_MITCH_AUCTION = _AUCTION | {"paired_size": "indicative_size"}
# For each statistic_type, the figure that each field of the message gives.
_UPDATES: dict[int | str, dict[str, str]] = {
    1: _AUCTION
    | {"size": "indicative_size", "imbalance_size": "imbalance_size", "auction_info": "imbalance_direction"},
    2: _OPENING,
    3: _CLOSING,
    4: {"price": "high_on_book"},
    5: {"price": "low_on_book"},
    6: {"price": "high"},
    7: {"price": "low"},
    8: {"price": "high_52_week"},
    9: {"price": "low_52_week"},
    10: {"price": "closing_bid_price", "size": "closing_bid_size"},
    11: {"price": "closing_ask_price", "size": "closing_ask_size"},
    16: {"price": "static_reference_price"},
    17: {"price": "dynamic_reference_price"},
    "O": _OPENING,
    "C": _CLOSING,
}


def fold_statistics(events: Iterable[Event]) -> Statistics:
    figures: dict[str, Any] = {}
    other: dict[str, dict[str, Decimal]] = {}
    for event in sorted(events, key=lambda event: (event.seq, event.type == "statistics_snapshot")):
        fields = event.fields
        sources = _MITCH_AUCTION if event.type == "auction_info" else _UPDATES.get(fields.get("statistic_type", ""))
        if sources:
            figures |= {figure: fields[field] for field, figure in sources.items() if field in fields}
        elif "statistic_type" in fields:
            other[str(fields["statistic_type"])] = {f: Decimal(fields[f]) for f in ("price", "size") if f in fields}
        else:
            # A snapshot has no way but zero to say that there is no such price yet.
            given = fields.keys() & Statistics.__struct_fields__
            figures |= {name: fields[name] if name in TOTALS else fields[name] or None for name in given - {"other"}}
    for price in ("opening_price", "closing_price"):
        if figures.get(price) == -1:
            figures[price] = figures[f"{price}_indicator"] = None
    if isinstance(figures.get("indicative_size"), int):
        figures["indicative_size"] = Decimal(figures["indicative_size"])
    return Statistics(**{name: value for name, value in figures.items() if value != ""}, other=other)


def statistics_json(statistics: Statistics) -> dict[str, Any]:
    """The figures that are known."""
    shown = {name: plain(value) for name, value in msgspec.structs.asdict(statistics).items()}
    return {name: value for name, value in shown.items() if value not in (None, {})}


def plain(value: Any) -> Any:
    """For JSON: a Decimal becomes a string without an exponent."""
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    return f"{value:f}" if isinstance(value, Decimal) else value
