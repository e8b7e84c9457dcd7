"""Columns of plain text, for more rows than Rich can draw quickly."""

from collections.abc import Iterable, Sequence

from gtpd.text import printable


def print_table(rows: Iterable[Sequence[str]]) -> None:
    lines = [[printable(text) for text in row] for row in rows]
    # One monstrous cell must not pad every line.
    widths = [min(max(map(len, column)), 50) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip())
