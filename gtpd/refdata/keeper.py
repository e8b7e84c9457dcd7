"""The refdata actor's work: fetch when it is due, serve the newest good day, and compare it with the feed."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date
from typing import Any

from gtpd.actors import Alarm
from gtpd.config import Config
from gtpd.errors import GtpdError, InputError
from gtpd.refdata.catalogue import CATALOGUE_NAME, write_catalogue
from gtpd.refdata.fetch import Wish, fetch
from gtpd.refdata.master import MISMATCH_KINDS, InstrumentMaster, Mismatch
from gtpd.refdata.reader import DailyFile
from gtpd.refdata.schedule import Schedule
from gtpd.refdata.store import Store

log = logging.getLogger(__name__)

# A comparison decodes every directory message, so it may take only this share of the time.
COMPARE_SHARE = 0.02
COMPARE_SECONDS = 2.0
_SUBJECT = "refdata"


class Keeper:
    """`step` blocks for as long as a download takes. Another thread may call the other methods meanwhile."""

    def __init__(self, config: Config, master: InstrumentMaster, clock: Callable[[], float] = time.time) -> None:
        self._config = config.refdata
        self._next_config = config.refdata
        self._schedule = Schedule(config.refdata)
        self._store = Store(config.daemon.state_dir)
        self._catalogue = config.daemon.run_dir / CATALOGUE_NAME
        self._master = master
        self._clock = clock
        self._day: date | None = None
        self._rows = 0
        self._served: object = None
        self._store_error = ""
        self._fetch_error = ""
        self._serve_again_at = float("inf")
        self._asked = False
        self._fetching = False
        self._compare_at = 0.0
        self._counts: Counter[str] = Counter()
        self._astray: Mismatch | None = None

    def configure(self, config: Config) -> None:
        self._next_config = config.refdata

    def ask_to_fetch(self) -> None:
        self._asked = True

    def step(self) -> None:
        if self._next_config != self._config:
            self._config = self._next_config
            self._schedule = Schedule(self._config)
        self._serve()
        if self._config.enabled and (self._asked or self._schedule.is_due(self._clock(), self._day)):
            self._asked, self._fetching = False, True
            try:
                self._fetch()
            finally:
                self._fetching = False
        if time.monotonic() >= self._compare_at:
            self._compare()

    def _fetch(self) -> None:
        now = self._clock()
        wish = Wish(self._schedule.expected(now), self._schedule.today(now), self._day)
        try:
            outcome = fetch(self._config, self._store, wish)
        except GtpdError as error:
            problems, only_late = [str(error)], False
        else:
            problems, only_late = outcome.problems, outcome.only_late
            if outcome.day:
                log.info("fetched the files of %s from %s", outcome.day, outcome.source)
        self._serve()
        cause = "; ".join(problems)
        if cause and cause != self._fetch_error:
            log.log(logging.INFO if only_late else logging.WARNING, "%s", cause)
        self._fetch_error = cause
        self._schedule.tried(self._clock(), self._day, cause, only_late=only_late)

    def _serve(self) -> None:
        """Follows the store, which `gtpd refdata fetch` writes too."""
        try:
            days = self._store.days()
            newest = self._store.folder(days[0]).stat() if days else None
            state = (days[:1], newest and (newest.st_ino, newest.st_mtime_ns))
            if state == self._served and self._clock() < self._serve_again_at and self._catalogue_is_there():
                return
            self._served, self._serve_again_at = state, float("inf")
            self._store_error = self._serve_newest_good(days)
        except (GtpdError, OSError) as error:
            self._store_error = str(error)
            self._serve_again_at = self._clock() + self._config.retry_seconds

    def _catalogue_is_there(self) -> bool:
        return self._day is None or self._serve_again_at < float("inf") or self._catalogue.exists()

    def _serve_newest_good(self, days: list[date]) -> str:
        """Returns what is wrong with the newer days, if they had to be passed over."""
        damage = ""
        for day in days:
            try:
                warnings = write_catalogue(self._catalogue, day, _logged(self._store.read(day)))
            except InputError as error:
                damage = damage or f"a stored day is damaged: {error}"
                continue
            for warning in warnings:
                log.warning("%s", warning)
            self._day, self._rows, self._compare_at = day, self._master.rows, 0.0
            log.info("serving %d instruments from the files of %s", self._rows, day)
            return damage
        self._catalogue.unlink(missing_ok=True)
        self._day, self._rows, self._compare_at = None, 0, 0.0
        return damage

    def _compare(self) -> None:
        started = time.monotonic()
        try:
            mismatches = self._master.mismatches()
        except GtpdError as error:
            log.warning("cannot compare the files with the feed: %s", error)
        else:
            self._counts = Counter(mismatch.kind for mismatch in mismatches)
            self._astray = next((each for each in mismatches if not each.kind.startswith("only_")), None)
        ended = time.monotonic()
        self._compare_at = ended + max(COMPARE_SECONDS, (ended - started) / COMPARE_SHARE)

    def status(self) -> dict[str, Any]:
        day = self._day
        current = self._schedule.is_current(self._clock(), day)
        return {
            "day": day and day.isoformat(),
            "current": current,
            "rows": self._rows,
            "fetching": self._fetching,
            "error": self._store_error or (None if current else self._fetch_error or None),
            **{kind: self._counts[kind] for kind in MISMATCH_KINDS},
        }

    def alarms(self) -> list[Alarm]:
        alarms = []
        if warning := self._schedule.warning(self._clock(), self._day):
            alarms.append(Alarm("refdata_stale", _SUBJECT, warning))
        if error := self._store_error:
            alarms.append(Alarm("refdata_store", _SUBJECT, error))
        if astray := self._astray:
            count = self._counts["unexpected_channel"] + self._counts["isin_differs"]
            example = f'such as {astray.isin} on channel "{astray.channel}": {astray.detail}'
            alarms.append(
                Alarm("refdata_mismatch", _SUBJECT, f"instruments at odds with the files: {count}, {example}")
            )
        return alarms


def _logged(files: Iterator[DailyFile]) -> Iterator[DailyFile]:
    for file in files:
        for warning in file.warnings:
            log.warning("%s", warning)
        yield file
