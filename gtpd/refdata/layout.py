"""Which of the four files some records are, where their rows begin, and which cell is which column."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

from gtpd.errors import InputError
from gtpd.refdata.schema import JOINER, PREFIXES, Column, columns_of, kind_in_name

MAX_COLUMNS = 1024
MAX_TITLE_LINES = 100
_SHOWN_CHARACTERS = 60
_FORMER_NAMES = {"rfqpricedevperc": "rfqexecpricedevperc"}
_BLANK = re.compile(r"\s*")  # The joiner counts as white space.
_ISIN = re.compile(r"[A-Za-z]{2}[A-Za-z0-9]{9}[0-9]")


@dataclass
class Layout:
    kind: str
    columns: tuple[Column, ...]
    records: list[str] = field(default_factory=list)  # Each has one cell a column.
    lines: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def lay_out(name: str, records: list[str]) -> Layout:
    """`records` has one entry a line of the file. Errors start with the line, for the caller to add the file."""
    filled = [(line, record) for line, record in enumerate(records, 1) if not _BLANK.fullmatch(record)]
    if not filled:
        kind = kind_in_name(name)
        if kind is None:
            raise InputError("it is empty")
        return Layout(kind, columns_of(kind), warnings=["it is empty"])
    for line, record in filled:
        if len(record) >= MAX_COLUMNS and record.count(JOINER) >= MAX_COLUMNS:
            raise InputError(f"line {line} has more than {MAX_COLUMNS} fields, the limit")
    rows = _without_margin(filled[_first_row(filled) :])
    line, first = rows[0]
    if _is_header(first):
        rows = [row for row in rows if row[1] != first]  # Files that were joined repeat their header.
        layout = _by_header(name, line, first)
    else:
        layout = _by_position(name, rows)
    for line, record in _fitted(rows, layout):
        layout.lines.append(line)
        layout.records.append(record)
    return layout


def _key(heading: str) -> str:
    key = re.sub(r"[\W_]", "", heading).lower()
    return _FORMER_NAMES.get(key, key)


@cache
def _by_key(kind: str) -> dict[str, Column]:
    return {_key(column.name): column for column in columns_of(kind)}


def _is_header(record: str) -> bool:
    keys = set(map(_key, record.split(JOINER)))
    return any(len(keys & _by_key(kind).keys()) >= 2 for kind in PREFIXES)


def _is_title(record: str) -> bool:
    """A row that is damaged must not pass for a title, or it would vanish without a word."""
    cells = [text for cell in record.split(JOINER) if (text := cell.strip())]
    if len(cells) == 1:
        return not cells[0].isdigit() and len(re.findall(r"[;,|\t]", cells[0])) < 8
    return len(cells) <= 5 and not cells[0].isdigit() and not any(map(_ISIN.fullmatch, cells))


def _first_row(filled: list[tuple[int, str]]) -> int:
    top = [record for _, record in filled[: MAX_TITLE_LINES + 1]]
    for index, record in enumerate(top):
        if _is_header(record) or not _is_title(record):
            # Above a header, only a line with an ISIN could be a row.
            for later, below in enumerate(top[index:], index):
                if _is_header(below):
                    return later
                if any(_ISIN.fullmatch(cell.strip()) for cell in below.split(JOINER)):
                    break
            return index
    raise InputError(f"line {filled[0][0]} and those after it are not rows of a EuroTLX reference data file")


def _without_margin(rows: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Drop empty columns on the left."""
    margin = min(len(record) - len(record.lstrip(JOINER)) for _, record in rows) if rows[0][1][0] == JOINER else 0
    return [(line, record[margin:]) for line, record in rows] if margin else rows


