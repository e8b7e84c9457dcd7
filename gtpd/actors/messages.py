"""What the supervisor and a child say to each other."""

from typing import Any, Literal

import msgspec

SUPERVISOR = "supervisor"


class Alarm(msgspec.Struct, frozen=True):
    """A condition that needs an operator. It stands for as long as reports repeat it; the runbook lists the codes."""

    code: str
    subject: str
    message: str
    severity: Literal["warning", "critical"] = "warning"


class Spec(msgspec.Struct):
    """A child's standard input."""

    role: str
    subject: str
    identity: str
    supervisor_pid: int
    failure_fd: int  # Where a child leaves its last sentence; this works before any socket does.
    config: dict[str, Any]


class Command(msgspec.Struct):
    id: int
    name: str
    arguments: dict[str, Any]


class Report(msgspec.Struct, tag=True):
    status: dict[str, Any]
    alarms: list[Alarm]


class Reply(msgspec.Struct, tag=True):
    id: int
    result: Any = None
    error: str = ""
    exit_status: int = 0
