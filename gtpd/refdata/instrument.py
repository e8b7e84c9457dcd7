"""One instrument, as the daily files and the feed's directory describe it together."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Context, Decimal
from typing import Any, Literal, NamedTuple

from gtpd.errors import InputError
from gtpd.refdata.schema import CURRENCY, Row, id_key, json_row, json_value, meanings, row_from_json
from gtpd.refdata.ticks import Number, Rounding, TickTable, exact, tick_tables

Direction = Literal["settlement_per_trading", "trading_per_settlement"]
_WIDE = Context(prec=60)
_SUMMARY = (
    *("name", "isin", "symbol", "venue_instrument_id", "currency", "segment", "group", "tick_table", "tick_id"),
    *("lot_size", "minimum_size", "settlement_currency", "exchange_rate", "day"),
)


class Listing(NamedTuple):
    """What one channel's directory says of an instrument on one venue, with fields as `gtpd decode` gives them."""

    channel: str
    group: str
    instrument: int
    venue: int
    fields: Mapping[str, Any]

    def text(self, name: str) -> str:
        return str(self.fields.get(name) or "")

    @property
    def name(self) -> str:
        return self.text("description") or self.text("symbol") or self.text("isin")

    @property
    def venue_instrument_id(self) -> str:
        """The trading system's id, which MITCH uses as the feed's own."""
        mitch = self.fields.get("type") == "symbol_directory"
        return str(self.instrument) if mitch else self.text("venue_instrument_id")

    def identifiers(self) -> set[str]:
        """All that it can be looked up by, in the form in which they are compared."""
        return set(
            map(id_key, (str(self.instrument), self.venue_instrument_id, self.text("isin"), self.text("symbol")))
        )


@dataclass(frozen=True)
class Instrument:
    """Where both sides give a value, the files' is used. What neither gives is None, or "" for text."""

    listing: Listing | None = None
    file: str | None = None
    day: date | None = None
    row: Row | None = None
    currency_row: Row | None = None
    settlement_known: bool = False

    def _text(self, column: str, field: str) -> str:
        return str((self.row or {}).get(column) or (self.listing.text(field) if self.listing else ""))

    def _size(self, column: str, field: str) -> Decimal | None:
        """Zero means that no size is set."""
        return Decimal(self._text(column, field) or 0) or None

    @property
    def channel(self) -> str | None:
        return self.listing.channel if self.listing else None

    @property
    def instrument(self) -> int | None:
        """The id that books and events carry."""
        return self.listing.instrument if self.listing else None

    @property
    def venue(self) -> int | None:
        return self.listing.venue if self.listing else None

    @property
    def directory(self) -> Mapping[str, Any] | None:
        return self.listing.fields if self.listing else None

    @property
    def venue_instrument_id(self) -> str:
        return self._text("InstrumentId", "") or (self.listing.venue_instrument_id if self.listing else "")

    @property
    def name(self) -> str:
        return self._text("securityDescription", "") or (self.listing.name if self.listing else self.isin)

    @property
    def isin(self) -> str:
        return self._text("isinCode", "isin")

    @property
    def symbol(self) -> str:
        return self._text("TIDM", "symbol")

    @property
    def currency(self) -> str:
        return self._text("currencySign", "currency")

    @property
    def segment(self) -> str:
        return self._text("SegmentId", "segment")

    @property
    def group(self) -> str:
        """The market data group on which the instrument is expected."""
        return self._text("MarketDataGroup", "").upper() or (self.listing.group if self.listing else "")

    @property
    def lot_size(self) -> Decimal | None:
        return self._size("minimumLot", "minimum_lot")

    @property
    def minimum_size(self) -> Decimal | None:
        return self._size("minimumSize", "") or self.lot_size

    @property
    def inverse_book(self) -> bool:
        """Quoted in yield, so that a lower figure ranks as a higher price."""
        return (self.row or {}).get("InverseOrderBook") == 1

    @property
    def settlement_currency(self) -> str | None:
        """The currency file lists only the instruments that settle in another currency than they trade in."""
        if self.currency_row:
            return str(self.currency_row["SettlementCurrency"] or "") or None
        return (self.currency or None) if self.settlement_known else None

    @property
    def exchange_rate(self) -> Decimal | None:
        """The previous day's, as published. The specification does not give its direction."""
        rate = (self.currency_row or {}).get("ExchangeRate")
        return rate if isinstance(rate, Decimal) else None

    def to_settlement(self, amount: Number, *, rate_is: Direction) -> Decimal:
        """An amount of the trading currency in the settlement currency, to 60 digits."""
        if rate_is not in ("settlement_per_trading", "trading_per_settlement"):
            raise InputError(f"rate_is is {rate_is!r}; choose settlement_per_trading or trading_per_settlement")
        if self.settlement_currency == self.currency:
            return exact(amount)
        if not self.exchange_rate:
            raise InputError(f"{self.name} has no exchange rate in the daily files")
        convert = _WIDE.multiply if rate_is == "settlement_per_trading" else _WIDE.divide
        return convert(exact(amount), self.exchange_rate)

    @property
    def tick_table(self) -> str:
        return self._text("priceFormatCode", "")

    @property
    def tick_id(self) -> str:
        """The feed's own code for a tick table. Its tables are not published on the feed."""
        return self._text("", "tick_id")

    def tick_size(self, price: Number) -> Decimal:
        return self._ticks().tick_size(price)

    def round_price(self, price: Number, rounding: Rounding = "nearest") -> Decimal:
        return self._ticks().round_price(price, rounding)

    def _ticks(self) -> TickTable:
        if not self.tick_table:
            raise InputError(f"the tick size of {self.name} is not known, as no daily file gives its tick table")
        if self.tick_table not in tick_tables():
            raise InputError(f"{self.name} uses tick table {self.tick_table}, which gtpd does not have")
        return tick_tables()[self.tick_table]

    def to_json(self) -> dict[str, Any]:
        return {
            "channel": self.channel,
            "channel_group": self.listing.group if self.listing else None,
            "instrument": None if self.instrument is None else str(self.instrument),
            "venue": self.venue,
            **{name: json_value(getattr(self, name)) for name in _SUMMARY},
            "inverse_book": self.inverse_book,
            "file": self.file,
            "row": self.row and json_row(self.row),
            "meanings": meanings(self.row or {}),
            "currency_row": self.currency_row and json_row(self.currency_row),
            "directory": self.directory and dict(self.directory),
        }

    @classmethod
    def from_json(cls, plain: Mapping[str, Any]) -> "Instrument":
        listing = None
        if plain["channel"] is not None:
            listing = Listing(
                plain["channel"], plain["channel_group"], int(plain["instrument"]), plain["venue"], plain["directory"]
            )
        return cls(
            listing,
            plain["file"],
            plain["day"] and date.fromisoformat(plain["day"]),
            plain["row"] and row_from_json(plain["file"], plain["row"]),
            plain["currency_row"] and row_from_json(CURRENCY, plain["currency_row"]),
            plain["settlement_currency"] is not None,
        )
