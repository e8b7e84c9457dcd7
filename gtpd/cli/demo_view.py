"""The demo's screen: the daemon's own status tables, the story so far, and one live book."""

from collections.abc import Sequence
from typing import Any

from rich.console import Group, RenderableType
from rich.text import Text

from gtpd.cli.demo_stage import INDICES, Stage
from gtpd.cli.demo_story import Scene
from gtpd.cli.ladder import ladder
from gtpd.cli.screen import cell
from gtpd.cli.top import render_status
from gtpd.errors import GtpdError
from gtpd.sim.market.listings import ELECTRONIC, EQUITY

_OTHER_ROWS = 18
_MAX_LEVELS = 10


def frame(
    stage: Stage, title: str, statuses: Sequence[dict[str, Any]], scenes: list[Scene], news: list[str], height: int
) -> RenderableType:
    """`statuses` are the last second's, oldest first. What does not fit in 24 rows waits for a taller terminal."""
    levels = min(_MAX_LEVELS, max(1, (height - _OTHER_ROWS - 3 * (height > 30)) // 2))
    focus = next((scene for scene in reversed(scenes) if scene.started), scenes[0]).channel
    shown = 3 if height > 30 else 1
    story = [_line(sentence) for sentence in ([""] * shown + news)[-shown:]]
    gap = [""] if height > 30 else []
    return Group(
        _line(title, "bold"),
        status_tables(statuses[-1] | {"refdata": None}, statuses[0]),
        "",
        _checklist(stage, scenes),
        *story,
        *gap,
        *_book(stage, focus, levels),
    )


def status_tables(status: dict[str, Any], previous: dict[str, Any] | None = None) -> RenderableType:
    """`gtpctl top` without its title and alarms; the story tells of the faults."""
    view = render_status(status | {"alarms": []}, previous)
    assert isinstance(view, Group)
    return Group(*view.renderables[1:])


def _line(sentence: str, style: str = "") -> Text:
    text = cell(sentence, style)
    text.no_wrap, text.overflow = True, "ellipsis"
    return text


def _checklist(stage: Stage, scenes: list[Scene]) -> Text:
    text = _line("")
    for scene in scenes:
        mark, style = ("x", "green") if scene.done else ("!", "bold yellow") if scene.started else (" ", "dim")
        text.append(f"[{mark}] {scene.title}  ", style)
    values = [f"{code} {index.value:.2f}" for code, index in stage.feeds[INDICES].indices().items() if index.value]
    return text.append(" " + "  ".join(values), "cyan")


def _book(stage: Stage, channel: str, levels: int) -> list[RenderableType]:
    listing = next(one for one in stage.live.exchange.channels[channel].feed.listings if one.kind == EQUITY)
    try:
        books = stage.feeds[channel].books(listing.instrument, depth=levels, names=True)
        book = next(book for book in books if book.key == (listing.instrument, listing.venue, ELECTRONIC))
        status = stage.feeds[channel].instrument(listing.instrument, listing.venue).statuses.get(ELECTRONIC)
    except (GtpdError, StopIteration):  # Before its first order, and between two workers.
        return [_line(f"{channel}: waiting for the book of {listing.isin}", "yellow")]
    heading = _line(f"{channel}: {book.name or listing.isin}, ", "bold")
    heading.append(*(("STALE", "bold red") if book.stale else ("live", "green")))
    return [heading.append(f", {status.meaning}" if status else ""), ladder(book)]
