"""The four daily files: their names, their columns, and what their codes mean."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import NamedTuple

Value = str | int | Decimal | date | None
Row = dict[str, Value]
JsonRow = dict[str, str | int | None]

CURRENCY = "CURRENCY"
PREFIXES = {
    "EQUITY": "INSTR_REFDATA_EQUITY",
    "FIXED_INCOME": "INSTR_REFDATA_FIXED_INCOME",
    "CERTIFICATES_DERIVATIVES": "INSTR_REFDATA_CERTIFICATES_DERIVATIVES",
    CURRENCY: "INSTR_CURRENCY_EUROTLX",
}
# A record is one row in the exchange's spelling, its cells joined by a character that no file may hold.
JOINER = "\x1f"
_BATCH_ROWS = 128


class Column(NamedTuple):
    name: str
    kind: str  # text, integer, decimal or date
    decimals: int = 0


def tsv_rows(name: str) -> list[list[str]]:
    """The rows of one of this package's tables, without its header."""
    return [line.split("\t") for line in Path(__file__).with_name(name).read_text("utf-8").splitlines()[1:]]


@cache
def columns_of(kind: str) -> tuple[Column, ...]:
    return tuple(Column(row[2], row[3], int(row[5])) for row in tsv_rows("columns.tsv") if row[0] == kind)


@cache
def _codes() -> dict[tuple[str, str], str]:
    codes: dict[tuple[str, str], str] = {}
    for column, code, text in tsv_rows("codes.tsv"):
        # The specification lists sector FGSO twice; neither meaning may hide the other.
        codes[column, code] = f"{codes[column, code]}; or {text}" if (column, code) in codes else text
    return codes


def meaning(column: str, value: Value) -> str | None:
    """What a coded or special value stands for; None if the specification does not list it."""
    if column in ("exMarkerCode2", "exMarkerCode3"):
        column = "exMarkerCode1"
    code = json_value(value)
    key = (column, "" if code is None else str(code))
    return _codes().get(key) or _SPECIAL_VALUES.get(key)


_SPECIAL_VALUES = {
    ("RFQExecPriceDevPerc", ""): "Check is off",
    ("RFQExecPriceDevPerc", "0"): "No deviation allowed",
    ("MMQuotePriceDevPerc", ""): "Check is off",
    ("MMQuotePriceDevPerc", "0"): "No deviation allowed",
    ("MinAucRFQQuoteValue", ""): "No limit",
    ("MinAucRFQQuoteValue", "0"): "No limit",
    ("securityMaximumSpread", "0"): "No limit",
    ("numberOfSharesInCirculation", "1"): "Not known",
    ("minimumSize", "0"): "The lot size applies",
    ("grossSettlementIndicator", ""): "Not gross",
}


def meanings(row: Mapping[str, Value]) -> dict[str, str]:
    return {column: text for column, value in row.items() if (text := meaning(column, value))}


def file_name(kind: str, day: date) -> str:
    return f"{PREFIXES[kind]}_{day:%Y%m%d}.csv"


def kind_in_name(name: str) -> str | None:
    return next((kind for kind, prefix in PREFIXES.items() if prefix in name.upper()), None)


def day_in_name(name: str) -> date | None:
    found = re.search(r"(?<![0-9])[0-9]{8}(?![0-9])", name)
    try:
        return date.fromisoformat(found[0]) if found else None
    except ValueError:
        return None


_TYPES = {"text": str, "integer": int, "decimal": Decimal, "date": date.fromisoformat}


def typed_row(kind: str, columns: Iterable[Column], cells: Iterable[str]) -> Row:
    """Every column of the specification, in its order, then the file's further ones. Empty or absent is None."""
    row: Row = _empty_row(kind).copy()
    for (name, column_kind, _), cell in zip(columns, cells, strict=True):
        text = cell.strip()
        row[name] = _TYPES[column_kind](text) if text else None  # type: ignore[operator]
    return row


@cache
def _empty_row(kind: str) -> Row:
    return dict.fromkeys(column.name for column in columns_of(kind))


def decimal_text(number: Decimal) -> str:
    """No exponent and no trailing zeros. `Decimal.normalize` would round at 28 digits."""
    text = f"{number:f}" if number else "0"
    return text.rstrip("0").rstrip(".") if "." in text else text


def json_value(value: Value) -> str | int | None:
    if isinstance(value, Decimal):
        return decimal_text(value)
    return value.isoformat() if isinstance(value, date) else value


def json_row(row: Row) -> JsonRow:
    return {name: json_value(value) for name, value in row.items()}


def json_rows(kind: str, columns: Sequence[Column], records: Sequence[str]) -> Iterator[JsonRow]:
    """What `json_row` makes of `typed_row`, several times faster: a column at a time, and with no Decimal."""
    names = [column.name for column in columns]
    empty: JsonRow = dict.fromkeys(_empty_row(kind))
    in_order = names[: len(empty)] == list(empty)
    for start in range(0, len(records), _BATCH_ROWS):
        cells = zip(*(record.split(JOINER) for record in records[start : start + _BATCH_ROWS]), strict=True)
        for values in zip(*map(_json_column, columns, cells), strict=True):
            row = dict(zip(names, values, strict=True))
            yield row if in_order else empty | row


def _json_column(column: Column, cells: Sequence[str]) -> Sequence[str | int | None]:
    if not any(cells):
        return [None] * len(cells)
    if column.kind == "text":
        return [cell.strip() or None for cell in cells]
    if column.kind == "integer":
        return [int(cell) if cell else None for cell in cells]
    if column.kind == "date":
        return [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" if cell else None for cell in cells]
    # "1" sorts after the empty cell, a sign and a leading zero, which take the long way.
    return [
        (cell.rstrip("0").rstrip(".") if "." in cell else cell)
        if cell >= "1"
        else (decimal_text(Decimal(cell)) if cell else None)
        for cell in cells
    ]


def row_from_json(kind: str, row: Mapping[str, object]) -> Row:
    known = {column.name: column for column in columns_of(kind)}
    columns = [known.get(name) or Column(name, "text") for name in row]
    return typed_row(kind, columns, ("" if value is None else str(value) for value in row.values()))


def id_key(text: str) -> str:
    """An id as it is compared: MITCH sends a number, and a spreadsheet drops leading zeros."""
    text = text.strip().upper()
    return text.lstrip("0") or text[:1]
