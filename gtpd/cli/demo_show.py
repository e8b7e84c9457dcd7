"""The course of the demo: trade, break, heal, close the day, and compare."""

import time
from collections import deque
from contextlib import nullcontext
from decimal import Decimal
from typing import Any

from rich.console import Console
from rich.live import Live

from gtpd.cli.demo_stage import PATIENCE_SECONDS, Stage, open_stage
from gtpd.cli.demo_story import scenes
from gtpd.cli.demo_view import frame, status_tables
from gtpd.cli.screen import show
from gtpd.cli.shell import warn
from gtpd.errors import GtpdError
from gtpd.sim.market.listings import ONE
from gtpd.sim.truth import differences

_FRAMES_A_SECOND = 8


def run_show(seconds: float, multicast: bool) -> None:
    network = "multicast in a private network namespace" if multicast else "unicast UDP on loopback"
    print(f"Starting an exchange and gtpd, over {network}.", flush=True)
    with open_stage(multicast) as stage:
        stage.linger_seconds = min(seconds / 8, 5)
        _trade(stage, seconds, "multicast" if multicast else "unicast")
        problems = _compare_at_close(stage)
        show(status_tables(stage.status()))
        print()
        for breach in stage.live.exchange.breaches:
            warn(f"gtpd broke the exchange's {breach.rule} rule: {breach.detail}")
        if problems:
            raise GtpdError(f"gtpd differs from the exchange in {len(problems)} place(s); the first is {problems[0]}")
        print(_verdict(stage), flush=True)


def _trade(stage: Stage, seconds: float, network: str) -> None:
    """A terminal gets the live view and then the story; a pipe gets the story as it happens."""
    console, story, start = Console(highlight=False), scenes(), time.monotonic()
    watched = console.file.isatty() and not console.is_dumb_terminal
    statuses: deque[dict[str, Any]] = deque([stage.status()], maxlen=_FRAMES_A_SECOND)
    news = ["Each line loses 1% of its packets, and the other line fills in."]
    told = 0
    with Live(console=console, screen=True, auto_refresh=False) if watched else nullcontext() as screen:
        while (elapsed := time.monotonic() - start) < seconds or not all(scene.done for scene in story):
            time.sleep(1 / _FRAMES_A_SECOND)
            stage.live.check()
            statuses.append(stage.status())
            channels = {channel["name"]: channel for channel in statuses[-1]["channels"]}
            due = [scene for scene in story if elapsed >= scene.share * seconds and not scene.done]
            news += filter(None, (scene.step(stage, channels[scene.channel]) for scene in due))
            if screen:
                title = f"gtpd demo: a simulated exchange over {network}, {elapsed:.0f} of {seconds:g} s; Ctrl-C stops"
                screen.update(frame(stage, title, statuses, story, news, console.height), refresh=True)
            else:
                told = _tell(news, told)
    _tell(news, told)


def _tell(news: list[str], told: int) -> int:
    for sentence in news[told:]:
        print(f"  {sentence}", flush=True)
    return len(news)


def _compare_at_close(stage: Stage) -> list[str]:
    """End the day, wait until gtpd vouches for each channel as of its last message, and list what differs."""
    with stage.live.paused() as exchange:
        for channel in exchange.channels.values():
            channel.close()
            channel.heartbeat()
    deadline, problems = time.monotonic() + PATIENCE_SECONDS, []
    for name in stage.feeds:
        while (found := _differences(stage, name)) is None:
            state = next(channel["state"] for channel in stage.status()["channels"] if channel["name"] == name)
            if time.monotonic() > deadline:
                raise GtpdError(
                    f'channel "{name}" is {state}, and has not caught up {PATIENCE_SECONDS} s after the close'
                )
            time.sleep(0.05)
        problems += [f"on {name}, {problem}" for problem in found]
    return problems


def _differences(stage: Stage, name: str) -> list[str] | None:
    """None while the channel is not live at the exchange's last message."""
    feed = stage.feeds[name]
    with stage.live.paused() as exchange:
        truth = exchange.channels[name].feed
        true_books, true_indices, last = truth.books(), truth.indices(), truth.sequence

    def vouched() -> bool:
        status = feed.status()
        return status.state.name == "LIVE" and status.next_seq == last + 1

    if not vouched():
        return None
    books, indices = [book.to_json() for book in feed.books(orders=True)], feed.indices()
    if not vouched() or any(book["stale"] for book in books):
        return None
    problems = differences(books, true_books)
    for code, fields in true_indices.items():
        value, true = indices[code].value if code in indices else None, Decimal(fields["index_value"]) / ONE
        if value != true:
            problems.append(f"index {code} is {value}, not {true}")
    return problems


def _verdict(stage: Stage) -> str:
    with stage.live.paused() as exchange:
        feeds = [channel.feed for channel in exchange.channels.values()]
        books, indices = sum(len(feed.books()) for feed in feeds), sum(len(feed.indices()) for feed in feeds)
        messages = sum(feed.sequence for feed in feeds)
    return f"After {messages:,} messages, all {books} books and {indices} indices match the exchange's."
