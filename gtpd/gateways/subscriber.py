"""Reads a daemon's gateway reports, each once and in order, however late or slow the reader is."""

import os
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final, Self

import orjson
import zmq

from gtpd.errors import GtpdError
from gtpd.gateways import places

ASK_AGAIN_SECONDS: Final = 1.0
MAX_REPORTS_AHEAD: Final = 10_000


class ReportSubscriber:
    """Hands out the reports that follow number `after`; 0 starts at the oldest that is kept.

    Whatever the live socket does not bring is fetched from the journal, also across restarts of the daemon.
    To resume later, keep each report's `n` and pass the last one as `after`.
    """

    def __init__(self, name: str, run_dir: Path | str = "/run/gtpd", after: int = 0) -> None:
        directory = places.reports_directory(Path(run_dir), name)
        try:
            os.listdir(directory)
        except FileNotFoundError:
            raise GtpdError(f'no daemon has run a gateway "{name}" in {run_dir}') from None
        except PermissionError:
            raise GtpdError(f'the reports of "{name}" are for the daemon\'s user and its reports_group only') from None
        self._name = name
        self._taken = after
        self._published = 0
        self._paged = False
        self._journal: str | None = None
        self._ask_at = 0.0
        self._ready: deque[dict[str, Any]] = deque()
        self._ahead: dict[int, dict[str, Any]] = {}
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._live = self._context.socket(zmq.SUB)
        self._live.subscribe(b"")
        self._live.connect(places.endpoint(directory, places.LIVE))
        self._pages = self._context.socket(zmq.DEALER)
        self._pages.setsockopt(zmq.SNDHWM, 1)
        self._pages.connect(places.endpoint(directory, places.JOURNAL))
        self._poller = zmq.Poller()
        self._poller.register(self._live, zmq.POLLIN)
        self._poller.register(self._pages, zmq.POLLIN)

    def receive(self, timeout: float | None = None) -> dict[str, Any] | None:
        """The next report, or None after `timeout` seconds."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while not self._ready:
            self._ask_if_behind()
            remaining = deadline - time.monotonic()
            sockets = dict(self._poller.poll(int(1000 * max(0, min(remaining, ASK_AGAIN_SECONDS)))))
            if self._pages in sockets:
                self._take_page(orjson.loads(self._pages.recv()))
            if self._live in sockets:
                self._take_live()
            if remaining <= 0 and not self._ready:
                return None
        return self._ready.popleft()

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(lambda: self.receive() or {}, {})

    def _ask_if_behind(self) -> None:
        # A page costs the daemon as much as publishing it, so none is asked for that the live socket may yet bring.
        behind = self._ahead or not self._paged or (self._taken < self._published and not self._live.poll(0))
        if behind and time.monotonic() >= self._ask_at:
            self._ask_at = time.monotonic() + ASK_AGAIN_SECONDS
            if self._pages.poll(0, zmq.POLLOUT):
                self._pages.send(orjson.dumps({"after": self._taken}))

    def _take_live(self) -> None:
        for _ in range(256):
            try:
                topic, _, text = self._live.recv(zmq.NOBLOCK).partition(b" ")
            except zmq.Again:
                return
            message = orjson.loads(text)
            if topic.startswith(b"state."):
                self._check_journal(message["journal"])
                self._published = max(self._published, message["published"])
            else:
                self._published = max(self._published, message["n"])
                if message["n"] == self._taken + 1:
                    self._take(message)
                elif message["n"] > self._taken and len(self._ahead) < MAX_REPORTS_AHEAD:
                    self._ahead[message["n"]] = message

    def _take_page(self, page: dict[str, Any]) -> None:
        if "error" in page:
            raise GtpdError(f'gateway "{self._name}": {page["error"]}')
        self._check_journal(page["journal"])
        if page["after"] > page["last"]:
            raise GtpdError(f'the journal of "{self._name}" ends at report {page["last"]}, before {page["after"]}')
        oldest = page["reports"][0]["n"] if page["reports"] else page["last"] + 1
        if self._taken and oldest > self._taken + 1:
            raise GtpdError(f'reports {self._taken + 1} to {oldest - 1} of "{self._name}" are older than keep_days')
        if oldest > self._taken + 1:
            self._taken = oldest - 1
            self._ahead.clear()
        self._published, self._paged, self._ask_at = max(self._published, page["published"]), True, 0.0
        for report in page["reports"]:
            if report["n"] > self._taken:
                self._take(report)

    def _take(self, report: dict[str, Any]) -> None:
        following: dict[str, Any] | None = report
        while following:
            self._taken = following["n"]
            self._ready.append(following)
            following = self._ahead.pop(self._taken + 1, None)

    def _check_journal(self, journal: str) -> None:
        if self._journal not in (None, journal):
            raise GtpdError(f'the journal of "{self._name}" was replaced, and its numbers start again; subscribe anew')
        self._journal = journal

    def close(self) -> None:
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
