"""When to fetch, and when missing files deserve a warning. No I/O: the caller gives the time."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from gtpd.config.refdata import RefdataConfig
from gtpd.refdata.holidays import is_trading_day

# The calendar may be wrong, so a closed day still gets a quiet look now and then.
CLOSED_DAY_RETRY_SECONDS = 3600.0
# Each failure in a row doubles the wait, up to this many times retry_seconds: a login is not free.
MOST_BACKOFF = 8


class Schedule:
    """Times are seconds since the Unix epoch; `held` is the day of the files in use."""

    def __init__(self, config: RefdataConfig) -> None:
        self._config = config
        self._zone = ZoneInfo(config.timezone)
        self._last_try: float | None = None
        self._failures = 0
        self._cause = ""
        self._only_late = True

    def today(self, now: float) -> date:
        return datetime.fromtimestamp(now, self._zone).date()

    def _start(self, day: date) -> float:
        return datetime.combine(day, time.fromisoformat(self._config.start), self._zone).timestamp()

    def _trades(self, day: date) -> bool:
        return is_trading_day(day, self._config.holidays)

    def expected(self, now: float) -> date:
        """The last trading day whose files should be out."""
        day = self.today(now)
        while not self._trades(day) or now < self._start(day):
            day -= timedelta(1)
        return day

    def is_current(self, now: float, held: date | None) -> bool:
        return held is not None and held >= self.expected(now)

    def is_due(self, now: float, held: date | None) -> bool:
        today = self.today(now)
        if held is not None and held >= today:
            return False
        if self._last_try is None or self._last_try > now:  # The clock may have been set back.
            return True
        if self._last_try < self._start(today) <= now:
            return True
        if held is None or (self._trades(today) and not self.is_current(now, held)):
            backoff = min(1 << min(max(self._failures - 1, 0), 10), MOST_BACKOFF)
            return now - self._last_try >= self._config.retry_seconds * backoff
        quiet_look = now >= self._start(today) or not self.is_current(now, held)
        return quiet_look and now - self._last_try >= CLOSED_DAY_RETRY_SECONDS

    def tried(self, now: float, held: date | None, cause: str, *, only_late: bool) -> None:
        """`only_late`: nothing went wrong, except that the servers do not have the day's files yet."""
        if self._last_try is None or self._last_try < self._start(self.today(now)) <= now:
            self._failures = 0
        failed = not self.is_current(now, held)
        self._failures = self._failures + 1 if failed and not only_late else 0
        self._last_try = now
        self._cause = cause if failed else ""
        self._only_late = only_late

    def warning(self, now: float, held: date | None) -> str | None:
        if not self._cause or self.is_current(now, held) or not self._trades(self.today(now)):
            return None
        expected = self.expected(now)
        if self._only_late and now < self._start(expected) + self._config.grace_minutes * 60:
            return None
        using = f"using those of {held}" if held else "there are no earlier ones"
        return f"no good reference data files for {expected}; {using}: {self._cause}"
