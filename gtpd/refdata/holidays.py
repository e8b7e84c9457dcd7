"""The days on which EuroTLX trades, and so publishes files."""

from collections.abc import Container
from datetime import date, timedelta

_FIXED_HOLIDAYS = {(1, 1), (5, 1), (8, 15), (12, 24), (12, 25), (12, 26), (12, 31)}


def easter(year: int) -> date:
    """The anonymous Gregorian algorithm."""
    golden, (century, rest) = year % 19, divmod(year, 100)
    moon = (19 * golden + century - century // 4 - (century - (century + 8) // 25 + 1) // 3 + 15) % 30
    to_sunday = (32 + 2 * (century % 4) + 2 * (rest // 4) - moon - rest % 4) % 7
    return date(year, 3, 22) + timedelta(moon + to_sunday - 7 * ((golden + 11 * moon + 22 * to_sunday) // 451))


def is_trading_day(day: date, holidays: Container[date] = ()) -> bool:
    around_easter = (day - easter(day.year)).days in (-2, 1)
    return not (day.weekday() > 4 or (day.month, day.day) in _FIXED_HOLIDAYS or around_easter or day in holidays)
