"""Reference data as plain text. Rich is not used, as a whole file is too many rows for it."""

import sys
from collections.abc import Iterable, Sequence

import orjson

from gtpd.refdata.schema import CURRENCY, JsonRow, Row, Value, columns_of, json_value, meaning
from gtpd.text import printable

_HEADINGS = {
    "InstrumentId": "Id",
    "isinCode": "ISIN",
    "securityDescription": "Description",
    "SegmentId": "Segment",
    "MarketDataGroup": "Group",
    "currencySign": "Currency",
    "minimumLot": "Lot",
    "priceFormatCode": "Ticks",
    "prevDayRefPrice": "Reference",
}


def cell(value: Value) -> str:
    return "" if value is None else str(json_value(value))


def print_table(rows: Iterable[Sequence[str]]) -> None:
    lines = [[printable(text) for text in row] for row in rows]
    # One monstrous cell must not pad every line.
    widths = [min(max(map(len, column)), 50) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip())


def print_rows(kind: str, rows: Iterable[JsonRow]) -> None:
    """The main columns of each row."""
    headings = {column.name: column.name for column in columns_of(kind)} if kind == CURRENCY else _HEADINGS
    lines = [[cell(row[name]) for name in headings] for row in rows]
    print_table([list(headings.values()), *lines])


def print_json(objects: Iterable[object]) -> None:
    for plain in objects:
        sys.stdout.buffer.write(orjson.dumps(plain, option=orjson.OPT_APPEND_NEWLINE))


def row_fields(row: Row) -> list[tuple[str, str]]:
    """Each column that says something, with what its code means."""
    fields = []
    for name, value in row.items():
        explained = meaning(name, value)
        if value is not None or explained:
            fields.append((name, f"{cell(value)} ({explained})".lstrip() if explained else cell(value)))
    return fields


def print_fields(fields: Iterable[tuple[str, str]], gap: bool) -> None:
    if gap:
        print()
    print_table(fields)
