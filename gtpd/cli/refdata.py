"""`gtpd refdata`: show a daily file, and fetch the day's."""

import time
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gtpd.cli.shell import DEFAULT_CONFIG, ConfigOption, JsonOption, new_app, print_json_lines, warn
from gtpd.errors import GtpdError, InputError
from gtpd.text import excerpt, printable

app = new_app("The daily EuroTLX reference data files.")


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"


@app.command()
def show(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any of the four files, gzipped or not.")],
    json: JsonOption = False,
    isin: Annotated[str | None, typer.Option(metavar="CODE", help="Only rows with this ISIN.")] = None,
    id: Annotated[str | None, typer.Option(metavar="NUMBER", help="Only the row with this InstrumentId.")] = None,
    segment: Annotated[str | None, typer.Option(metavar="CODE", help="Only rows of this segment.")] = None,
    full: Annotated[bool, typer.Option("--full", help="Every column, with the meanings of codes.")] = False,
    checksum: Annotated[bool, typer.Option(help="Check the .md5 file, if one lies beside the file.")] = True,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="A code page that is not detected.")] = None,
    decimal_mark: Annotated[DecimalMark | None, typer.Option(help="Settles numbers such as 1,234.")] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="Settles dates such as 01/02/2021.")] = None,
) -> None:
    """Print a daily file as a table or as JSON lines."""
    from gtpd.cli.refdata_views import print_fields, print_rows, row_fields
    from gtpd.refdata.reader import ReadOptions, read_file
    from gtpd.refdata.schema import meanings

    options = ReadOptions(
        encoding, decimal_mark.value if decimal_mark else None, date_order.value if date_order else None
    )
    daily = read_file(file, options, check=checksum)
    for warning in daily.warnings:
        warn(warning)
    rows = daily.select(isin, id, segment)
    if json:
        print_json_lines(({**row, "meanings": meanings(row)} for row in rows.json_rows()) if full else rows.json_rows())
    elif full:
        for index, row in enumerate(rows):
            print_fields(row_fields(row), gap=index > 0)
    else:
        print_rows(daily.kind, rows.json_rows())
    if not json:
        checked = "checksum verified" if daily.verified else "checksum not checked"
        print(f"\n{len(rows):,} of {len(daily):,} rows of the {daily.kind} file; {checked}")
    elif daily and not rows:
        warn(f"none of the {len(daily):,} rows matches")


@app.command()
def fetch(
    config: ConfigOption = DEFAULT_CONFIG,
    day: Annotated[str | None, typer.Option("--date", metavar="YYYY-MM-DD", help="That day, not the latest.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Fetch again a day that is already stored.")] = False,
) -> None:
    """Fetch and verify the latest files. A running daemon starts to use them at once."""
    from gtpd.config import load_config
    from gtpd.refdata import fetch as fetching
    from gtpd.refdata.holidays import is_trading_day
    from gtpd.refdata.schedule import Schedule
    from gtpd.refdata.store import Store

    settings = load_config(config)
    if not settings.refdata.enabled:
        raise InputError(f"{config} has no source of reference data; set servers or folder in [refdata]")
    schedule, store, now = Schedule(settings.refdata), Store(settings.daemon.state_dir), time.time()
    today, expected = schedule.today(now), schedule.expected(now)
    held = store.newest_intact()
    if day:
        wish = fetching.Wish.only(_past_day(day, today))
    elif held and held >= expected and not force:
        print(f"The files of {held} are already in {printable(store.folder(held))}.")
        return
    else:
        wish = fetching.Wish(expected, today, None if force else held)
    outcome = fetching.fetch(settings.refdata, store, wish)
    for warning in outcome.warnings:
        warn(warning)
    if outcome.day:
        where = f"from {outcome.source} into {store.folder(outcome.day)}"
        print(printable(f"Fetched {outcome.rows:,} instruments of {outcome.day} {where}."))
    if not outcome.day or outcome.day < wish.expected:
        held = store.newest_intact()
        kept = f"those of {held} stay in use" if held else "none are stored"
        if day or not (held and outcome.only_late) or is_trading_day(today, settings.refdata.holidays):
            raise GtpdError(f"no good files for {wish.expected}, and {kept}: {'; '.join(outcome.problems)}")
        print(f"{today} is not a trading day and has no files; {kept}.")
    for problem in outcome.problems:
        warn(problem)


def _past_day(text: str, today: date) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--date {excerpt(text)} is not a date; write it as YYYY-MM-DD") from None
    if not date(1900, 1, 1) <= day <= today:
        raise InputError(f"--date {day} is not between 1900 and today")
    return day
