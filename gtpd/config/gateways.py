"""The `[[gateway]]` table: a FIX drop-copy or post-trade session that the daemon runs."""

import re
from datetime import time
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import msgspec

from gtpd.config.values import Table, check_name, split_address


def parse_day_start(reset_time: str, timezone: str) -> time:
    """The local time at which a trading day begins, or raises ValueError."""
    match = re.fullmatch(r"([01][0-9]|2[0-3]):([0-5][0-9])", reset_time)
    if not match:
        raise ValueError(f"reset_time {reset_time!r} is not a time of the form HH:MM")
    try:
        return time(int(match[1]), int(match[2]), tzinfo=ZoneInfo(timezone))
    except (KeyError, ValueError, OSError):
        raise ValueError(f"timezone {timezone!r} is not a known zone, such as Europe/Rome") from None


def check_comp_id(key: str, value: str) -> None:
    if not re.fullmatch(r"[!-~]{1,64}", value):
        raise ValueError(f"{key} must be 1 to 64 printable ASCII characters without spaces")


class GatewayConfig(Table, frozen=True):
    name: str
    kind: Literal["drop-copy", "post-trade"]
    comp_id: str
    password_file: Path
    primary: str
    alternate: str | None = None
    secondary: str | None = None
    target_comp_id: str = "FGW"
    new_password_file: Path | None = None
    heartbeat_seconds: Annotated[int, msgspec.Meta(ge=1, le=3600)] = 30
    attempt_seconds: Annotated[float, msgspec.Meta(ge=0.05, le=60)] = 3.0
    timezone: str = "Europe/Rome"
    reset_time: str = "00:00"
    keep_days: Annotated[int, msgspec.Meta(ge=0, le=36500)] = 0
    reports_group: str | None = None

    def __post_init__(self) -> None:
        check_name(self.name)
        check_comp_id("comp_id", self.comp_id)
        check_comp_id("target_comp_id", self.target_comp_id)
        parse_day_start(self.reset_time, self.timezone)
        for step, address in self.addresses.items():
            try:
                split_address(address)
            except ValueError as error:
                raise ValueError(f"{step}: {error}") from None

    @property
    def addresses(self) -> dict[str, str]:
        """The steps of the ladder that are configured, in order."""
        steps = {"primary": self.primary, "alternate": self.alternate, "secondary": self.secondary}
        return {step: address for step, address in steps.items() if address is not None}
