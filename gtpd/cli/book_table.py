"""A book as a table for people: bids on the left, asks on the right, and each level's queue beneath it."""

from collections.abc import Iterator
from itertools import zip_longest

from gtpd.client.book import Book, BookType, Level
from gtpd.text import decimal_string, printable

Cells = tuple[str, str, str]

_TYPE_NAMES = {kind.value: kind.name.lower().replace("_", " ") for kind in BookType}
_BLANK = ("", "", "")


def book_table(book: Book, subject: str = "") -> str:
    """`subject` says where the book is from, such as its group or channel."""
    headings = ("orders", "size", "bid"), ("orders", "size", "ask")
    sides = _side(book.bid_market, book.bids), _side(book.ask_market, book.asks)
    rows = [(*bid, *ask[::-1]) for bid, ask in (headings, *zip_longest(*sides, fillvalue=_BLANK))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    shown = [index for index in range(6) if index % 5 or any(row[0] or row[5] for row in rows[1:])]
    lines = ("".join(f"{' | ' if i == 3 else '  '}{row[i]:>{widths[i]}}" for i in shown).rstrip() for row in rows)
    return "\n".join([_title(book, subject), *lines])


def _title(book: Book, subject: str) -> str:
    kind = _TYPE_NAMES.get(book.book_type, f"type {book.book_type}")
    parts = [book.name, f"instrument {book.instrument}", subject, f"venue {book.venue}", kind, f"seq {book.seq}"]
    return printable(", ".join(filter(None, [*parts, "STALE" if book.stale else ""])))


def _side(market: Level, levels: tuple[Level, ...]) -> Iterator[Cells]:
    if market.raw_size:
        yield from _level(market, "market")
    for level in levels:
        yield from _level(level, decimal_string(level.raw_price))


def _level(level: Level, price: str) -> Iterator[Cells]:
    yield str(level.count or ""), decimal_string(level.raw_size), price
    for order in level.orders:
        yield f"#{order.id}", decimal_string(order.raw_size), ""