def _by_header(name: str, line: int, header: str) -> Layout:
    headings = [heading.strip() for heading in header.rstrip().split(JOINER)]
    keys = [_key(heading) for heading in headings]
    named = kind_in_name(name)
    kind = max(PREFIXES, key=lambda kind: (len(_by_key(kind).keys() & keys), kind == named, -len(columns_of(kind))))
    columns = tuple(
        _by_key(kind).get(key) or Column(heading or f"column{position}", "text")
        for position, (key, heading) in enumerate(zip(keys, headings, strict=True), 1)
    )
    names = Counter(column.name for column in columns)
    twice = [name for name, count in names.items() if count > 1]
    if twice:
        raise InputError(f"line {line}: the header names column {twice[0][:_SHOWN_CHARACTERS]} twice")
    if "InstrumentId" not in names:
        raise InputError(f"line {line}: the header has no InstrumentId column")
    warnings = []
    if missing := [column.name for column in columns_of(kind) if column.name not in names]:
        warnings.append(f"it has an older layout, without {', '.join(missing)}; these are read as empty")
    if "rfqpricedevperc" in header.lower():
        warnings.append("it has an older layout: RFQPriceDevPerc is read as RFQExecPriceDevPerc")
    return Layout(kind, columns, warnings=warnings)


def _by_position(name: str, rows: list[tuple[int, str]]) -> Layout:
    widths = Counter(record.count(JOINER) + 1 for _, record in rows)
    named = kind_in_name(name)
    sample = [record.split(JOINER) for _, record in rows[:20]]
    kind = min(PREFIXES, key=lambda kind: (sum(_misfit(kind, cells) for cells in sample), kind != named))
    known = columns_of(kind)
    if not any(_misfit(kind, cells) < 0.34 for cells in sample):
        if named is None:
            raise InputError(f"line {rows[0][0]} is not a row of any of the four EuroTLX reference data files")
        kind, known = named, columns_of(named)
    if max(widths) < len(known):
        raise InputError(
            f"line {rows[0][0]} has {len(sample[0])} fields but the {kind} file has {len(known)}; "
            "it is cut short, or has an older layout, which needs a header row"
        )
    usual = max((width for width in widths if width >= len(known)), key=lambda width: widths[width])
    used = len(known)
    if usual > used:  # Columns that a later issue added, or only trailing separators.
        used = max(used, *(record.rstrip().count(JOINER) + 1 for _, record in rows if record.count(JOINER) < usual))
    added = tuple(Column(f"column{position}", "text") for position in range(len(known) + 1, used + 1))
    return Layout(kind, known + added)


def _misfit(kind: str, cells: list[str]) -> float:
    """The share of filled cells that cannot be what `kind` has there, however they are spelt."""
    wrong = filled = 0
    for column, cell in zip(columns_of(kind), cells, strict=False):
        text = cell.strip()
        filled += bool(text)
        if column.name == "InstrumentId" and not text:
            wrong += 1
        elif text and column.kind == "date":
            wrong += len(text) < 5 or not re.search(r"[0-9]", text)
        elif text and (column.kind != "text" or column.name == "InstrumentId"):
            wrong += bool(re.search(r"[A-DF-Za-df-z]|^[^0-9]*$", text))
        elif text and column.name.endswith(("Currency", "currencySign", "SegmentId", "CodMIC", "MarketSource")):
            wrong += not (text.isalnum() and text[0].isalpha() and len(text) <= 6)
    # Far more cells than columns is a poor fit too: the currency file's nine could match the start of anything.
    columns = len(columns_of(kind))
    return wrong / max(filled, 1) + 0.3 * abs(len(cells) - columns) / max(len(cells), columns)


def _fitted(rows: list[tuple[int, str]], layout: Layout) -> Iterator[tuple[int, str]]:
    """Each row with exactly one cell a column. A separator too few or too many would shift every cell after it."""
    width = len(layout.columns)
    usual = Counter(record.count(JOINER) + 1 for _, record in rows).most_common(1)[0][0] if rows else width
    for line, record in rows:
        count = record.count(JOINER) + 1
        # Among rows that end in a separator, one that ends in it a field early has lost a field.
        if count < width or (count == width < usual and record.endswith(JOINER)):
            raise InputError(
                f"line {line} has {count} fields but should have {max(width, usual)}, "
                f"so it ends at column {layout.columns[count - 1].name[:_SHOWN_CHARACTERS]}; "
                "the row is cut short, has lost a field or has a line break in one"
            )
        if count > width:
            record, *rest = record.rsplit(JOINER, count - width)
            if "".join(rest).strip():
                raise InputError(
                    f"line {line} has {count} fields but should have {width}; "
                    "if a field holds the separator, put that field in double quotes"
                )
        yield line, record
