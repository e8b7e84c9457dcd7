"""One line a record on standard error, with the journal's priority prefix under systemd, and a limit on repeats."""

import logging
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from gtpd.text import printable

AUDIT = "gtpd.audit"
BURST = 30
WINDOW_SECONDS = 10.0
_MAX_LINE = 2000
_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3, logging.CRITICAL: 2}


@dataclass
class _Window:
    opened: float
    records: int = 0


class RateLimit(logging.Filter):
    """Passes BURST records a window from each line of code; the next one to pass says how many were dropped."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._windows: dict[tuple[str, int], _Window] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name == AUDIT:
            return True
        now, origin = self._clock(), (record.pathname, record.lineno)
        window = self._windows.setdefault(origin, _Window(now))
        if now - window.opened >= WINDOW_SECONDS:
            record.dropped = max(0, window.records - BURST)
            window = self._windows[origin] = _Window(now)
        window.records += 1
        return window.records <= BURST


class LineFormatter(logging.Formatter):
    def __init__(self, process: str, journal: bool) -> None:
        super().__init__()
        self._process = process
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        lines = [record.getMessage()[:_MAX_LINE]]
        if dropped := getattr(record, "dropped", 0):
            lines[0] += f" ({dropped} like this were not logged)"
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        if self._journal:
            prefix = f"<{_PRIORITIES.get(record.levelno, 6)}>"
        else:
            prefix = f"{self.formatTime(record)} {record.levelname.lower()} "
        return "\n".join(f"{prefix}{self._process}: {printable(line)}" for line in lines)


def configure_logging(process: str, level: str = "info") -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(LineFormatter(process, _stderr_is_journal()))
    handler.addFilter(RateLimit())
    # Libraries stay at warning: their debug output may quote a login.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.raiseExceptions = False
    for name in ("gtpd", "__main__"):
        logging.getLogger(name).setLevel(level.upper())
    logging.getLogger(AUDIT).setLevel(logging.INFO)


def _stderr_is_journal() -> bool:
    stream = os.fstat(2)
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
