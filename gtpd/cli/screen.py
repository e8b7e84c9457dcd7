"""Draws tables on a terminal or down a pipe, once or again and again."""

import contextlib
import os
import select
import sys
import termios
import time
import tty
from collections.abc import Callable, Iterator

from rich.console import Console, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from gtpd.text import printable

_PIPE_COLUMNS = 1000  # Nothing is cut or wrapped for a script.


def cell(value: object, style: str = "") -> Text:
    """Text that stays text, whatever a feed or a file put in it. None is a dash."""
    return Text("-" if value is None else printable(value), style)


def new_table(*headings: str) -> Table:
    """A heading that starts with ">" is aligned right. One that starts with "~" gives way when space is short."""
    table = Table(box=None, pad_edge=False, collapse_padding=True, header_style="bold")
    for heading in headings:
        justify = "right" if heading[0] == ">" else "left"
        table.add_column(heading.lstrip(">~"), justify=justify, no_wrap=heading[0] != "~", overflow="fold")  # type: ignore[arg-type]
    return table


def show(renderable: RenderableType) -> None:
    if sys.stdout.isatty():
        Console(highlight=False).print(renderable)
        return
    console = Console(width=_PIPE_COLUMNS, color_system=None)
    lines = console.render_lines(renderable, pad=False)
    print("\n".join("".join(piece.text for piece in line).rstrip() for line in lines), flush=True)


def watch(frame: Callable[[], RenderableType], interval: float, count: int | None) -> None:
    """Redraws the whole terminal until q or Ctrl-C. A pipe gets `count` frames, one after another."""
    with contextlib.suppress(KeyboardInterrupt):
        if sys.stdout.isatty() and count is None:
            _watch_terminal(frame, interval)
            return
        for number in range(count or 1):
            if number:
                time.sleep(interval)
                print()
            show(frame())


def _watch_terminal(frame: Callable[[], RenderableType], interval: float) -> None:
    with _keyboard() as keys, Live(frame(), screen=True, auto_refresh=False) as live:
        while True:
            live.refresh()
            if select.select(keys, [], [], interval)[0] and os.read(keys[0], 1) in (b"q", b"Q", b""):
                return
            live.update(frame())


@contextlib.contextmanager
def _keyboard() -> Iterator[list[int]]:
    if not os.isatty(0):
        yield []
        return
    settings = termios.tcgetattr(0)
    tty.setcbreak(0)
    try:
        yield [0]
    finally:
        termios.tcsetattr(0, termios.TCSAFLUSH, settings)
