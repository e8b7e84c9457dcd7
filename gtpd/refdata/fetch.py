"""One round of fetching: each source in turn, until one gives a whole, verified and readable day."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path

from gtpd.config.refdata import RefdataConfig
from gtpd.errors import GtpdError, InputError
from gtpd.refdata.checksum import MAX_CHECKSUM_BYTES, checksum_names, verify
from gtpd.refdata.decoding import MAX_FILE_BYTES
from gtpd.refdata.reader import read_file
from gtpd.refdata.schema import CURRENCY, day_in_name, file_name
from gtpd.refdata.sources import Missing, Source, SourceError, openers
from gtpd.refdata.store import Store


@dataclass
class Outcome:
    day: date | None = None  # The newest day that this round stored.
    source: str = ""
    rows: int = 0
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    only_late: bool = True


@dataclass(frozen=True)
class Wish:
    """Any day after `held` and up to `latest` is worth having. The round ends once it has `expected` or later."""

    expected: date
    latest: date
    held: date | None

    @classmethod
    def only(cls, day: date) -> "Wish":
        return cls(day, day, day - timedelta(1))


def fetch(config: RefdataConfig, store: Store, wish: Wish) -> Outcome:
    """A source's failure goes into the outcome. Raises GtpdError only if the store cannot be written."""
    outcome = Outcome()
    try:
        with store.locked():
            for label, connect in openers(config):
                try:
                    with connect() as source:
                        _fetch_from(source, label, config, store, wish, outcome)
                except GtpdError as error:
                    outcome.problems.append(f"{label}: {error}")
                    outcome.only_late = False
                if outcome.day and outcome.day >= wish.expected:
                    break
            store.prune(config.keep_days, spare=outcome.day or wish.held)
    except OSError as error:
        raise GtpdError(f"cannot store reference data in {store.root}: {error.strerror}") from None
    return outcome


def _fetch_from(source: Source, label: str, config: RefdataConfig, store: Store, wish: Wish, outcome: Outcome) -> None:
    names = source.names()
    held = outcome.day or wish.held or date.min
    offered = {wish.latest, wish.expected} if names is None else _days_in(names, config)
    days = sorted((day for day in offered if held < day <= wish.latest), reverse=True)
    if not days or days[0] < wish.expected:
        outcome.problems.append(f"{label}: it has no files for {wish.expected}")
    # The day before is better than an older one, or none, while the newest is still being published.
    for day in days[:2]:
        try:
            with store.staging() as folder:
                for kind in dict.fromkeys(config.files):
                    _download(source, file_name(kind, day), folder)
                rows, warnings = _check(folder, day, config)
                store.install(folder, day)
        except (Missing, InputError) as error:
            outcome.problems.append(f"{label}: {error}")
            outcome.only_late &= isinstance(error, Missing)
            continue
        outcome.day, outcome.source, outcome.rows, outcome.warnings = day, label, rows, warnings
        return


def _days_in(names: list[str], config: RefdataConfig) -> set[date]:
    dated = ((name, day_in_name(name)) for name in names)
    return {day for name, day in dated if day and any(name == file_name(kind, day) for kind in config.files)}


def _download(source: Source, name: str, folder: Path) -> None:
    checksum_name, checksum = _checksum(source, name)
    digest = hashlib.md5(usedforsecurity=False)
    with (folder / name).open("wb") as file:
        for block in _at_most(source, name, MAX_FILE_BYTES):
            digest.update(block)
            file.write(block)
    verify(name, [digest.hexdigest()], checksum_name, checksum)
    (folder / f"{name}.md5").write_text(f"{digest.hexdigest()}  {name}\n")


def _checksum(source: Source, name: str) -> tuple[str, bytes]:
    for candidate in checksum_names(name):
        try:
            return candidate, b"".join(_at_most(source, candidate, MAX_CHECKSUM_BYTES))
        except Missing:
            continue
    raise Missing(f"{name}.md5 is not there")


def _at_most(source: Source, name: str, limit: int) -> Iterator[bytes]:
    size = 0
    try:
        for block in source.read(name):
            size += len(block)
            if size > limit:
                raise SourceError(f"it is larger than the limit of {limit:,} bytes")
            yield block
    except Missing:
        raise
    except SourceError as error:
        raise SourceError(f"{name} failed after {size:,} bytes: {error}") from None


def _check(folder: Path, day: date, config: RefdataConfig) -> tuple[int, list[str]]:
    """A right checksum shows that the file arrived whole, not that it was good when it left."""
    rows, warnings = 0, []
    for kind in dict.fromkeys(config.files):
        try:
            file = read_file(folder / file_name(kind, day))
        except InputError as error:
            raise InputError(str(error).removeprefix(f"{folder}/")) from None
        if file.kind != kind:
            raise InputError(f"{file.name} has the columns of the {file.kind} file")
        dates = {text for (text,) in file.cells("tradingDate") if text}
        if dates and f"{day:%Y%m%d}" not in dates:
            raise InputError(f"{file.name} holds the rows of {max(dates)}")
        rows += len(file) if kind != CURRENCY else 0
        warnings += file.warnings
    if not rows:
        raise InputError(f"the files of {day} hold no instruments")
    return rows, warnings
