"""A progress bar on standard error, for a capture that takes long enough to need one."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from gtpd.capture.source import Source

DELAY_SECONDS = 0.5
REFRESH_SECONDS = 0.1


@contextmanager
def progress_bar(source: Source, wanted: bool = True) -> Iterator[Callable[[], None]]:
    """Gives a function to call often. It draws only on a terminal, and leaves nothing behind."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda: None
        return
    due = time.monotonic() + DELAY_SECONDS
    draw: Callable[[], None] | None = None

    def update() -> None:
        nonlocal due, draw
        if time.monotonic() >= due:
            draw = draw or _start(source, started)
            draw()
            due = time.monotonic() + REFRESH_SECONDS

    with ExitStack() as started:
        yield update


def _start(source: Source, started: ExitStack) -> Callable[[], None]:
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = BarColumn(), TaskProgressColumn(), DownloadColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False)
    task = started.enter_context(bar).add_task("", total=source.size)
    return lambda: bar.update(task, completed=source.position, refresh=True)
