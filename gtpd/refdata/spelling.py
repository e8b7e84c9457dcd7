"""Numbers, dates and codes as a spreadsheet respells them, turned back into the exchange's spelling.

Where a value has two readings, another value of the same file must settle it, or the user must. Nothing is guessed.
"""

import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Literal, NamedTuple

from gtpd.refdata.layout import Layout
from gtpd.refdata.schema import JOINER, Column, decimal_text

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]

_CLEAN = {
    "text": f"[^{JOINER}]*+",
    "integer": r"(?:-?[0-9]{1,18}+)?+",
    "decimal": r"(?:-?[0-9]{1,60}+(?:\.[0-9]{1,60}+)?+)?+",
    "date": (
        r"(?:(?:19|[2-9][0-9])"
        r"(?:[0-9]{2}(?:(?:0[1-9]|1[0-2])(?:0[1-9]|1[0-9]|2[0-8])|(?:0[13-9]|1[0-2])(?:29|30)|(?:0[13578]|1[02])31)"
        r"|(?:0[48]|[2468][048]|[13579][26])0229))?+"
    ),
}
_CODE = "[0-9A-Za-z_]"
# Text that a spreadsheet takes for a number, and the ISIN, which shows up a row whose cells have shifted.
_CLEAN_CODES = {
    "InstrumentId": f"[A-Za-z_]*+[0-9]{_CODE}*+",
    "UnderlyingInstrumentId": f"{_CODE}*+",
    "securityCode": f"{_CODE}*+",
    "underlyingSecurityCode": f"{_CODE}*+",
    "timeToMaturity": f"{_CODE}*+",
    "optionStyle": f"{_CODE}*+",
    "MarketId": f"{_CODE}*+",
    "settlementSystem": f"(?:{_CODE}{{2,}}+|[A-Za-z])?+",
    "isinCode": "(?:[0-9A-Z]{12})?+",
}
_NUMBERS = ("integer", "decimal")
_TWO_READINGS = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_SHOWS_MARK = rf"(?!{_TWO_READINGS}$)(?:[^.]*\.[^.,]*|[^,]*,[^.,]*|[^.]*,[^.]*,[0-9]{{3}})"
_SHOWS_GROUPING = r"[+-]?[0-9]+[.,][0-9]{3}[.,][0-9.,]+"
_TIME = r"(?:[ T]+(?:0?0[:.]00(?:[:.]00(?:\.0+)?)?(?:Z|\+00:00)?|12:00(?::00)?\s*AM))?"
_YEAR_FIRST = re.compile(rf"([0-9]{{4}})[-/. ]([0-9]{{1,2}})[-/. ]([0-9]{{1,2}}){_TIME}")
_YEAR_LAST = re.compile(rf"([0-9]{{1,2}})[-/. ]([0-9]{{1,2}})[-/. ]([0-9]{{4}}){_TIME}")
_DAY_MONTH = re.compile(rf"(?P<day>[0-9]{{1,2}})[-/. ]*(?P<month>[A-Za-z]{{3,9}})[-/., ]*(?P<year>[0-9]{{4}}){_TIME}")
_MONTH_DAY = re.compile(rf"(?P<month>[A-Za-z]{{3,9}})[-/. ]+(?P<day>[0-9]{{1,2}})[-/, ]+(?P<year>[0-9]{{4}}){_TIME}")
_MONTHS = {
    name: number
    for names in ("jan feb mar apr may jun jul aug sep oct nov dec", "gen feb mar apr mag giu lug ago set ott nov dic")
    for number, name in enumerate(names.split(), 1)
}
_USE_THE_ORIGINAL = "use the exchange's own file, or import every column as text"


def clean_pattern(column: Column) -> str:
    """Matches a cell that is in the exchange's spelling."""
    return _CLEAN_CODES.get(column.name, _CLEAN["text"]) if column.kind == "text" else _CLEAN[column.kind]


class Evidence(NamedTuple):
    line: int
    text: str


