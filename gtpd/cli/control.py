"""gtpctl status, top, failover, resync and reload."""

import os
import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gtpd.cli.shell import JsonOption, print_json
from gtpd.daemon.admin_client import OutOfReachError, UnansweredError, ask
from gtpd.text import printable

if TYPE_CHECKING:
    from rich.console import RenderableType

STATUS_SECONDS = 3.0
RELOAD_SECONDS = 120.0


class Site(StrEnum):
    primary = "primary"
    secondary = "secondary"
    auto = "auto"


class Part(StrEnum):
    line = "line"
    gateway = "gateway"


def complete_channel(context: typer.Context, incomplete: str) -> list[str]:
    socket = Path(context.find_root().params.get("socket") or "/run/gtpd/admin.sock")
    run_dir = socket if os.path.isdir(socket) else socket.parent
    return sorted(path.stem for path in run_dir.glob("*.seg") if path.stem.startswith(incomplete))


ChannelArgument = Annotated[str, typer.Argument(metavar="CHANNEL", autocompletion=complete_channel)]
IntervalOption = Annotated[float, typer.Option(min=0.05, max=3600, metavar="SECONDS", help="Time between frames.")]
CountOption = Annotated[int | None, typer.Option(min=1, metavar="N", help="Print N frames and exit; 1 in a pipe.")]


def status(context: typer.Context, json: JsonOption = False) -> None:
    """Show every channel's state and counters, and the alarms."""
    reading = _read_status(context.obj, STATUS_SECONDS, OutOfReachError)
    if json:
        print_json(reading)
        return
    from gtpd.cli.screen import show
    from gtpd.cli.top import render_status

    show(render_status(reading))


def top(context: typer.Context, interval: IntervalOption = 1.0, count: CountOption = None) -> None:
    """Watch channels, lines, latency, quota and alarms; q quits."""
    from gtpd.cli.screen import watch
    from gtpd.cli.top import render_status

    previous = _read_status(context.obj, STATUS_SECONDS, OutOfReachError)
    time.sleep(min(interval, 0.5))

    def frame() -> "RenderableType":
        nonlocal previous
        earlier, previous = previous, _read_status(context.obj, 1.0, UnansweredError)
        return render_status(previous, earlier)

    watch(frame, interval, count)


def _read_status(socket: Path, seconds: float, tolerated: type[UnansweredError]) -> dict[str, Any]:
    """The supervisor's answer or, failing that, what the segments say by themselves."""
    try:
        return ask(socket, "status", seconds=seconds)
    except tolerated as error:
        from gtpd.daemon.counters import status_without_supervisor

        segments = sorted(path for path in socket.parent.glob("*.seg") if os.access(path, os.R_OK))
        if not segments and tolerated is OutOfReachError:
            raise
        return status_without_supervisor(segments, str(error))


def failover(
    context: typer.Context,
    channel: ChannelArgument,
    to: Annotated[Site, typer.Option(help="primary: line A. secondary: line B. auto: both, and the ladder.")],
    only: Annotated[Part | None, typer.Option(help="Move only the line, or only the gateway.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Move even onto a silent line.")] = False,
) -> None:
    """Choose the site of a channel, a FIX gateway, or "all"."""
    moves = ask(context.obj, "failover", channel=channel, to=to, only=only, force=force)["moved"]
    lines = {Site.primary: "line A only", Site.secondary: "line B only", Site.auto: "every line"}
    gateways = "gateways by the ladder" if to is Site.auto else f"{to} gateway only"
    for name in dict.fromkeys(move["name"] for move in moves):
        parts = [lines[to] if move["part"] == "line" else gateways for move in moves if move["name"] == name]
        print(printable(f"{name}: {', '.join(parts)}"))
    if not moves:
        print("nothing to move")


def resync(context: typer.Context, channel: ChannelArgument) -> None:
    """Rebuild the books of a channel, or "all", from a snapshot."""
    for name in ask(context.obj, "resync", channel=channel)["resyncing"]:
        print(printable(f"{name}: resynchronising"))


def reload(context: typer.Context) -> None:
    """Apply changes in the configuration file."""
    changes = ask(context.obj, "reload", seconds=RELOAD_SECONDS)
    listed = [f"{kind}: {', '.join(names)}" for kind, names in changes.items() if names]
    print(printable(f"reloaded; {'; '.join(listed) or 'no channel or gateway changed'}"))
