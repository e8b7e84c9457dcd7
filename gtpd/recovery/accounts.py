"""What the exchange limits by CompID: the sessions at once, the pause between them, and the day's quota."""

from dataclasses import dataclass
from typing import Final

from gtpd.actors import Alarm
from gtpd.config import ChannelConfig
from gtpd.recovery.ladder import SECOND_NS
from gtpd.recovery.quota import Quotas

# The gateway delays logins that follow a disconnect within 100 ms. Its clock starts a moment after ours.
PAUSE_NS: Final = 110_000_000
WARN_AT: Final = 0.8
FIRST_BLOCK_NS: Final = 5 * SECOND_NS
LONGEST_BLOCK_NS: Final = 600 * SECOND_NS


def lane_name(channel: ChannelConfig, service: str) -> str:
    """Sessions of one lane never overlap. GTP has one lane a CompID; MITCH one a CompID and service."""
    return account_name(channel, service) if channel.dialect == "mitch" else f"gtp {channel.comp_id}"


def account_name(channel: ChannelConfig, service: str) -> str:
    return f"{'mitch' if channel.dialect == 'mitch' else 'gtp'} {channel.comp_id} {service}"


@dataclass
class Account:
    """One CompID's quota for one service, by gtpd's count and by the exchange's word."""

    quotas: Quotas
    name: str
    comp_id: str
    service: str
    login_limit: int = 0
    request_limit: int = 0
    _refusal: str = ""
    _blocked_until_ns: int = 0
    _block_ns: int = FIRST_BLOCK_NS

    @property
    def used(self) -> int:
        return self.quotas.used(self.name)

    @property
    def limit(self) -> int:
        return min(self.login_limit, self.request_limit)

    def spend(self) -> None:
        self.quotas.spend(self.name)

    def served(self) -> None:
        self._refusal = ""
        self._block_ns = FIRST_BLOCK_NS

    def refused(self, cause: str, now_ns: int, block: bool) -> None:
        """The exchange says that the quota is gone. It may be reset on request, so it is asked again, ever later."""
        self._refusal = cause
        if block:
            self._blocked_until_ns = now_ns + self._block_ns
            self._block_ns = min(2 * self._block_ns, LONGEST_BLOCK_NS)

    def obstacle(self, now_ns: int) -> str:
        """Why no session may start now, or ""."""
        if self.used >= self.limit:
            key = "daily_logins" if self.login_limit <= self.request_limit else "daily_requests"
            return (
                f"{self._label} has used all {self.limit} sessions of the day; if the exchange allows more, raise {key}"
            )
        return self._exchange_says if now_ns < self._blocked_until_ns else ""

    def alarm(self, now_ns: int) -> Alarm | None:
        if sentence := self.obstacle(now_ns) or (self._refusal and self._exchange_says):
            return Alarm("quota_exhausted", self.comp_id, sentence, "critical")
        if self.used >= WARN_AT * self.limit:
            return Alarm(
                "quota_low", self.comp_id, f"{self._label} has used {self.used} of {self.limit} sessions today"
            )
        return None

    def status(self) -> dict[str, int]:
        used = self.used
        return {"logins": used, "login_limit": self.login_limit, "requests": used, "request_limit": self.request_limit}

    @property
    def _label(self) -> str:
        return f"CompID {self.comp_id} ({self.service})"

    @property
    def _exchange_says(self) -> str:
        return f"{self._label}: the gateway {self._refusal}; ask the exchange to reset the quota"
