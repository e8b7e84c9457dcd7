"""Reads one daily file, as the exchange wrote it or as someone has saved it since."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import compress
from operator import getitem
from pathlib import Path

from gtpd.errors import InputError
from gtpd.refdata.checksum import MAX_CHECKSUM_BYTES, checksum_names, md5_of, verify
from gtpd.refdata.decoding import decode_lines, read_bytes, unpacked
from gtpd.refdata.grid import split_lines
from gtpd.refdata.layout import Layout, lay_out
from gtpd.refdata.schema import JOINER, Column, JsonRow, Row, day_in_name, id_key, json_rows, kind_in_name, typed_row
from gtpd.refdata.spelling import DateOrder, DecimalMark, Speller, clean_pattern
from gtpd.text import excerpt, printable

_UNPADDED_CODES = ("securityCode", "underlyingSecurityCode", "timeToMaturity")
_MOST_REMEMBERED_CELLS = 4096


@dataclass(frozen=True)
class ReadOptions:
    """What a file cannot always say of itself."""

    encoding: str | None = None
    decimal_mark: DecimalMark | None = None
    date_order: DateOrder | None = None


@dataclass(frozen=True)
class DailyFile:
    """Every cell is checked on reading. Rows stay as text, a tenth of the size, and are typed when asked for."""

    name: str
    kind: str
    columns: tuple[Column, ...]
    records: list[str]
    warnings: list[str]
    verified: bool

    def __len__(self) -> int:
        return len(self.records)

    def __iter__(self) -> Iterator[Row]:
        return map(self._row, self.records)

    def _row(self, record: str) -> Row:
        return typed_row(self.kind, self.columns, record.split(JOINER))

    def cells(self, *names: str) -> Iterator[list[str]]:
        """The named columns of each row, as text; "" for a column that the file lacks."""
        known = [column.name for column in self.columns]
        positions = [known.index(name) if name in known else -1 for name in names]
        last = max(positions) + 1
        for record in self.records:
            cells = record.split(JOINER, last)
            cells.append("")
            yield [cells[position].strip() for position in positions]

    def json_rows(self) -> Iterator[JsonRow]:
        return json_rows(self.kind, self.columns, self.records)

    def select(self, isin: str | None = None, id: str | None = None, segment: str | None = None) -> "DailyFile":
        """The rows that match all that is given."""
        given = {"isinCode": isin, "InstrumentId": id, "SegmentId": segment}
        wanted = {name: id_key(text) for name, text in given.items() if text is not None}
        if not wanted:
            return self
        keys = list(wanted.values())
        matches = (list(map(id_key, cells)) == keys for cells in self.cells(*wanted))
        return replace(self, records=list(compress(self.records, matches)))


def read_file(path: Path, options: ReadOptions | None = None, *, check: bool = True) -> DailyFile:
    """Raises InputError that names the file and, for a bad row, its line and column."""
    options = options or ReadOptions()
    try:
        stored = read_bytes(path)
        data = unpacked(stored)
        verified = check and _verify_beside(path, stored, data)
        del stored
        lines, warnings = decode_lines(data, options.encoding)
        del data
        layout = _parse(path.name, lines, options, verified)
    except InputError as error:
        raise InputError(printable(f"{path}: {error}")) from None
    warnings = [printable(f"{path.name}: {warning}") for warning in warnings + layout.warnings]
    return DailyFile(path.name, layout.kind, layout.columns, layout.records, warnings, verified)


def _verify_beside(path: Path, stored: bytes, data: bytes) -> bool:
    for name in checksum_names(path.name):
        try:
            if not path.with_name(name).is_file():
                continue
            with path.with_name(name).open("rb") as file:
                checksum = file.read(MAX_CHECKSUM_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        verify("it", map(md5_of, [data] if data is stored else [data, stored]), name, checksum)
        return True
    return False


def _parse(name: str, lines: list[str], options: ReadOptions, verified: bool) -> Layout:
    warnings = split_lines(lines)
    layout = lay_out(name, lines)
    layout.warnings += warnings
    if layout.lines and layout.lines[-1] == len(lines) and not verified and not lines[-1].endswith(JOINER):
        layout.warnings.append(f"line {len(lines)} has no line break; check that the file is not cut short")
    lines.clear()
    if kind_in_name(name) not in (None, layout.kind):
        layout.warnings.append(f"despite its name, it has the columns of the {layout.kind} file")
    _respell(layout, day_in_name(name), options)
    return layout


class _Respelt(dict[str, str]):
    """One column's cells in the exchange's spelling. Most columns repeat a few values."""

    def __init__(self, column: Column, speller: Speller) -> None:
        self._column = column
        self._speller = speller

    def __missing__(self, cell: str) -> str:
        try:
            text = self._speller.respell(self._column, cell)
        except ValueError as error:
            raise InputError(f"column {self._column.name}: {excerpt(cell.strip())} {error}") from None
        if len(self) < _MOST_REMEMBERED_CELLS:
            self[cell] = text
        return text


def _respell(layout: Layout, day: date | None, options: ReadOptions) -> None:
    """One pattern passes the exchange's own rows whole; only the others are taken apart."""
    is_clean = re.compile(JOINER.join(map(clean_pattern, layout.columns))).fullmatch
    records = layout.records
    unclean = [index for index, record in enumerate(records) if not is_clean(record)]
    if not unclean and options.decimal_mark != "comma":
        return
    speller = Speller(layout, day, options.decimal_mark, options.date_order)
    columns = [_Respelt(column, speller) for column in layout.columns]
    # With decimal commas, a 1.000 that looks clean is not.
    indexes = range(len(records)) if speller.mark == "," else unclean
    respelt = []
    for index in indexes:
        try:
            respelt.append(JOINER.join(map(getitem, columns, records[index].split(JOINER))))
        except InputError as error:
            raise InputError(f"line {layout.lines[index]}, {error}") from None
    # Only now, as the speller looks through the rows as they came for what settles a doubt.
    for index, record in zip(indexes, respelt, strict=True):
        records[index] = record
    if speller.restored_zeros:
        _warn_of_lost_zeros(layout)


def _warn_of_lost_zeros(layout: Layout) -> None:
    """These codes have no published length, so their zeros cannot be put back."""
    for position, column in enumerate(layout.columns):
        if column.name in _UNPADDED_CODES:
            for line, record in zip(layout.lines, layout.records, strict=True):
                code = record.split(JOINER, position + 1)[position]
                if code.isdigit() and len(code) < 6:
                    doubt = "may have lost leading zeros to a spreadsheet, as settlementSystem has"
                    layout.warnings.append(f"line {line}, column {column.name}: {excerpt(code)} {doubt}")
                    break
