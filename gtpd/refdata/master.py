"""The instrument master: the daily files, if there are any, joined to the feed's directory.

The join is made in the reader's process at each look-up, so it is never behind the feed and needs no actor.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from gtpd.errors import GtpdError
from gtpd.refdata.catalogue import Catalogue, Entry
from gtpd.refdata.instrument import Instrument, Listing
from gtpd.refdata.schema import id_key

MismatchKind = Literal["unexpected_channel", "isin_differs", "only_on_feed", "only_in_files"]
MISMATCH_KINDS: tuple[MismatchKind, ...] = ("unexpected_channel", "isin_differs", "only_on_feed", "only_in_files")


class Directory(Protocol):
    """The feed's side of the master."""

    def groups(self) -> dict[str, str]:
        """Each channel's group letter, or "" if it is not known yet."""

    def listings(self, channel: str, instrument: int | None = None) -> list[Listing]: ...


class Mismatch(NamedTuple):
    kind: MismatchKind
    name: str
    isin: str
    venue_instrument_id: str
    channel: str | None
    instrument: int | None
    detail: str


class InstrumentMaster:
    """For one thread. It follows the catalogue at `path` as each day's replaces the last."""

    def __init__(self, path: Path | None, directory: Directory) -> None:
        self._path = path
        self._directory = directory
        self._opened: Catalogue | None = None
        self._identity: tuple[int, int] | None = None

    def _catalogue(self) -> Catalogue | None:
        if self._path is None:
            return None
        try:
            found = self._path.stat()
        except FileNotFoundError:
            self.close()
            return None
        except OSError as error:
            raise GtpdError(f"cannot read {self._path}: {error.strerror}") from None
        if self._identity != (found.st_ino, found.st_mtime_ns):
            self.close()
            self._opened = Catalogue(self._path)
            self._identity = (found.st_ino, found.st_mtime_ns)
        return self._opened

    def close(self) -> None:
        if self._opened is not None:
            self._opened.close()
        self._opened = self._identity = None

    @property
    def day(self) -> date | None:
        """The trading day of the files in use; None without files."""
        catalogue = self._catalogue()
        return None if catalogue is None else catalogue.day

    @property
    def rows(self) -> int:
        """How many instruments the files have."""
        catalogue = self._catalogue()
        return 0 if catalogue is None else len(catalogue)

    def get(self, channel: str, instrument: int, venue: int | None = None) -> Instrument | None:
        """The instrument that a book or an event names."""
        catalogue = self._catalogue()
        listing = self._listing(channel, instrument, venue)
        return listing and _instrument(catalogue, listing, _entry_of(catalogue, listing))

    def name(self, channel: str, instrument: int, venue: int | None = None) -> str:
        """What to call a book; "" if the directory does not have it."""
        listing = self._listing(channel, instrument, venue)
        if listing is None:
            return ""
        entry = _entry_of(self._catalogue(), listing)
        return (entry and entry.name) or listing.name

    def _listing(self, channel: str, instrument: int, venue: int | None) -> Listing | None:
        listings = self._directory.listings(channel, instrument)
        return next((listing for listing in listings if venue in (None, listing.venue)), None)

    def _listings(self, channel: str | None) -> Iterator[Listing]:
        for name in self._directory.groups() if channel is None else [channel]:
            yield from self._directory.listings(name)

    def find(self, key: str | int, channel: str | None = None) -> list[Instrument]:
        """By the feed's id, the files' InstrumentId, ISIN or symbol. One result for each channel and venue."""
        text = str(key).strip().encode(errors="replace").decode()
        if not text:
            return []
        catalogue = self._catalogue()
        entries = [] if catalogue is None else catalogue.search(text)
        wanted = id_key(text)
        leads = {entry.key for entry in entries} | {entry.isin for entry in entries if entry.isin}
        found, joined = [], set()
        for listing in self._listings(channel):
            keys = listing.identifiers()
            if wanted in keys or not leads.isdisjoint(keys):
                entry = _entry_of(catalogue, listing)
                if wanted in keys or entry in entries:
                    found.append(_instrument(catalogue, listing, entry))
                    joined.add(entry)
        group = None if channel is None else self._directory.groups().get(channel, "")
        unjoined = [entry for entry in entries if entry not in joined and group in (None, entry.group)]
        return found + [_instrument(catalogue, None, entry) for entry in unjoined]

    def all(self, channel: str | None = None) -> Iterator[Instrument]:
        """Every instrument of the feed, then those that only the files have."""
        catalogue = self._catalogue()
        joined = set()
        for listing in self._listings(channel):
            entry = _entry_of(catalogue, listing)
            joined.add(entry)
            yield _instrument(catalogue, listing, entry)
        group = None if channel is None else self._directory.groups().get(channel, "")
        for entry in () if catalogue is None else catalogue:
            if entry not in joined and group in (None, entry.group):
                yield _instrument(catalogue, None, entry)

    def mismatches(self, *, everywhere: bool = False) -> list[Mismatch]:
        """Where the two sides disagree. Groups that only one side covers at all are left out unless `everywhere`."""
        catalogue = self._catalogue()
        if catalogue is None:
            return []
        found = _compare(list(catalogue), self._listings(None), set(self._directory.groups().values()), everywhere)
        return sorted(found, key=lambda mismatch: MISMATCH_KINDS.index(mismatch.kind))


