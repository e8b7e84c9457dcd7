"""A running channel's books and other state, as text or as one JSON object a line."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from gtpd.cli.book_table import book_table
from gtpd.cli.plain_table import print_table
from gtpd.cli.shell import print_json, warn
from gtpd.client import Feed
from gtpd.client.book import Book, BookType
from gtpd.client.source import part_names
from gtpd.client.state import INSTRUMENT_PARTS, InstrumentState
from gtpd.client.statistics import plain, statistics_json
from gtpd.client.watch import UnknownInstrument, level_limit
from gtpd.shm.format import Part, State
from gtpd.text import printable


def books_of(
    feed: Feed, name: str, venue: int | None, book_type: int | None, depth: int | None, orders: bool
) -> list[Book]:
    """An instrument's books that have orders, the electronic one first; or else one empty book."""
    books = [
        book
        for book in feed.books(name, depth=depth, orders=orders, names=True)
        if venue in (None, book.venue) and book_type in (None, book.book_type)
    ]
    if books:
        return sorted(books, key=lambda book: (book.book_type != BookType.ELECTRONIC, book.key))
    for instrument, listed_on in feed.find(name):
        if venue in (None, listed_on):
            kind = BookType.ELECTRONIC if book_type is None else book_type
            return [feed.source.book((instrument, listed_on, int(kind)), level_limit(depth), orders, True)]
    raise UnknownInstrument(feed.source, name, venue)


def print_books(feed: Feed, books: Iterable[Book], json: bool, details: bool) -> None:
    count = 0
    for count, book in enumerate(books, 1):
        if json:
            print_json(book.to_json(details))
        else:
            print("\n" * (count > 1) + book_table(book, f"channel {feed.name}"))
    if not count and not json:
        print("No book has any orders.")
    if (state := feed.state) is not State.LIVE:
        warn(f'channel "{feed.name}" is {state.name.lower()}, so its books are stale; see gtpctl status')


def print_statistics(feed: Feed, name: str | None, json: bool) -> None:
    states = feed.instruments(name)
    if json:
        for state in states:
            print_json(state.to_json())
    elif name is None:
        print_table([("INSTRUMENT", "VENUE", "SYMBOL", "STATUS", "LAST", "VOLUME", "TRADES"), *map(_summary, states)])
    else:
        for number, state in enumerate(states):
            print("\n" * (number > 0), end="")
            print_table(_figures(state))
    _warn_if_stale(feed, INSTRUMENT_PARTS)


def _summary(state: InstrumentState) -> list[str]:
    directory, status, trade = state.directory, state.status, state.last_trade
    symbol = directory.get("symbol") or directory.get("isin")
    totals = trade and trade.price, state.statistics.volume, state.statistics.trades
    return _texts(state.instrument, state.venue, symbol, status and (status.meaning or status.code), *totals)


def _figures(state: InstrumentState) -> list[list[str]]:
    figures: dict[str, Any] = {"instrument": state.instrument, "venue": state.venue}
    figures |= {key: state.directory[key] for key in ("symbol", "isin") if state.directory.get(key)}
    for book_type, status in state.statuses.items():
        figures[f"status of book type {book_type}"] = f"{status.code} {status.meaning}"
    if trade := state.last_trade:
        figures["last trade"] = f"{trade}{', cancelled' * trade.cancelled}{', corrected' * trade.corrected}"
    known = statistics_json(state.statistics)
    for kind, values in known.pop("other", {}).items():
        known |= {f"statistic {kind} {field}": value for field, value in values.items()}
    return [_texts(key.replace("_", " "), value) for key, value in (figures | known).items()]


def print_indices(feed: Feed, json: bool) -> None:
    rows = [["INDEX", "VALUE", "CHANGE", "STATUS", "TIME", "STALE"]]
    for index in feed.indices().values():
        if json:
            print_json(index.to_json())
        stale = "value" if "index_value" in index.stale_fields else "other fields" if index.stale_fields else ""
        change, time = index.fields.get("net_change"), index.fields.get("index_time")
        rows.append([*_texts(index.code, index.value, change, index.meaning, time), stale])
    if not json:
        print_table(rows)
    _warn_if_stale(feed, Part.INDICES)


def print_announcements(feed: Feed, json: bool) -> None:
    events = feed.announcements()
    for event in events:
        if json:
            print_json(event.to_json())
            continue
        fields = event.message_json()
        words = [fields[key] for key in fields if key not in ("type", "code", "raw", "timestamp")]
        text = " | ".join(str(run) for word in words for run in (word if isinstance(word, list) else [word]) if run)
        when = datetime.fromtimestamp((event.venue_time or event.receive_time) // 10**9, UTC)
        print(f"{when:%H:%M:%S} UTC  {printable(text)}")
    if not events and not json:
        print("No announcements today.")
    _warn_if_stale(feed, Part.ANNOUNCEMENTS)


def _texts(*values: object) -> list[str]:
    return ["-" if value in (None, "") else str(plain(value)) for value in values]


def _warn_if_stale(feed: Feed, parts: Part) -> None:
    status = feed.status()
    if status.state is not State.LIVE:
        warn(f'channel "{feed.name}" is {status.state.name.lower()}, so this may be out of date; see gtpctl status')
    elif stale := part_names(status.stale_parts & parts):
        warn(f'channel "{feed.name}" lost messages that may have changed its {", ".join(stale)}')
