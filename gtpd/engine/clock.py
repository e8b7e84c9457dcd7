"""Makes MITCH's times absolute. A `time` message gives the venue's wall clock in seconds, and no date."""

from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import cython
from cython.cimports.gtpd.shm.records import u64

SECOND = cython.declare(u64, 1_000_000_000)
# Every zone changes its offset on a quarter of an hour, so the calendar is consulted that seldom.
QUARTER = cython.declare(u64, 900)


def nearest_instant(seconds: int, near_ns: int, zone: ZoneInfo) -> int:
    """The instant nearest to `near_ns`, in nanoseconds, at which the zone's clocks show this time of day."""
    today = datetime.combine(datetime.fromtimestamp(near_ns // 10**9, zone).date(), time(), zone)
    readings = [today + timedelta(days=days, seconds=seconds % 86_400) for days in (-1, 0, 1)]
    instants = [int(reading.replace(fold=fold).timestamp()) * 10**9 for reading in readings for fold in (0, 1)]
    return max(min(instants, key=lambda instant: abs(instant - near_ns)), 0)


class Clock:
    """`second_ns` is the current second, or 0 while it is not known."""

    def __init__(self, timezone: str) -> None:
        self.zone = ZoneInfo(timezone)
        self.quarter = 2**64 - 1

    def set(self, seconds: u64, stamp: u64) -> cython.void:
        if seconds // QUARTER != self.quarter or stamp // SECOND - self.worked_out_at + QUARTER > 2 * QUARTER:
            self._work_out(seconds // QUARTER, stamp)
        self.second_ns = self.quarter_ns + seconds % QUARTER * SECOND

    def _work_out(self, quarter: u64, stamp: u64) -> cython.void:
        self.quarter = quarter
        self.worked_out_at = stamp // SECOND
        self.quarter_ns = nearest_instant(quarter * QUARTER, stamp, self.zone) % 2**64
