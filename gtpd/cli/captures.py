"""The commands that read or make a capture: decode, books, export and record."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from gtpd.cli.shell import DEFAULT_CONFIG, ConfigOption, JsonOption
from gtpd.errors import InputError


def _a_number(value: float | None) -> float | None:
    if value is not None and math.isnan(value):
        raise typer.BadParameter("nan is not a number")
    return value


Capture = Annotated[
    Path, typer.Argument(metavar="CAPTURE", help="A pcap or pcapng file, compressed or not; - is standard input.")
]
DialectOption = Annotated[str, typer.Option("--dialect", "-d", metavar="D", help="gtp-lseg, gtp-milan or mitch.")]
Layouts = Annotated[Path | None, typer.Option(metavar="FILE", help="A layout file that adds or replaces messages.")]
LinesConfig = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="Take the channels, their lines and dialects from this file."),
]
Channel = Annotated[str | None, typer.Option(metavar="NAME", help="Only this group letter, or configured channel.")]
GapWait = Annotated[
    float | None,
    typer.Option(
        metavar="MS", min=0, max=3_600_000, callback=_a_number, help="How long to wait for the other line; default 2."
    ),
]


def decode(
    capture: Capture,
    dialect: DialectOption = "gtp-lseg",
    layouts: Layouts = None,
    config: LinesConfig = None,
    channel: Channel = None,
    gap_wait_ms: GapWait = None,
) -> None:
    """Print a capture's arbitrated messages, one JSON object a line."""
    from gtpd.cli.captures_output import print_messages

    print_messages(capture, dialect=dialect, layouts=layouts, config=config, channel=channel, gap_wait_ms=gap_wait_ms)


def books(
    capture: Capture,
    dialect: DialectOption = "gtp-lseg",
    json: JsonOption = False,
    orders: Annotated[bool, typer.Option("--orders", help="Show each level's orders, in priority order.")] = False,
    depth: Annotated[int | None, typer.Option(metavar="N", min=1, max=1 << 31, help="Only the best N levels.")] = None,
    layouts: Layouts = None,
    config: LinesConfig = None,
    channel: Channel = None,
    gap_wait_ms: GapWait = None,
) -> None:
    """Print the books at the end of a capture."""
    from gtpd.cli.captures_output import print_books

    chosen = {"dialect": dialect, "layouts": layouts, "config": config, "channel": channel, "gap_wait_ms": gap_wait_ms}
    print_books(capture, json=json, orders=orders, depth=depth, **chosen)


def export(
    capture: Capture,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A .parquet or .csv file; - is CSV on standard output.")],
    dialect: DialectOption = "gtp-lseg",
    form: Annotated[
        str | None, typer.Option("--format", metavar="F", help="parquet or csv, whatever OUT's name.")
    ] = None,
    all_fields: Annotated[bool, typer.Option("--all-fields", help="Fill `fields` for orders and trades too.")] = False,
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="The zone of MITCH's times.")] = "Europe/Rome",
    layouts: Layouts = None,
    config: LinesConfig = None,
    channel: Channel = None,
    gap_wait_ms: GapWait = None,
) -> None:
    """Write a capture's events as Parquet or CSV."""
    from gtpd.cli.captures_output import export_events

    if out.is_file() and capture.is_file() and out.samefile(capture):
        raise InputError(f"{out} is the capture itself; name another file")
    chosen: dict[str, Any] = {"dialect": dialect, "layouts": layouts, "config": config, "channel": channel}
    export_events(capture, out, form, all_fields, gap_wait_ms=gap_wait_ms, timezone=timezone, **chosen)


def record(
    directory: Annotated[Path, typer.Argument(metavar="[DIRECTORY]", help="Where the files go.")] = Path("."),
    config: ConfigOption = DEFAULT_CONFIG,
    channel: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this channel; repeatable.")] = None,
    rotate_mb: Annotated[
        float, typer.Option(metavar="N", min=0.001, max=1 << 30, callback=_a_number, help="Start a new file at N MiB.")
    ] = 256,
    rotate_seconds: Annotated[
        float, typer.Option(metavar="N", min=0.1, callback=_a_number, help="Start a new file after N seconds.")
    ] = 3600,
    keep: Annotated[int | None, typer.Option(metavar="N", min=1, help="Keep only the last N files.")] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="N", min=0, callback=_a_number, help="Stop after N seconds.")
    ] = None,
) -> None:
    """Record the configured lines as rotating pcapng, without disturbing a running daemon."""
    from gtpd.capture.rotation import Rotation
    from gtpd.cli.captures_record import record_lines

    record_lines(config, channel or [], directory, Rotation(int(rotate_mb * 2**20), rotate_seconds, keep), seconds)