class Speller:
    """Respells the cells of one file. Raises ValueError with the end of a sentence that starts with the value."""

    def __init__(
        self, layout: Layout, day: date | None, decimal_mark: DecimalMark | None, date_order: DateOrder | None
    ) -> None:
        self._layout = layout
        self._day = day
        self._given_mark = decimal_mark and {"point": ".", "comma": ","}[decimal_mark]
        self._given_order = date_order
        self.restored_zeros = False

    def respell(self, column: Column, cell: str) -> str:
        text = cell.strip()
        if column.kind == "decimal" and self._is_plain_decimal(text):
            return text.replace(",", ".")
        if column.kind == "text":
            text = self._code(column, text) if column.name in _CLEAN_CODES else text
        elif text:
            text = self._date(text) if column.kind == "date" else self._number(text, column)
        return text

    def _first(self, kinds: tuple[str, ...], shows: Callable[[str], object]) -> Evidence | None:
        positions = [position for position, column in enumerate(self._layout.columns) if column.kind in kinds]
        for line, record in zip(self._layout.lines, self._layout.records, strict=True):
            cells = record.split(JOINER)
            for position in positions:
                if (text := cells[position].strip()) and shows(text):
                    return Evidence(line, text)
        return None

    @cached_property
    def _mark_evidence(self) -> Evidence | None:
        shows_mark = re.compile(_SHOWS_MARK).fullmatch
        return self._first(_NUMBERS, lambda text: len(text) < 200 and shows_mark(text))

    @cached_property
    def mark(self) -> str | None:
        """The file's decimal mark, if it was given or a value shows it."""
        if self._given_mark or not self._mark_evidence:
            return self._given_mark
        text = self._mark_evidence.text
        return "," if text.count(",") == 1 and text.rfind(",") > text.rfind(".") else "."

    @cached_property
    def _is_plain_decimal(self) -> Callable[[str], object]:
        """Most cells of a large file, which need only their mark changed."""
        return re.compile(rf"[0-9]{{1,60}}(?:[{self.mark or '.'}][0-9]{{1,60}})?").fullmatch

    @cached_property
    def _groups_digits(self) -> bool:
        return bool(self._given_mark or self._first(_NUMBERS, re.compile(_SHOWS_GROUPING).fullmatch))

    @cached_property
    def _number_pattern(self) -> re.Pattern[str]:
        mark, group = (",", r"\.") if self.mark == "," else (r"\.", ",")
        whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:[{group} '\u2019\xa0\u202f][0-9]{{3}})+"
        return re.compile(rf"([-+\u2212]?)({whole})(?:{mark}([0-9]*))?(?:[eE]([-+]?[0-9]{{1,2}}))?")

    def _number(self, text: str, column: Column) -> str:
        if re.fullmatch(_TWO_READINGS, text):
            self._settle(text, column)
        found = self._number_pattern.fullmatch(text.removeprefix("'")) if len(text) < 200 else None
        if not found or not (found[2] or found[3]):
            raise ValueError(self._why_no_number(text))
        sign, whole, fraction, exponent = found.groups("")
        digits = whole if whole.isdigit() else re.sub(r"[^0-9]", "", whole)
        number = Decimal(f"{'-' if sign not in '+' else ''}{digits or 0}.{fraction}E{exponent or 0}")
        # A spreadsheet shows six digits with an exponent. The value is whole only if they reach the last decimal.
        if exponent and int(exponent) - max(len(fraction), 5) > -column.decimals:
            raise ValueError(f"is in scientific notation, so a spreadsheet has dropped digits; {_USE_THE_ORIGINAL}")
        spelt = decimal_text(number)
        if column.kind != "decimal" and "." in spelt:
            raise ValueError("is not a whole number")
        if not re.fullmatch(_CLEAN["decimal" if column.kind == "decimal" else "integer"], spelt):
            raise ValueError("has too many digits")
        return spelt

    def _settle(self, text: str, column: Column) -> None:
        """1,234 and 1.234 are each a fraction in one country and a thousand in the next."""
        if (self.mark or ".") in text:
            settled = column.kind == "decimal" or self.mark is not None
        else:
            settled = self.mark is not None and (column.kind != "decimal" or self._groups_digits)
        if not settled:
            raise ValueError("may have a decimal mark or a thousands separator; pass --decimal-mark point or comma")

    def _why_no_number(self, text: str) -> str:
        if self.mark != "," and re.fullmatch(r"-?[0-9]{1,3}(\.[0-9]{3}){2,}", text):
            return f"has lost its decimal point to a spreadsheet that groups digits with points; {_USE_THE_ORIGINAL}"
        if self.mark and re.fullmatch(r"-?[0-9]*[.,][0-9]+", text):
            if self._given_mark:
                return "does not agree with --decimal-mark"
            if evidence := self._mark_evidence:
                return f"has another decimal mark than {evidence.text!r} on line {evidence.line}"
        return "is not a number"

    def _code(self, column: Column, text: str) -> str:
        text = text.removeprefix("'")
        if column.name == "isinCode":
            if not re.fullmatch(_CLEAN_CODES["isinCode"], text, re.IGNORECASE | re.ASCII):
                raise ValueError("is not an ISIN of 12 letters and digits")
            return text.upper()
        if column.name == "InstrumentId" and not re.search("[0-9]", text):
            raise ValueError("is not an id, which every row needs; remove any row of totals or notes")
        if not text.isalnum() and re.fullmatch(r"[0-9][0-9., '\xa0\u202f]*([eE][-+][0-9]+)?", text):
            text = self._number(text, column)
        if column.name == "settlementSystem" and len(text) == 1 and text.isdigit():
            self.restored_zeros = True
            return f"0{text}"
        return text

    @cached_property
    def _order(self) -> DateOrder | None:
        if self._given_order:
            return self._given_order
        evidence = self._first(("date",), _order_shown)
        if evidence:
            return _order_shown(evidence.text)
        # Failing that, the trading date must be the one in the file's name.
        first = dict(zip(self._layout.columns, self._layout.records[0].split(JOINER), strict=True))
        found = _YEAR_LAST.fullmatch(first.get(Column("tradingDate", "date"), "").strip())
        if not found or not self._day or self._day.day == self._day.month:
            return None
        day, month, year = self._day.day, self._day.month, self._day.year
        orders: dict[tuple[int, ...], DateOrder] = {(day, month, year): "dmy", (month, day, year): "mdy"}
        return orders.get(tuple(map(int, found.groups())))

    def _date(self, text: str) -> str:
        year, month, day = self._date_parts(text.removeprefix("'"))
        try:
            if year >= 1900:
                return f"{date(year, month, day):%Y%m%d}"
        except ValueError:
            pass
        order = f" in the order of the others ({self._order})" if _YEAR_LAST.fullmatch(text) and self._order else ""
        raise ValueError(f"is not a date{order}")

    def _date_parts(self, text: str) -> tuple[int, int, int]:
        if re.fullmatch(r"[0-9]{8}([.,]0+)?|[0-9]{2}([., '\xa0\u202f][0-9]{3}){2}([.,]00?)?", text):
            digits = re.sub(r"[^0-9]", "", text)
            return int(digits[:4]), int(digits[4:6]), int(digits[6:8])
        if found := _YEAR_FIRST.fullmatch(text):
            return int(found[1]), int(found[2]), int(found[3])
        if found := _YEAR_LAST.fullmatch(text):
            first, second, year = map(int, found.groups())
            if first != second and max(first, second) <= 12 and self._order is None:
                raise ValueError("may be day first or month first; pass --date-order dmy or mdy")
            return (year, first, second) if self._order == "mdy" else (year, second, first)
        if found := _DAY_MONTH.fullmatch(text) or _MONTH_DAY.fullmatch(text):
            return int(found["year"]), _MONTHS.get(found["month"][:3].lower(), 0), int(found["day"])
        if re.fullmatch(r"[0-9]{1,2}[-/. ]\w{1,9}[-/. ][0-9]{2}", text):
            raise ValueError("has a two-digit year, and a bond's may be in either century; save dates as YYYY-MM-DD")
        if re.fullmatch(r"[0-9]{5}", text):
            raise ValueError("looks like a spreadsheet's day count, whose start varies; save dates as YYYY-MM-DD")
        raise ValueError("is not a date; write it as YYYYMMDD")


def _order_shown(text: str) -> DateOrder | None:
    found = _YEAR_LAST.fullmatch(text)
    if not found or (int(found[1]) > 12) == (int(found[2]) > 12):
        return None
    return "dmy" if int(found[1]) > 12 else "mdy"
