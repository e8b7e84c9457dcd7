# cython: annotation_typing=False
"""Turns an id, ISIN or symbol into a book, and keeps hold of it through resets and restarts.

It is compiled for the sake of `bbo`. Annotations are not enforced, so that NumPy's integers are accepted.
"""

import time
from collections.abc import Callable

from gtpd.client.book import Book
from gtpd.client.source import Source, Unanswered
from gtpd.errors import InputError
from gtpd.shm.bbo import Bbo
from gtpd.shm.copies import ALL_LEVELS, Key
from gtpd.text import excerpt

UNKNOWN = Bbo(None, None, 0, 0, True)


class UnknownInstrument(InputError, LookupError):
    """The channel has not named this instrument, or not yet."""

    def __init__(self, source: Source, name: int | str, venue: int | None = None) -> None:
        where = "" if venue is None else f" on venue {venue}"
        super().__init__(f'channel "{source.name}" knows no instrument {excerpt(name)}{where}')


def resolve(source: Source, name: int | str, venue: int | None) -> tuple[int, int]:
    """The one instrument and venue that `name` means."""
    found = [listing for listing in source.listings(str(name)) if venue is None or venue == listing[1]]
    if len(found) == 1:
        return found[0]
    if not found:
        raise UnknownInstrument(source, name, venue)
    choices = ", ".join(f"{instrument} on venue {venue}" for instrument, venue in found[:8])
    raise InputError(f"{excerpt(name)} could be {choices}; give the instrument id and the venue")


def level_limit(depth: int | None) -> int:
    if depth is not None and depth < 0:
        raise InputError(f"depth must not be negative, and is {depth}")
    return ALL_LEVELS if depth is None else min(depth, ALL_LEVELS)


class Watch:
    """One book, to be read again and again. Until the channel names the instrument, the book is empty and stale."""

    def __init__(self, source: Source, name: int | str, venue: int | None, book_type: int) -> None:
        if not (0 <= book_type < 2**8 and 0 <= (venue or 0) < 2**16):
            raise InputError("a book type is from 0 to 255, and a venue from 0 to 65535")
        self._source = source
        self._name, self._venue, self._book_type = name, venue, book_type
        self._best: Callable[[], Bbo] = lambda: UNKNOWN
        self._identity = (-1, -1)
        self._epoch = 0
        self._seek_after = 0.0
        self.was_known = False
        self.key: Key | None = None
        """The instrument, venue and book type, once they are known."""

    def bbo(self) -> Bbo:
        best = self._best()
        if best.stale or best.epoch != self._epoch:
            self.find()
            return self._best()
        return best

    def book(self, depth: int | None = None, orders: bool = False) -> Book:
        """The best `depth` prices of each side, or all; with `orders`, the queue at each."""
        if (key := self.find()) is None:
            return Book(0, self._venue or 0, self._book_type, name=str(self._name))
        return self._source.book(key, level_limit(depth), orders, named=True)

    def find(self, now: bool = False) -> Key | None:
        """Looks the name up again if it is unknown, or if there is a new epoch, in which it may mean another id."""
        identity = self._source.identity()
        started = time.monotonic()
        if identity != self._identity or (self.key is None and (now or started >= self._seek_after)):
            self.key = None
            try:
                self.key = (*resolve(self._source, self._name, self._venue), self._book_type)
                self.was_known = True
            except Unanswered:
                if now:
                    raise
            except UnknownInstrument:
                # Searching in vain must not take over a live reader's time.
                self._seek_after = started + 20 * (time.monotonic() - started) if self._source.live else 0.0
            self._identity, self._epoch = identity, identity[1]
        self._best = self._source.best(self.key) if self.key else lambda: UNKNOWN
        return self.key

    def __repr__(self) -> str:
        return f"<Watch {self._name!r}: {self.bbo()!r}>"
