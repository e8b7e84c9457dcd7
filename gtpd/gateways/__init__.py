"""FIX and Native gateway sessions that survive failover. The names here are imported when first used."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gtpd.gateways.addresses import load_addresses
    from gtpd.gateways.errors import NotLoggedOn, StoreError
    from gtpd.gateways.events import CaughtUp, Disconnected, LoggedOn, Notice
    from gtpd.gateways.messages import NotAccepted, Rejected, Report, Unconfirmed
    from gtpd.gateways.native.frames import Frame
    from gtpd.gateways.sessions import FixSession, NativeSession
    from gtpd.gateways.settings import FixSettings, NativeSettings
    from gtpd.gateways.subscriber import ReportSubscriber

__all__ = [
    "CaughtUp",
    "Disconnected",
    "FixSession",
    "FixSettings",
    "Frame",
    "LoggedOn",
    "NativeSession",
    "NativeSettings",
    "NotAccepted",
    "NotLoggedOn",
    "Notice",
    "Rejected",
    "Report",
    "ReportSubscriber",
    "StoreError",
    "Unconfirmed",
    "load_addresses",
]

_MODULES = ("errors", "events", "messages", "native.frames", "subscriber", "settings", "addresses", "sessions")


def __getattr__(name: str) -> Any:
    for module in _MODULES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"{__name__}.{module}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
