"""From lines of text to records: the separator, and quotes that a spreadsheet may have added."""

import csv
import re

from gtpd.refdata.schema import JOINER

SEPARATORS = ";\t,|"
_SAMPLE_LINES = 200
# A name may hold a separator or two. A "quoted field" with more runs from one name's quotation mark to another's.
_MOST_QUOTED_SEPARATORS = 5


def split_lines(lines: list[str]) -> list[str]:
    """Turn each line into a record, in place so that a large file is held once. Returns warnings."""
    sample = [line for line in lines[:_SAMPLE_LINES] if line] or [line for line in lines if line][:_SAMPLE_LINES]
    separator = max(SEPARATORS, key=lambda candidate: sum(line.count(candidate) for line in sample))
    wrapped = separator == ";" and _saved_as_one_column(sample)
    quotes = _Quotes(separator)
    for index, line in enumerate(lines):
        if wrapped:
            line = _unwrap(line)
        lines[index] = quotes.record(line, index + 1) if '"' in line else line.replace(separator, JOINER)
    if quotes.doubtful_line and not quotes.certain:
        return [f"line {quotes.doubtful_line}: quotes around a whole field were taken as CSV quoting, not as its text"]
    return []


def _saved_as_one_column(sample: list[str]) -> bool:
    """A spreadsheet that expects commas cuts each row at its commas only, then quotes and pads the pieces."""
    return any(re.match(r'"[^";]*;[^";]*;[^";]*;[^";]*;', line) or re.search(r";[0-9.]*,+$", line) for line in sample)


def _unwrap(line: str) -> str:
    return ",".join(next(csv.reader([line]), [])).rstrip(",")


class _Quotes:
    """Only a whole, well-formed quoted field is quoting. The `csv` module would also eat the quotes of `"B" RISP`."""

    def __init__(self, separator: str) -> None:
        mark = re.escape(separator)
        self._separator = separator
        self._openings = (f'{separator}"', f'{separator} "', f'{separator}  "', f'{separator}="')
        self._field = re.compile(rf'{mark}(?: *=?("(?:[^"]++|"")*+") *(?={mark}|$)|([^{mark}]*+))')
        self.doubtful_line = 0
        self.certain = False

    def record(self, line: str, number: int) -> str:
        separator = self._separator
        led = separator + line
        if not any(opening in led for opening in self._openings):
            return line.replace(separator, JOINER)
        fields = self._field.findall(led)
        quoted = [text for text, _ in fields if text]
        if separator == ";" and any(text.count(separator) > _MOST_QUOTED_SEPARATORS for text in quoted):
            return line.replace(separator, JOINER)
        if not self.certain and quoted:
            self.certain = len(quoted) > 2 or any(separator in text or '"' in text[1:-1] for text in quoted)
            self.doubtful_line = self.doubtful_line or number
        return JOINER.join([text[1:-1].replace('""', '"') if text else plain for text, plain in fields])
