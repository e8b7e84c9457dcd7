"""A place in the daemon that one process after another fills: its health, its backoff and its commands."""

import asyncio
import itertools
import logging
import math
import signal
import time
from collections.abc import Callable
from typing import Any

from gtpd.actors.messages import Alarm, Command, Reply, Report
from gtpd.config import Config
from gtpd.daemon.process import Process
from gtpd.daemon.rundir import mark_down
from gtpd.errors import GtpdError, InputError

log = logging.getLogger(__name__)

BACKOFF_SECONDS = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 5.0)
HEALTHY_SECONDS = 30.0  # A process that lived this long starts the backoff again.
START_SECONDS = 60.0
COMMAND_SECONDS = 8.0
RESTART_ALARM_SECONDS = 300.0

_serials = itertools.count(1)


class Child:
    def __init__(self, role: str, subject: str, send: Callable[[bytes, Command], None]) -> None:
        self.role = role
        self.subject = subject
        self.name = subject or role
        self.label = f'{role} "{subject}"' if subject else role
        self.process: Process | None = None
        self.report = Report({}, [])
        self.ready = asyncio.Event()
        self.restarts = 0
        self.failure: GtpdError | None = None
        self.retiring = False
        self._send = send
        self._replies: dict[int, asyncio.Future[Reply]] = {}
        self._started = self._failed = self._due = -math.inf
        self._silence = 0.0
        self._failures_in_a_row = 0
        self._hung = False

    @property
    def pid(self) -> int | None:
        return self.process.pid if self.process else None

    def start(self, config: Config) -> None:
        self._started, self._silence, self._hung = time.monotonic(), 0.0, False
        try:
            self.process = Process(self.role, self.subject, f"{self.role}-{next(_serials)}", config)
        except OSError as error:
            self._fail(GtpdError(f"cannot start a process: {error.strerror}"))

    def signal(self, *numbers: int) -> None:
        for number in numbers:
            if self.process:
                self.process.signal(number)

    def receive(self, message: Report | Reply) -> None:
        if isinstance(message, Report):
            self.report, self._silence = message, 0.0
            self.ready.set()
        elif (waiting := self._replies.get(message.id)) and not waiting.done():
            waiting.set_result(message)

    def tend(self, config: Config, elapsed: float, replace: bool) -> None:
        """Notices a death or a hang, and starts the replacement when it is due."""
        if self.process and (outcome := self.process.outcome()):
            self._bury(config, GtpdError(f"hung for {self._silence:.0f} s") if self._hung else outcome)
        if self.retiring:
            return
        if self.process is None:
            if replace and time.monotonic() >= self._due:
                log.warning("replacing %s: %s", self.label, self.failure)
                self.restarts += 1
                self.start(config)
        elif not self._hung:
            self._silence += elapsed
            if self._silence >= (config.daemon.hang_seconds if self.ready.is_set() else START_SECONDS):
                self._hung = True
                self.signal(signal.SIGKILL)

    def _bury(self, config: Config, outcome: GtpdError) -> None:
        if self.role == "worker":
            mark_down(config.daemon.segment_path(self.subject))
        self.process = None
        self.ready.clear()
        self.report = Report(self.report.status, [])
        for number in list(self._replies):
            self.receive(Reply(number, error=f"{self.label} ended before it answered; try again"))
        if not self.retiring:
            self._fail(outcome)

    def _fail(self, outcome: GtpdError) -> None:
        self.failure, self._failed = outcome, time.monotonic()
        if self._failed - self._started >= HEALTHY_SECONDS:
            self._failures_in_a_row = 0
        self._due = self._failed + BACKOFF_SECONDS[min(self._failures_in_a_row, len(BACKOFF_SECONDS) - 1)]
        self._failures_in_a_row += 1

    async def call(self, command: str, **arguments: Any) -> Any:
        """The child's answer. A child that is being replaced is waited for, within the same deadline."""
        number = next(_serials)
        try:
            async with asyncio.timeout(COMMAND_SECONDS):
                while not (self.process and self.ready.is_set()):
                    await self.ready.wait()
                self._replies[number] = asyncio.get_running_loop().create_future()
                self._send(self.process.identity, Command(number, command, arguments))
                reply = await self._replies[number]
        except TimeoutError:
            raise GtpdError(f"{self.label} did not answer within {COMMAND_SECONDS:g} s; see gtpctl status") from None
        finally:
            self._replies.pop(number, None)
        if reply.error:
            raise (InputError if reply.exit_status == 2 else GtpdError)(reply.error)
        return reply.result

    def alarms(self) -> list[Alarm]:
        if self.failure and not self.ready.is_set():
            return [Alarm("process_down", self.name, f"{self.label} is being replaced: {self.failure}", "critical")]
        if time.monotonic() - self._failed < RESTART_ALARM_SECONDS:
            replaced = Alarm("process_restarted", self.name, f"{self.label} was replaced: {self.failure}")
            return [replaced, *self.report.alarms]
        return self.report.alarms
