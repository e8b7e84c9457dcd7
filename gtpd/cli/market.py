"""gtpctl books, book, statistics, indices and announcements. They read the segments, so they need no supervisor."""

from typing import TYPE_CHECKING, Annotated

import typer

from gtpd.cli.control import ChannelArgument, CountOption, IntervalOption
from gtpd.cli.shell import JsonOption
from gtpd.errors import GtpdError

if TYPE_CHECKING:
    from gtpd.client import Feed

_INSTRUMENT = typer.Argument(metavar="INSTRUMENT", help="An id, an ISIN or a symbol.")
OrdersOption = Annotated[bool, typer.Option("--orders", help="Show each level's orders, in priority order.")]
DepthOption = Annotated[int | None, typer.Option(metavar="N", min=1, max=1 << 31, help="Only the best N levels.")]


def _attach(context: typer.Context, channel: str) -> "Feed":
    from gtpd.client import attach, channels

    run_dir = context.obj.parent.absolute()
    if not channels(run_dir):
        raise GtpdError(f"there are no channels in {run_dir}; start the daemon, or name its socket with --socket")
    return attach(channel, run_dir)


def books(
    context: typer.Context,
    channel: ChannelArgument,
    json: JsonOption = False,
    orders: OrdersOption = False,
    depth: DepthOption = None,
) -> None:
    """Print every book of a channel that is not empty."""
    from gtpd.cli.market_output import print_books

    feed = _attach(context, channel)
    print_books(feed, feed.books(depth=depth, orders=orders, names=not json), json, details=False)


def book(
    context: typer.Context,
    channel: ChannelArgument,
    instrument: Annotated[str, _INSTRUMENT],
    json: JsonOption = False,
    orders: OrdersOption = False,
    depth: DepthOption = None,
    venue: Annotated[int | None, typer.Option(metavar="N", min=0, max=65535, help="Only this venue's.")] = None,
    book_type: Annotated[
        int | None, typer.Option("--type", metavar="N", min=0, max=255, help="1 firm quote, 3 electronic, 4 RFQ.")
    ] = None,
    watch: Annotated[bool, typer.Option("--watch", "-w", help="Show a live price ladder; q quits.")] = False,
    interval: IntervalOption = 0.2,
    count: CountOption = None,
) -> None:
    """Print one instrument's books, or watch its ladder."""
    from gtpd.cli.market_output import books_of, print_books

    feed = _attach(context, channel)
    if watch and not json:
        from gtpd.cli.ladder import watch_ladder

        first = books_of(feed, instrument, venue, book_type, 1, False)[0]
        watch_ladder(feed, first, depth, interval, count)
    elif watch:
        raise typer.BadParameter("--watch draws a ladder; for a stream of JSON, subscribe to the publisher")
    else:
        print_books(feed, books_of(feed, instrument, venue, book_type, depth, orders), json, details=True)


def statistics(
    context: typer.Context,
    channel: ChannelArgument,
    instrument: Annotated[str | None, _INSTRUMENT] = None,
    json: JsonOption = False,
) -> None:
    """Show trading status, last trade and statistics."""
    from gtpd.cli.market_output import print_statistics

    print_statistics(_attach(context, channel), instrument, json)


def indices(context: typer.Context, channel: ChannelArgument, json: JsonOption = False) -> None:
    """Show the latest value of each index."""
    from gtpd.cli.market_output import print_indices

    print_indices(_attach(context, channel), json)


def announcements(context: typer.Context, channel: ChannelArgument, json: JsonOption = False) -> None:
    """List the day's announcements, oldest first."""
    from gtpd.cli.market_output import print_announcements

    print_announcements(_attach(context, channel), json)
