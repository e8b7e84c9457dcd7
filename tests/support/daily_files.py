"""The sample daily files, and ways to save them again."""

import csv
import io
import json
from collections.abc import Callable
from datetime import date
from pathlib import Path

from gtpd.refdata.instrument import Listing
from gtpd.refdata.reader import read_file
from gtpd.refdata.schema import Column, columns_of, file_name, json_row

SAMPLES = Path(__file__).parents[1] / "data" / "refdata"
DAY = date(2021, 10, 15)


def sample(kind: str = "EQUITY") -> Path:
    return SAMPLES / file_name(kind, DAY)


def expected(kind: str = "EQUITY") -> list[dict]:
    return [json.loads(line) for line in sample(kind).with_suffix(".jsonl").read_text("utf-8").splitlines()]


def header(kind: str = "EQUITY") -> list[str]:
    return [column.name for column in columns_of(kind)]


def cells(kind: str = "EQUITY", **respell: Callable[[str], str]) -> list[list[str]]:
    """The sample's rows, with the filled cells of a kind of column, or of one column, respelt."""

    def spell(column: Column, text: str) -> str:
        return respell.get(column.name, respell.get(column.kind, str))(text) if text else ""

    lines = sample(kind).read_text("iso8859-15").splitlines()
    return [list(map(spell, columns_of(kind), line.split(";"))) for line in lines]


def edited(line: int, column: str, text: str, rows: list[list[str]] | None = None) -> list[list[str]]:
    rows = rows or cells()
    rows[line - 1][header().index(column)] = text
    return rows


def plain(rows: list[list[str]], end: str = "\n") -> str:
    return "".join(";".join(row) + end for row in rows)


def as_csv(rows: list[list[str]], **dialect) -> str:
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def read_saved(folder: Path, content: str | bytes, name: str = "copy.txt", options=None):
    """The rows as JSON, and the warnings."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    daily = read_file(path, options)
    rows = list(daily.json_rows())
    assert [list(row.items()) for row in rows] == [list(json_row(row).items()) for row in daily]
    return rows, daily.warnings


class FixedDirectory:
    def __init__(self, groups: dict[str, str]) -> None:
        self._groups = groups
        self.entries: list[Listing] = []

    def add(self, channel: str, instrument: int, venue: int = 1, **fields: object) -> None:
        self.entries.append(Listing(channel, self._groups[channel], instrument, venue, fields))

    def groups(self) -> dict[str, str]:
        return self._groups

    def listings(self, channel: str, instrument: int | None = None) -> list[Listing]:
        return [each for each in self.entries if each.channel == channel and instrument in (None, each.instrument)]
