"""The service manager's notify protocol."""

import logging
import math
import os
import time

import sdnotify

log = logging.getLogger(__name__)


class Notifier:
    """Does nothing outside systemd. Under it, a failure is logged: sdnotify would hide it."""

    def __init__(self) -> None:
        self._enabled = bool(os.environ.get("NOTIFY_SOCKET"))
        self._connection: sdnotify.SystemdNotifier | None = None
        self._failing = False
        self._status = ""
        self._fed = -math.inf
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._feed_seconds = int(microseconds) / 4e6 if microseconds.isdecimal() and ours else None

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def status(self, text: str) -> None:
        if text != self._status:
            self._status = text
            self._send("STATUS=" + text.encode("unicode_escape").decode())

    def feed_watchdog(self) -> None:
        if self._feed_seconds is not None and time.monotonic() - self._fed >= self._feed_seconds:
            self._fed = time.monotonic()
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if not self._enabled:
            return
        try:
            if self._connection is None:
                self._connection = sdnotify.SystemdNotifier(debug=True)
                self._connection.socket.settimeout(0.1)
            self._connection.notify(message)
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.error("cannot notify systemd at %s: %s", os.environ["NOTIFY_SOCKET"], error.strerror or error)
            self._connection, self._failing = None, True  # systemd makes a new socket when it re-executes.