def _join(
    listing: Listing, by_key: Callable[[str], Entry | None], by_isin: Callable[[str], Iterable[Entry]]
) -> Entry | None:
    """Ids are unique only within a trading system and ISINs only within a venue and currency, so each is checked."""
    isin = listing.text("isin")
    if listing.venue_instrument_id:
        entry = by_key(id_key(listing.venue_instrument_id))
        if entry is None:
            return None
        return entry if (isin == entry.isin if isin and entry.isin else listing.group in ("", entry.group)) else None
    candidates = [
        entry
        for entry in (by_isin(isin) if isin else ())
        if entry.group == listing.group and listing.text("currency") in ("", entry.currency)
    ]
    return candidates[0] if len(candidates) == 1 else None


def _entry_of(catalogue: Catalogue | None, listing: Listing) -> Entry | None:
    return None if catalogue is None else _join(listing, catalogue.entry, catalogue.search)


def _instrument(catalogue: Catalogue | None, listing: Listing | None, entry: Entry | None) -> Instrument:
    if catalogue is None or entry is None:
        return Instrument(listing)
    rows = catalogue.row(entry), catalogue.currency_row(entry)
    return Instrument(listing, entry.kind, catalogue.day, *rows, settlement_known=catalogue.has_currencies)


def _compare(
    entries: list[Entry], listings: Iterable[Listing], carried: set[str], everywhere: bool
) -> Iterator[Mismatch]:
    by_key = {entry.key: entry for entry in entries}
    by_isin = defaultdict(list)
    for each in entries:
        by_isin[each.isin].append(each)
    covered = {entry.group for entry in entries}
    unseen = dict(by_key)
    for listing in listings:
        entry = _join(listing, by_key.get, by_isin.__getitem__)
        about = (listing.text("isin"), listing.venue_instrument_id, listing.channel, listing.instrument)
        if entry:
            unseen.pop(entry.key, None)
            if listing.group and entry.group and listing.group != entry.group:
                detail = f"the files put it in group {entry.group}, and the channel is group {listing.group}"
                yield Mismatch("unexpected_channel", entry.name, *about, detail)
        elif everywhere or listing.group in covered:
            namesake = by_key.get(id_key(listing.venue_instrument_id))
            if namesake and listing.text("isin") and namesake.isin:
                unseen.pop(namesake.key, None)
                yield Mismatch("isin_differs", listing.name, *about, f"the files give its id to {namesake.isin}")
            else:
                yield Mismatch("only_on_feed", listing.name, *about, "the files do not have it")
    for entry in unseen.values():
        if everywhere or entry.group in carried:
            detail = f"no directory message for it, expected in group {entry.group}"
            yield Mismatch("only_in_files", entry.name, entry.isin, entry.key, None, None, detail)
