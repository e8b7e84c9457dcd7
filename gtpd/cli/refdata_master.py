"""`gtpctl instrument` and `gtpctl instruments`: the instrument master, read from run_dir."""

from typing import TYPE_CHECKING, Annotated

import typer

from gtpd.cli.shell import JsonOption, print_json, print_json_lines, warn
from gtpd.errors import GtpdError, InputError
from gtpd.text import excerpt

if TYPE_CHECKING:
    from gtpd.refdata.instrument import Instrument
    from gtpd.refdata.master import InstrumentMaster

ChannelOption = Annotated[str | None, typer.Option("--channel", metavar="NAME", help="Only this channel's.")]


def instrument(
    context: typer.Context,
    key: Annotated[str, typer.Argument(metavar="INSTRUMENT", help="The feed's id, InstrumentId, ISIN or symbol.")],
    channel: ChannelOption = None,
    price: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="Give the tick at this price, and round it.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Add every column and directory field.")] = False,
    json: JsonOption = False,
) -> None:
    """Show an instrument: the daily files joined to the feed's directory."""
    from gtpd.cli.refdata_views import cell, print_fields, row_fields
    from gtpd.refdata.ticks import exact

    if price is not None:
        exact(price)
    found = _master(context).find(key, channel)
    if not found:
        raise InputError(f"no instrument has the id, ISIN or symbol {excerpt(key)}; `gtpctl instruments` lists them")
    for index, each in enumerate(found):
        plain = each.to_json() | ({} if price is None else _at_price(each, price))
        if json:
            print_json(plain)
            continue
        fields = [(name, cell(value)) for name, value in plain.items() if value and not isinstance(value, dict)]
        fields.append(("known_to", _known_to(each)))
        if full:
            fields += row_fields((each.currency_row or {}) | (each.row or {}))
            fields += [(f"directory.{name}", str(value)) for name, value in (each.directory or {}).items()]
        print_fields(fields, gap=index > 0)


def _at_price(found: "Instrument", price: str) -> dict[str, str | None]:
    from gtpd.refdata.schema import decimal_text

    try:
        values = [found.tick_size(price), found.round_price(price, "down"), found.round_price(price, "up")]
    except InputError as error:
        warn(str(error))
        return dict.fromkeys(("tick_size", "price_down", "price_up"))
    return dict(zip(("tick_size", "price_down", "price_up"), map(decimal_text, values), strict=True))


def _known_to(found: "Instrument") -> str:
    if not found.listing or not found.row:
        return "the feed only" if found.listing else "the files only"
    astray = found.listing.group not in ("", found.group)
    return f"both, but unexpectedly in group {found.listing.group}" if astray else "both"


def instruments(
    context: typer.Context,
    channel: ChannelOption = None,
    mismatches: Annotated[bool, typer.Option("--mismatches", help="Only where files and feed disagree.")] = False,
    everywhere: Annotated[
        bool, typer.Option("--everywhere", help="With --mismatches: also groups that only one side covers.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """List the instruments, or those on which the daily files and the feed disagree."""
    from gtpd.cli.plain_table import print_table
    from gtpd.cli.refdata_views import cell

    master = _master(context)
    if mismatches:
        if channel:
            raise InputError("--mismatches covers every channel; leave out --channel")
        _print_mismatches(master, everywhere, json)
    elif json:
        print_json_lines(each.to_json() for each in master.all(channel))
    else:
        names = ("channel", "instrument", "venue", "venue_instrument_id", "isin", "name", "currency", "lot_size")
        rows = ([*(cell(getattr(each, name)) for name in names), _known_to(each)] for each in master.all(channel))
        print_table([["Channel", "Instrument", "Venue", "Id", "ISIN", "Name", "Currency", "Lot", "Known to"], *rows])


def _print_mismatches(master: "InstrumentMaster", everywhere: bool, json: bool) -> None:
    from gtpd.cli.plain_table import print_table
    from gtpd.cli.refdata_views import cell

    found = master.mismatches(everywhere=everywhere)
    if master.day is None:
        warn("no daily files are in use, so there is nothing to compare the feed with")
    elif json:
        print_json_lines(each._asdict() | {"instrument": cell(each.instrument) or None} for each in found)
    elif found:
        headings = ["Mismatch", "Name", "ISIN", "Id", "Channel", "Instrument", "Detail"]
        print_table([headings, *([cell(value) for value in each] for each in found)])
    else:
        print(f"The feed agrees with the files of {master.day}.")


def _master(context: typer.Context) -> "InstrumentMaster":
    from gtpd.client import open_master

    if not context.obj.exists():
        raise GtpdError(f"there is no admin socket at {context.obj}; start gtpd, or name its socket with --socket")
    return open_master(context.obj.parent)
