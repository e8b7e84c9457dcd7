from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from gtpd.config.refdata import RefdataConfig
from gtpd.refdata.holidays import easter, is_trading_day
from gtpd.refdata.schedule import Schedule

ROME = ZoneInfo("Europe/Rome")
THURSDAY, FRIDAY = date(2021, 10, 14), date(2021, 10, 15)


def at(text: str) -> float:
    return datetime.fromisoformat(text).replace(tzinfo=ROME).timestamp()


def trace(start, end, held, out_at=None, only_late=True, **settings) -> list[str]:
    """Runs minute by minute against servers that have the day's files from `out_at`."""
    schedule = Schedule(RefdataConfig(folder=Path("files"), **settings))
    events, warned = [], False
    for now in range(int(at(start)), int(at(end)), 60):
        clock = f"{datetime.fromtimestamp(now, ROME):%H:%M}"
        if schedule.is_due(now, held):
            held = schedule.today(now) if out_at and now >= at(out_at) else held
            schedule.tried(now, held, "no luck", only_late=only_late)
            events.append(f"{clock} try")
        if bool(schedule.warning(now, held)) != warned:
            warned = not warned
            events.append(f"{clock} {'warn' if warned else 'clear'}")
    return events


def test_it_tries_at_start_up_then_from_six_until_it_has_the_day():
    events = trace("2021-10-15 02:00", "2021-10-15 23:00", THURSDAY, "2021-10-15 06:02")
    assert events == ["02:00 try", "06:00 try", "06:01 try", "06:02 try"]


def test_late_files_draw_a_warning_only_after_the_grace_and_until_they_come():
    events = trace("2021-10-15 06:00", "2021-10-15 09:00", THURSDAY, "2021-10-15 06:20", retry_seconds=600)
    assert events == ["06:00 try", "06:10 try", "06:15 warn", "06:20 try", "06:20 clear"]


def test_a_failure_warns_at_once_and_is_retried_ever_more_slowly():
    events = trace("2021-10-15 06:00", "2021-10-15 06:30", THURSDAY, only_late=False)
    assert events == ["06:00 try", "06:00 warn", "06:01 try", "06:03 try", "06:07 try", "06:15 try", "06:23 try"]


@pytest.mark.parametrize("day", ["2021-10-16", "2021-12-24", "2022-04-15", "2022-04-18", "2021-11-01"])
@pytest.mark.parametrize("held", [THURSDAY, FRIDAY])
def test_a_holiday_is_no_alarm_and_gets_a_quiet_look_each_hour(day, held):
    events = trace(f"{day} 06:00", f"{day} 08:30", held, only_late=False, holidays=(date(2021, 11, 1),))
    assert events == ["06:00 try", "07:00 try", "08:00 try"]


@pytest.mark.parametrize(
    ("moment", "day"), [("2021-10-29T04:00Z", 29), ("2021-11-01T04:59Z", 29), ("2021-11-01T05:00Z", 1)]
)
def test_six_is_romes_in_summer_and_in_winter(moment, day):
    assert Schedule(RefdataConfig()).expected(datetime.fromisoformat(moment).timestamp()).day == day


def test_a_clock_that_is_set_back_does_not_stop_the_tries():
    schedule = Schedule(RefdataConfig())
    schedule.tried(at("2031-10-15 07:00"), THURSDAY, "no luck", only_late=True)
    assert schedule.is_due(at("2021-10-15 07:00"), THURSDAY)


def test_easter_falls_where_the_almanac_has_it():
    years = [date(2019, 4, 21), date(2024, 3, 31), date(2025, 4, 20), date(2038, 4, 25), date(2285, 3, 22)]
    assert [easter(day.year) for day in years] == years
    assert is_trading_day(date(2024, 3, 28))
