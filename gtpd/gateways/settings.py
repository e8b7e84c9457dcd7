"""What a session needs to know: who it is, where its gateways are and how patient to be."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from gtpd.config.gateways import check_comp_id, parse_day_start
from gtpd.config.values import read_secret, split_address
from gtpd.errors import InputError

Secret = Path | Callable[[], str]
"""A file that holds a password, or a function that returns it. Either is consulted at every logon."""


def read_password(secret: Secret, longest: int) -> str:
    password = read_secret(secret) if isinstance(secret, Path) else secret()
    where = f"the password in {secret}" if isinstance(secret, Path) else "the password"
    if not (0 < len(password) <= longest and password.isascii() and password.isprintable()):
        raise InputError(f"{where} must be one line of 1 to {longest} printable ASCII characters")
    return password


@dataclass(frozen=True, kw_only=True)
class Settings:
    comp_id: str
    password: Secret = field(repr=False)
    new_password: Secret | None = field(default=None, repr=False)
    primary: str
    secondary: str | None = None
    attempt_seconds: float = 3.0
    timezone: str = "Europe/Rome"
    reset_time: str = "00:00"

    def __post_init__(self) -> None:
        try:
            self._check()
        except ValueError as error:
            raise InputError(f"gateway session: {error}") from None

    def _check(self) -> None:
        check_comp_id("comp_id", self.comp_id)
        parse_day_start(self.reset_time, self.timezone)
        for address in self.steps.values():
            split_address(address)
        if not self.attempt_seconds > 0:
            raise ValueError("attempt_seconds must be above zero")
        if any(isinstance(secret, str | bytes) for secret in (self.password, self.new_password)):
            raise ValueError("a password is given as the Path of a file, or as a function that returns it")

    @property
    def steps(self) -> dict[str, str]:
        """The ladder's gateways in order, by name."""
        return {"primary": self.primary} | ({"secondary": self.secondary} if self.secondary else {})


@dataclass(frozen=True, kw_only=True)
class FixSettings(Settings):
    target_comp_id: str = "FGW"
    alternate: str | None = None
    heartbeat_seconds: int = 30

    def _check(self) -> None:
        super()._check()
        check_comp_id("target_comp_id", self.target_comp_id)
        if not isinstance(self.heartbeat_seconds, int) or self.heartbeat_seconds < 1:
            raise ValueError("heartbeat_seconds must be a whole number, at least 1")

    @property
    def steps(self) -> dict[str, str]:
        return {"primary": self.primary} | ({"alternate": self.alternate} if self.alternate else {}) | super().steps


@dataclass(frozen=True, kw_only=True)
class NativeSettings(Settings):
    primary_recovery: str
    secondary_recovery: str | None = None
    partitions: tuple[int, ...]
    heartbeat_seconds: float = 3.0
    hold_seconds: float = 2.0

    def _check(self) -> None:
        super()._check()
        if len(self.comp_id) > 25:
            raise ValueError("a Native comp_id has at most 25 characters")
        if (self.secondary is None) != (self.secondary_recovery is None):
            raise ValueError("secondary and secondary_recovery go together")
        for address in self.recovery.values():
            split_address(address)
        if not self.partitions or not all(0 < partition < 128 for partition in self.partitions):
            raise ValueError("partitions must list the market's partitions, each from 1 to 127")
        if not self.heartbeat_seconds > 0:
            raise ValueError("heartbeat_seconds must be above zero")

    @property
    def recovery(self) -> dict[str, str]:
        """Each real-time gateway's own recovery gateway."""
        twin = {"secondary": self.secondary_recovery} if self.secondary_recovery else {}
        return {"primary": self.primary_recovery} | twin
