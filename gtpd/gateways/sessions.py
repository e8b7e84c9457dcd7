"""The asyncio sessions that a trading program uses."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

import simplefix

from gtpd.gateways.driver import Session
from gtpd.gateways.events import Entry
from gtpd.gateways.fix import core as fix
from gtpd.gateways.fix.frames import split_fields, to_simplefix
from gtpd.gateways.fix.outbound import ResendPolicy
from gtpd.gateways.messages import Journalled, NotAccepted, Rejected, Report, Unconfirmed
from gtpd.gateways.native import core as native
from gtpd.gateways.native.frames import Frame
from gtpd.gateways.settings import FixSettings, NativeSettings
from gtpd.gateways.store import Store

M = TypeVar("M")


def _present(entry: Entry, parse: Callable[[bytes], M]) -> Journalled[M]:
    common = (parse(entry.data), entry.number, entry.received_ns, entry.gateway, entry.repeat)
    request = parse(entry.request) if entry.request else None
    match entry.kind:
        case "not_accepted":
            return NotAccepted(*common, request)
        case "rejected":
            return Rejected(*common, request)
        case "unconfirmed":
            return Unconfirmed(*common)
        case _:
            return Report(*common, recovered=entry.kind == "recovered")


def _parse_fix(data: bytes) -> simplefix.FixMessage:
    return to_simplefix(split_fields(data)[0])


class FixSession(Session[Journalled[simplefix.FixMessage]]):
    """A FIX session whose sequence numbers and messages live in the file `store`.

    When the gateway asks for a message again, `resend(message)` decides whether it goes. Without `resend` none
    does, and each is handed back as `Unconfirmed`.
    """

    def __init__(self, settings: FixSettings, store: Path | str, resend: ResendPolicy | None = None) -> None:
        with ExitStack() as on_failure:
            opened = on_failure.enter_context(Store(Path(store), fix.store_owner(settings)))
            self._fix = fix.FixCore(settings, opened, time, resend)
            on_failure.pop_all()
        super().__init__(self._fix, lambda entry: _present(entry, _parse_fix))

    def send(self, message: simplefix.FixMessage) -> int:
        """Stores and sends an application message, and returns its sequence number. Nothing is queued for later."""
        return self._send(lambda: self._fix.send(message))


class NativeSession(Session[Journalled[Frame]]):
    """A Native session whose received messages live in the file `store`."""

    def __init__(self, settings: NativeSettings, store: Path | str) -> None:
        with ExitStack() as on_failure:
            opened = on_failure.enter_context(Store(Path(store), native.store_owner(settings)))
            self._native = native.NativeCore(settings, opened, time)
            on_failure.pop_all()
        super().__init__(self._native, lambda entry: _present(entry, Frame))

    def send(self, frame: Frame) -> None:
        """Sends an application message once. Nothing is queued for later."""
        self._send(lambda: self._native.send(frame))
