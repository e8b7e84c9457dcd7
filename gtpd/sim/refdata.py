"""The daily files that match a simulated market."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

from gtpd.refdata.schema import CURRENCY, PREFIXES, columns_of, file_name

_BOND_SECTORS = {
    "DGS": "DIG",
    "FGS": "FSG",
    "DCF": "DSCF",
    "FCF": "FSCF",
    "DBB": "DBBN",
    "FBB": "FBBP",
    "FBP": "FBPP",
    "FPR": "FPRP",
}
_CERTIFICATE_SECTORS = {"DCE": "DLNP", "FCE": "FLNP"}
_TYPES = {"EQUITY": ("IE", 1), "FIXED_INCOME": ("FX", 10), "CERTIFICATES_DERIVATIVES": ("IP", 32)}
_ON_EVERY_ROW = {
    "MarketId": 1,
    "MarketSource": "TLX",
    "CodMIC": "ETLX",
    "issuerDescription": "Società Simulata S.p.A.",
    "TradingAllowed": 1,
    "TradingFlag": "Y",
    "afterHoursTradingFlag": "N",
    "listingStartDate": "20200102",
    "SettlementCycle": 2,
    "ClearingType": 1,
    "settlementSystem": "60",
    "LoadId": 1,
    "Liquidity": 1,
    "minimumSize": 0,
    "securityMaximumSpread": 0,
    "exchangeMarketSize": 1000,
    "InverseOrderBook": 0,
    "PvtRFQAnonymity": "BOTH",
    "CrossOrders": 0,
    "BTFOrders": 0,
    "MaxOrderVal": "50000000.0000000000",
}


@dataclass(frozen=True)
class Listed:
    instrument_id: str
    isin: str
    description: str
    group: str
    segment: str = "EEQ"
    currency: str = "EUR"
    tick_table: str = "TS_E"
    lot: Decimal = Decimal(1)
    previous_close: Decimal | None = None
    settlement_currency: str | None = None
    exchange_rate: Decimal | None = None

    @property
    def kind(self) -> str:
        if self.segment in _BOND_SECTORS:
            return "FIXED_INCOME"
        return "CERTIFICATES_DERIVATIVES" if self.segment in _CERTIFICATE_SECTORS else "EQUITY"


def write_day(folder: Path, instruments: Iterable[Listed], day: date | None = None) -> list[Path]:
    """Writes the four files as the exchange does, each followed by its checksum. The default is today in Rome."""
    day = day or datetime.now(ZoneInfo("Europe/Rome")).date()
    lines: dict[str, list[str]] = {kind: [] for kind in PREFIXES}
    for listed in instruments:
        values = _values(listed, day)
        for kind in (listed.kind, CURRENCY) if listed.settlement_currency else (listed.kind,):
            lines[kind].append(";".join(_cell(values.get(column.name)) for column in columns_of(kind)) + "\n")
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for kind, rows in lines.items():
        path = folder / file_name(kind, day)
        data = "".join(rows).encode("iso8859-15", "replace")
        path.write_bytes(data)
        Path(f"{path}.md5").write_text(hashlib.md5(data, usedforsecurity=False).hexdigest() + "\n")
        paths.append(path)
    return paths


def _values(listed: Listed, day: date) -> dict[str, object]:
    security_type, subtype = _TYPES[listed.kind]
    return {
        **_ON_EVERY_ROW,
        **dict.fromkeys(("currencySign", "NotionalCurrency", "TradingCurrency"), listed.currency),
        **dict.fromkeys(("prevDayOfficialPrice", "prevDayRefPrice"), listed.previous_close),
        "tradingDate": f"{day:%Y%m%d}",
        "InstrumentId": listed.instrument_id,
        "isinCode": listed.isin,
        "countryOfRegister": listed.isin[:2],
        "securityDescription": listed.description,
        "MarketDataGroup": listed.group,
        "SegmentId": listed.segment,
        "SectorId": (_BOND_SECTORS | _CERTIFICATE_SECTORS).get(listed.segment, "IEQ"),
        "securityType": security_type,
        "securitySubtype": subtype,
        "PriceNotation": int(listed.kind == "FIXED_INCOME"),
        "priceFormatCode": listed.tick_table,
        "minimumLot": listed.lot,
        "SettlementCurrency": listed.settlement_currency,
        "ExchangeRate": listed.exchange_rate,
    }


def _cell(value: object) -> str:
    text = "" if value is None else f"{value:f}" if isinstance(value, Decimal) else str(value)
    if ";" in text or "\n" in text:
        raise ValueError(f"{text!r} cannot be written, as the daily files have no quoting")
    return text
