"""Reference data as plain text."""

from collections.abc import Iterable

from gtpd.cli.plain_table import print_table
from gtpd.refdata.schema import CURRENCY, JsonRow, Row, Value, columns_of, json_value, meaning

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


def print_rows(kind: str, rows: Iterable[JsonRow]) -> None:
    """The main columns of each row."""
    headings = {column.name: column.name for column in columns_of(kind)} if kind == CURRENCY else _HEADINGS
    lines = [[cell(row[name]) for name in headings] for row in rows]
    print_table([list(headings.values()), *lines])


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
