"""What the gateways remember about their members: sessions, pauses, quotas, and every rule that was broken."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

PRIMARY, SECONDARY = "primary", "secondary"
REPLAY, RECOVERY, LITE = "replay", "recovery", "lite"
_DAY_NS = 86_400 * 10**9
_MAX_STRIKES = 8


@dataclass
class Rules:
    """The exchange's published limits. Lower them to reach one quickly."""

    daily_logins: int = 3000
    daily_requests: int = 3000
    queued_requests: int = 10
    replay_cache: int = 65_000
    pause_ns: int = 100_000_000
    idle_ns: int = 5 * 10**9
    addresses: tuple[str, ...] = ()  # Where members may connect from; empty allows any.


class Breach(NamedTuple):
    """A member broke a rule: concurrent, pause, quota, idle, queue, standby, credentials or protocol."""

    rule: str
    comp_id: str
    time_ns: int
    detail: str


class Served(NamedTuple):
    """One request and the status it got."""

    time_ns: int
    gateway: str
    channel: str
    kind: str
    first: int
    count: int  # type: ignore[assignment]
    status: str


class Ledger:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.breaches: list[Breach] = []
        self.served: list[Served] = []
        self.logins: Counter[tuple[str, str]] = Counter()  # Today's, by CompID and service.
        self.requests: Counter[tuple[str, str]] = Counter()
        self.primary_failed = False  # The secondary serves only once this is set.
        self.slack_ns = 0  # How late a real server may have noticed a disconnect; the member gets the benefit.
        self._day = -1
        self._seats: set[tuple[str, str]] = set()
        self._left_ns: dict[tuple[str, str], int] = {}
        self._strikes: Counter[str] = Counter()

    def breach(self, rule: str, comp_id: str, now_ns: int, detail: str) -> None:
        self.breaches.append(Breach(rule, comp_id, now_ns, detail))

    def spend(self, counts: Counter[tuple[str, str]], limit: int, account: tuple[str, str], now_ns: int) -> bool:
        """Count one login or request against today's quota; False if that is used up."""
        if now_ns // _DAY_NS != self._day:
            self._day = now_ns // _DAY_NS
            self.logins.clear()
            self.requests.clear()
        counts[account] += 1
        if counts[account] > limit:
            self.breach("quota", account[0], now_ns, f"number {counts[account]} on {account[1]}, of {limit} a day")
        return counts[account] <= limit

    def take_seat(self, seat: tuple[str, str], now_ns: int) -> bool:
        if seat in self._seats:
            self.breach("concurrent", seat[0], now_ns, "a login while another session is open")
            return False
        self._seats.add(seat)
        return True

    def leave_seat(self, seat: tuple[str, str], now_ns: int) -> None:
        self._seats.discard(seat)
        self._left_ns[seat] = now_ns - self.slack_ns

    def login_delay_ns(self, seat: tuple[str, str], now_ns: int) -> int:
        """A login too soon after a disconnect is delayed, twice as long each time in a row."""
        comp_id, left_ns = seat[0], self._left_ns.get(seat)
        if left_ns is None or now_ns - left_ns >= self.rules.pause_ns:
            self._strikes[comp_id] = 0
            return 0
        self.breach("pause", comp_id, now_ns, f"a login {(now_ns - left_ns) / 1e6:.1f} ms after a disconnect")
        self._strikes[comp_id] = min(self._strikes[comp_id] + 1, _MAX_STRIKES)
        return self.rules.pause_ns << self._strikes[comp_id] - 1
