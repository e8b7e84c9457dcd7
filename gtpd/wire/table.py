"""Reads a layout table: one row a field, in the built-in tables and in users' layout files alike."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from gtpd.errors import InputError
from gtpd.text import excerpt
from gtpd.wire.dialect import DIALECTS, header_length
from gtpd.wire.layout import WIDTHS, Field, Layout

MAX_ROWS = 2048
MAX_LINE_LENGTH = 4096
COLUMNS = ("message", "type", "field", "offset", "length", "kind")

_NAME = re.compile(r"[a-z][a-z0-9_]{0,39}")
_NUMBER = re.compile(r"0x[0-9a-f]{1,8}|[0-9]{1,9}")
# `gtpd decode` uses these names itself.
_RESERVED_MESSAGES = ("unknown", "gap", "reset")
_RESERVED_FIELDS = ("seq", "group", "type", "channel")
_DIALECT_CELLS = {
    "": DIALECTS,
    "all": DIALECTS,
    "gtp": DIALECTS[:2],
    "lseg": ("gtp-lseg",),
    "milan": ("gtp-milan",),
    **{name: (name,) for name in DIALECTS},
}


class Row(NamedTuple):
    place: str
    """The file and line, for errors."""
    message: str
    code: int
    field: Field

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")


class Entry(NamedTuple):
    layout: Layout
    rows: list[Row]


def read_table(text: str, source: str, dialect_name: str) -> list[Entry]:
    """The messages that a table gives one dialect, each checked for consistency with itself and the framing."""
    by_message: dict[str, list[Row]] = {}
    for place, cells in _records(text, source):
        if cells.get("dialect", "") not in _DIALECT_CELLS:
            raise InputError(f"{place}: dialect {excerpt(cells['dialect'])} is not all, lseg, milan or mitch")
        row = _row(place, cells)
        if dialect_name in _DIALECT_CELLS[cells.get("dialect", "")]:
            by_message.setdefault(row.message, []).append(row)
    by_code: dict[int, Entry] = {}
    for rows in by_message.values():
        first = rows[0]
        if first.code in by_code:
            raise first.error(f"type 0x{first.code:02X} is already given to {by_code[first.code].layout.name}")
        by_code[first.code] = Entry(_layout(rows, header_length(dialect_name)), rows)
    return list(by_code.values())


def _records(text: str, source: str) -> Iterator[tuple[str, dict[str, str]]]:
    columns: list[str] = []
    count = 0
    for number, line in enumerate(text.lower().split("\n"), start=1):
        place = f"{source}, line {number}"
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(f"{place}: the line is longer than the limit of {MAX_LINE_LENGTH:,} characters")
        cells = _cells(line)
        if not any(cells) or cells == columns or line.startswith("sep="):
            continue
        if not columns:
            columns = _columns(place, cells)
            if columns == cells:
                continue
        if (count := count + 1) > MAX_ROWS:
            raise InputError(f"{place}: the file has more rows than the limit of {MAX_ROWS:,}")
        record = dict(zip(columns, cells, strict=False))
        if not all(record.get(column) for column in COLUMNS) or any(cells[len(columns) :]):
            # The empty cells may be tabs that only line the columns up.
            record = dict(zip(filter(None, columns), filter(None, cells), strict=False))
        yield place, record


def _cells(line: str) -> list[str]:
    """Cells are parted by tabs, or by what an editor or a spreadsheet has put in their place."""
    line = line.partition("#")[0].replace("\xa0", " ").rstrip()
    delimiter = next((mark for mark in "\t;," if mark in line), " ")
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _columns(place: str, cells: list[str]) -> list[str]:
    if any(_NUMBER.fullmatch(cell) for cell in cells):
        return [*COLUMNS, "dialect"]
    for column in COLUMNS:
        if cells.count(column) != 1:
            raise InputError(f'{place}: the heading needs one column "{column}"; the columns are {", ".join(COLUMNS)}')
    return cells


def _row(place: str, cells: dict[str, str]) -> Row:
    if any(column not in cells for column in COLUMNS):
        raise InputError(f"{place}: a cell is missing; a row has {', '.join(COLUMNS)}")
    for column, reserved in (("message", _RESERVED_MESSAGES), ("field", _RESERVED_FIELDS)):
        name = cells[column]
        if not _NAME.fullmatch(name):
            raise InputError(f"{place}: {column} {excerpt(name)} is not a name of up to 40 letters, digits and _")
        if name in reserved:
            raise InputError(f'{place}: gtpd uses the name "{name}" itself; call the {column} something else')
    code, offset, length = (_number(place, column, cells[column]) for column in ("type", "offset", "length"))
    if code > 0xFF:
        raise InputError(f"{place}: type {cells['type']} does not fit in one byte")
    kind = cells["kind"]
    if kind not in WIDTHS:
        raise InputError(f"{place}: kind {excerpt(kind)} is not one of {', '.join(WIDTHS)}")
    if WIDTHS[kind] and length not in WIDTHS[kind]:
        raise InputError(f"{place}: kind {kind} has length {' or '.join(map(str, WIDTHS[kind]))}, not {length}")
    if kind == "text" and length == 0:
        raise InputError(f"{place}: a text field cannot have length 0")
    return Row(place, cells["message"], code, Field(cells["field"], offset, length, kind))


def _number(place: str, column: str, cell: str) -> int:
    if not _NUMBER.fullmatch(cell):
        raise InputError(f"{place}: {column} {excerpt(cell)} is not a whole number such as 65 or 0x41")
    return int(cell, 16 if cell.startswith("0x") else 10)


def _layout(rows: list[Row], header: int) -> Layout:
    name, code = rows[0].message, rows[0].code
    longest = 0xFF if header == 2 else 0xFFFF - 8
    fields: dict[str, Field] = {}
    previous = Field(f"a {'MITCH' if header == 2 else 'GTP'} message's length and type", 0, header, "skip")
    for row in sorted(rows, key=lambda row: (row.field.offset, row.field.length)):
        field = row.field
        if row.code != code:
            raise row.error(f"{name} has type 0x{row.code:02X} here and 0x{code:02X} above")
        if field.name in fields and field.kind != "skip":
            raise row.error(f"{name} already has a field {field.name}")
        if field.offset < previous.end:
            extent = f"bytes {previous.offset} to {previous.end - 1}"
            raise row.error(f"{name}.{field.name} at offset {field.offset} overlaps {previous.name} ({extent})")
        if field.end > longest:
            raise row.error(f"{name}.{field.name} ends at {field.end:,}, but a message holds at most {longest:,} bytes")
        if field.kind != "skip":
            fields[field.name] = field
        previous = field
    return Layout(name, code, previous.end, fields)
