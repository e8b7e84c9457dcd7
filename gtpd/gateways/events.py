"""What a session tells its caller, and what it asks of its sockets."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["report", "recovered", "not_accepted", "rejected", "unconfirmed"]


@dataclass(slots=True)
class Entry:
    """One row of the journal. `number` rises by one for the life of the store, over days and failovers."""

    number: int
    kind: Kind
    received_ns: int
    gateway: str
    data: bytes
    request: bytes | None = None
    repeat: bool = False
    key: bytes | None = None


@dataclass(frozen=True, slots=True)
class LoggedOn:
    gateway: str


@dataclass(frozen=True, slots=True)
class CaughtUp:
    """Everything that was missed has been journalled."""


@dataclass(frozen=True, slots=True)
class Disconnected:
    reason: str


@dataclass(frozen=True, slots=True)
class Notice:
    """Something for the operator. `code` is one of unreachable, refused, store, password, protocol, recovery."""

    code: str
    text: str


Event = LoggedOn | CaughtUp | Disconnected | Notice


@dataclass(frozen=True, slots=True)
class Connect:
    link: int
    address: str


@dataclass(frozen=True, slots=True)
class Send:
    link: int
    data: bytes


@dataclass(frozen=True, slots=True)
class Close:
    link: int


Action = Connect | Send | Close
