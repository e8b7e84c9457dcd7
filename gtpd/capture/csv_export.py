"""Events as CSV. An id is never blank, since pandas would then read its column as floats and round it."""

import re
from functools import lru_cache
from typing import BinaryIO

import numpy as np

from gtpd.capture.columns import COLUMNS, Form, Rows
from gtpd.text import decimal_string

_PLAIN = re.compile(r"\w*")


class CsvExport:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._heading = ",".join(COLUMNS) + "\n"

    def write(self, rows: Rows) -> None:
        columns = [_cells(rows, name, form) for name, (form, _) in COLUMNS.items()]
        self._file.write(
            "".join([self._heading, *(",".join(row) + "\n" for row in zip(*columns, strict=True))]).encode()
        )
        self._heading = ""

    def close(self) -> None:
        self._file.write(self._heading.encode())

    def abandon(self) -> None:
        pass


def _cells(rows: Rows, name: str, form: Form) -> list[str]:
    values = rows.values[name]
    if form == "time":
        texts = np.datetime_as_string(values.view("datetime64[ns]"), timezone="UTC")
        return list(np.where(rows.present[name], texts, "").tolist())
    if form == "decimal":
        return [_decimal(n) if there else "" for n, there in zip(values.tolist(), rows.present[name], strict=True)]
    if form == "flag":
        return ["true" if flag else "false" for flag in values.tolist()]
    return list(map(_text if form == "text" else str, values.tolist()))


@lru_cache(maxsize=8192)
def _decimal(value: int) -> str:
    """Always with a point, so that a column that starts with whole numbers is not taken for integers."""
    text = decimal_string(value)
    return text if "." in text else text + ".0"


@lru_cache(maxsize=256)
def _text(text: str | None) -> str:
    if text is None or _PLAIN.fullmatch(text):
        return text or ""
    guard = "'" if text[0] in "=+-@" else ""  # A spreadsheet would run it as a formula.
    return '"' + guard + text.replace('"', '""') + '"'
