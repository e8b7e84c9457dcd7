"""Journalled messages as a library caller sees them: `M` is simplefix.FixMessage or a Native Frame."""

from dataclasses import dataclass
from typing import Generic, TypeVar

M = TypeVar("M")


@dataclass(frozen=True, slots=True)
class Journalled(Generic[M]):
    """`repeat` means that the caller may have seen this message before, and should check its own records."""

    message: M
    number: int
    received_ns: int
    gateway: str
    repeat: bool


@dataclass(frozen=True, slots=True)
class Report(Journalled[M]):
    """An application message. `recovered` is set when it came from a Native recovery gateway."""

    recovered: bool


@dataclass(frozen=True, slots=True)
class Rejected(Journalled[M]):
    """A Reject or Business Message Reject. `request` is the FIX message that it refers to, if that is known."""

    request: M | None


@dataclass(frozen=True, slots=True)
class NotAccepted(Journalled[M]):
    """A reject for "application not available": `request` was not processed, and is not sent again."""

    request: M | None


@dataclass(frozen=True, slots=True)
class Unconfirmed(Journalled[M]):
    """`message` is the caller's own. The gateway asked for it again and got a gap fill, so it may not have arrived."""
