"""The faults that the demo injects, and what it waits to see before it calls each one healed."""

import os
import signal
import time
from collections.abc import Callable, Generator
from typing import Any

from gtpd.cli.demo_stage import LONDON, MILAN, MITCH, PATIENCE_SECONDS, Stage
from gtpd.errors import GtpdError

Status = dict[str, Any]
Script = Generator[str, Status, None]
"""Is sent its channel's status on every frame, and yields a sentence when it has news, or else an empty string."""

_GAP_MESSAGES = 200


def _gap(stage: Stage, name: str, status: Status) -> Script:
    replays, snapshots = status["replays"], status["snapshots"]
    with stage.live.paused() as exchange:
        lost = exchange.channels[name].lose(_GAP_MESSAGES)
    status = yield f"Both lines of {name} lose messages {lost.start:,} to {lost[-1]:,}."
    while not (
        status["state"] == "live"
        and status["next_seq"] >= lost.stop
        and status["replays"] + status["snapshots"] > replays + snapshots
    ):
        status = yield ""
    yield f"{name} got them back by {'replay' if status['snapshots'] == snapshots else 'snapshot'}, and is live."


def _lost_line(stage: Stage, name: str, status: Status) -> Script:
    with stage.live.paused() as exchange:
        exchange.channels[name].a.up = False
    first = status["next_seq"]
    status = yield f"Line A of {name} is cut."
    while not (status["lines"]["a"]["silent"] and status["state"] == "live"):
        status = yield ""
    status = yield f"gtpd reports line A silent; {name} is live on line B."
    restore_at = time.monotonic() + stage.linger_seconds
    while time.monotonic() < restore_at:
        status = yield ""
    with stage.live.paused() as exchange:
        exchange.channels[name].a.up = True
    carried = status["next_seq"] - first
    while status["lines"]["a"]["silent"]:
        status = yield ""
    yield f"Line A is back; line B alone carried {carried:,} messages."


def _killed_worker(stage: Stage, name: str, status: Status) -> Script:
    pid = status["pid"]
    os.kill(pid, signal.SIGKILL)
    status = yield f"The worker of {name} is killed with SIGKILL; its books read as stale."
    while not (status["pid"] not in (None, pid) and status["state"] == "live"):
        status = yield ""
    yield f"A new worker rebuilt the books of {name} from a snapshot, and is live."


class Scene:
    """One fault on one channel. It starts at its share of the running time, once that channel is live."""

    def __init__(self, title: str, channel: str, share: float, script: Callable[[Stage, str, Status], Script]) -> None:
        self.title = title
        self.channel = channel
        self.share = share
        self.done = False
        self._write = script
        self._script: Script | None = None
        self._deadline = 0.0

    @property
    def started(self) -> bool:
        return self._script is not None

    def step(self, stage: Stage, status: Status) -> str:
        self._deadline = self._deadline or time.monotonic() + PATIENCE_SECONDS + stage.linger_seconds
        if time.monotonic() > self._deadline:
            what = f"the {self.title} did not heal" if self._script else "it never went live"
            raise GtpdError(f'channel "{self.channel}" is {status["state"]}: {what} within {PATIENCE_SECONDS} s')
        if self._script is None:
            if status["state"] != "live":
                return ""
            self._script = self._write(stage, self.channel, status)
            return next(self._script)
        try:
            return self._script.send(status)
        except StopIteration:
            self.done = True
            return ""


def scenes() -> list[Scene]:
    return [
        Scene("gap", LONDON, 0.2, _gap),
        Scene("lost line", MILAN, 0.4, _lost_line),
        Scene("killed worker", MITCH, 0.75, _killed_worker),
    ]
