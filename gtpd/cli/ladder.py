"""A live price ladder: one column of prices, highest first, with bids to its left and asks to its right."""

import shutil

from rich.console import Group, RenderableType
from rich.text import Text

from gtpd.cli.screen import cell, new_table, watch
from gtpd.client import Feed
from gtpd.client.book import Book, Level
from gtpd.client.state import InstrumentState
from gtpd.client.watch import UnknownInstrument
from gtpd.text import decimal_string

_BAR_COLUMNS = 12
_OTHER_ROWS = 7  # Two titles, a blank, the headings, two rows of market orders, and the cursor's.


def watch_ladder(feed: Feed, chosen: Book, depth: int | None, interval: float, count: int | None) -> None:
    watched = feed.watch(chosen.instrument, chosen.venue, chosen.book_type)

    def frame() -> RenderableType:
        levels = depth or max(1, (shutil.get_terminal_size().lines - _OTHER_ROWS) // 2)
        try:
            state = feed.instrument(chosen.instrument, chosen.venue)
        except UnknownInstrument:  # Between a reset and the instrument's first message.
            state = None
        return Group(_title(feed, chosen), _standing(book := watched.book(levels, False), state), "", ladder(book))

    watch(frame, interval, count)


def _title(feed: Feed, book: Book) -> Text:
    where = f"{feed.name} {book.instrument}, venue {book.venue}, book type {book.book_type}"
    return cell(f"{book.name}: {where}" if book.name else where, "bold")


def _standing(book: Book, state: InstrumentState | None) -> Text:
    status = state.statuses.get(book.book_type) if state else None
    facts = [f"seq {book.seq}", status and status.meaning, state and state.last_trade and f"last {state.last_trade}"]
    health = cell("STALE", "bold red") if book.stale else cell("live", "green")
    return health + cell("".join(f", {fact}" for fact in facts if fact))


def ladder(book: Book) -> RenderableType:
    bids, asks = ({level.raw_price: level for level in side} for side in (book.bids, book.asks))
    prices = sorted(bids.keys() | asks.keys(), reverse=True)  # In an auction, one price can have both sides.
    decimals = max((len(decimal_string(price).partition(".")[2]) for price in prices), default=0)
    rows = [(f"{(bids.get(p) or asks[p]).price:.{decimals}f}", bids.get(p), asks.get(p)) for p in prices]
    if book.bid_market.raw_size:
        rows.insert(0, ("market", book.bid_market, None))
    if book.ask_market.raw_size:
        rows.append(("market", None, book.ask_market))
    largest = max((level.raw_size for _, *levels in rows for level in levels if level), default=0)
    table = new_table(">" + " " * _BAR_COLUMNS, ">ORDERS", ">  BID SIZE", ">     PRICE", ">  ASK SIZE", ">ORDERS", " ")
    for price, bid, ask in rows:
        table.add_row(*_side(bid, largest, "green"), cell(price, "bold"), *reversed(_side(ask, largest, "red")))
    return table


def _side(level: Level | None, largest: int, colour: str) -> list[Text]:
    if level is None:
        return [cell("")] * 3
    bar = "#" * -(-level.raw_size * _BAR_COLUMNS // max(largest, 1))
    return [cell(bar, colour), cell(level.count or ""), cell(decimal_string(level.raw_size), colour)]
