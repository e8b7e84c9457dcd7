"""What FIX and Native sessions share: the ladder, the trading day, and writing to disk before the wire.

A core has no socket and reads only the clock it is given. Its driver reports what happened with `connected`,
`received`, `lost` and `tick`, then calls `flush` and carries out the actions. Nothing leaves `flush` that the store
has not made durable, so the gateway never hears of a message that a crash could lose.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import datetime, timedelta
from enum import Enum, auto
from typing import Any, Final, Generic, Protocol, TypeVar

import msgspec

from gtpd.config.gateways import parse_day_start
from gtpd.errors import InputError
from gtpd.gateways.counters import COUNTERS
from gtpd.gateways.errors import Garbled, NotLoggedOn, StoreError
from gtpd.gateways.events import Action, Close, Connect, Disconnected, Entry, Event, Kind, LoggedOn, Notice, Send
from gtpd.gateways.route import Route
from gtpd.gateways.settings import Settings, read_password
from gtpd.gateways.store import Store
from gtpd.recovery.ladder import SECOND_NS

LOGOUT_WAIT_NS: Final = 2 * SECOND_NS
CURSOR_SAVE_NS: Final = SECOND_NS // 4


class Clock(Protocol):
    """The `time` module is one."""

    def monotonic_ns(self) -> int: ...

    def time_ns(self) -> int: ...


class Phase(Enum):
    WAITING = auto()
    CONNECTING = auto()
    LOGGING_ON = auto()
    LOGGED_ON = auto()
    LOGGING_OUT = auto()


class Durable(msgspec.Struct):
    """What a restart needs besides the journal. All but `changed_password` lasts one trading day."""

    day: str = ""
    gateway: str = "primary"
    changed_password: str = ""
    """A salted hash of the new password that the gateway has accepted."""


D = TypeVar("D", bound=Durable)


class Core(ABC, Generic[D]):
    def __init__(self, settings: Settings, store: Store, clock: Clock, durable: type[D], password_length: int) -> None:
        self.store = store
        self.clock = clock
        self.counters = dict.fromkeys(COUNTERS, 0)
        self.problems: dict[str, str] = {}
        self.phase = Phase.WAITING
        self.stopping = False
        self._secrets = (settings.password, settings.new_password)
        self._password_length = password_length
        self._day_start = parse_day_start(settings.reset_time, settings.timezone)
        self._durable_type = durable
        self.durable = self._load()
        self._passwords = self._read_passwords()
        self.route = Route(settings.steps, int(settings.attempt_seconds * SECOND_NS), self.durable.gateway)
        self.gateway = self.route.target
        self.detail = ""
        self._link = self._links = 0
        self._deadline_ns = self._cursor_due_ns = self.sent_ns = self.heard_ns = 0
        self._actions: list[Action] = []
        self._events: list[tuple[int, Event]] = []

    # What each protocol supplies.

    @abstractmethod
    def _send_logon(self) -> None: ...

    @abstractmethod
    def _send_logout(self, reason: str) -> None: ...

    @abstractmethod
    def _receive(self, data: bytes) -> None: ...

    @abstractmethod
    def _keep_alive(self, now_ns: int) -> None: ...

    @abstractmethod
    def _forget_connection(self) -> None: ...

    @property
    @abstractmethod
    def recovering(self) -> bool: ...

    # What the driver calls.

    def connected(self, link: int) -> None:
        if link == self._link:
            self.phase = Phase.LOGGING_ON
            self._send_logon()

    def received(self, link: int, data: bytes) -> None:
        if link == self._link:
            self._guarded(lambda: self._receive(data), self.drop)

    def lost(self, link: int, reason: str) -> None:
        if link == self._link:
            self.drop(f"{reason} before answering the logon" if self.phase is Phase.LOGGING_ON else reason)

    def tick(self) -> None:
        now_ns = self.clock.monotonic_ns()
        if self.phase is Phase.LOGGED_ON:
            if self._today() > self.durable.day:
                self.log_out("End of day")
            else:
                self._keep_alive(now_ns)
        elif self.phase is not Phase.WAITING and now_ns >= self._deadline_ns:
            self.drop("no answer in time")
        if self.phase is Phase.WAITING and not self.stopping and now_ns >= self.route.due_ns:
            self._dial(now_ns)

    def flush(self) -> tuple[list[Action], list[tuple[int, Event]]]:
        """Commits, and returns what may now be done and told. If the commit fails, none of it happened.

        Each event comes with the number of the journal entry that it follows.
        """
        now_ns = self.clock.monotonic_ns()
        with_cursor = self.stopping or now_ns >= self._cursor_due_ns
        if with_cursor:
            self._cursor_due_ns = now_ns + CURSOR_SAVE_NS
        try:
            added = self.store.commit(msgspec.json.encode(self.durable), with_cursor and "store" not in self.problems)
        except StoreError as error:
            self._store_failed(error)
        else:
            self.counters["reports"] += added
            if added or self.state == "live":
                self.problems.pop("store", None)
        output, self._actions, self._events = (self._actions, self._events), [], []
        return output

    def force(self, use: str) -> None:
        """Keeps to the primary site, to the secondary site, or (`auto`) to the ladder."""
        if use == self.route.forced:
            return
        self.route.force(use, self.gateway if self.phase is Phase.LOGGED_ON else self.durable.gateway)
        self.problems.pop("unreachable", None)
        if self.phase is not Phase.LOGGED_ON or not self.route.allows(self.gateway):
            self.log_out("Failover")

    def stop(self) -> None:
        self.stopping = True
        self.log_out("Stopping")

    @property
    def state(self) -> str:
        if self.phase is Phase.LOGGED_ON:
            return "recovering" if self.recovering else "live"
        if self.phase is Phase.LOGGING_OUT:
            return "closing"
        return "down" if self.stopping or self.problems.keys() & {"unreachable", "refused", "store"} else "connecting"

    def status(self) -> dict[str, Any]:
        gateway = self.gateway if self.phase is Phase.LOGGED_ON else self.route.target
        return {
            "state": self.state,
            "gateway": gateway,
            "address": self.route.addresses[gateway],
            "forced": self.route.forced,
            "day": self.durable.day,
            "last_report": self.store.last,
            "detail": self.detail,
        } | self.counters

    # What the protocols call.

    def open_link(self, address: str) -> int:
        self._links += 1
        self._actions.append(Connect(self._links, address))
        return self._links

    def act(self, action: Send | Close) -> None:
        self._actions.append(action)

    def write(self, data: bytes) -> None:
        self._actions.append(Send(self._link, data))
        self.sent_ns = self.clock.monotonic_ns()

    def tell(self, event: Event) -> None:
        self._events.append((self.store.next_number - 1, event))

    def problem(self, code: str, text: str) -> None:
        """Tells of a condition that lasts, once."""
        if self.problems.get(code) != text:
            self.problems[code] = text
            self.tell(Notice(code, text))

    def journal(
        self, kind: Kind, data: bytes, key: bytes | None = None, request: bytes | None = None, repeat: bool = False
    ) -> None:
        store = self.store
        store.append(Entry(store.next_number, kind, self.clock.time_ns(), self.gateway, data, request, repeat, key))

    def log_out(self, reason: str) -> None:
        if self.phase is Phase.LOGGED_ON:
            self._send_logout(reason)
            self.phase = Phase.LOGGING_OUT
            self._deadline_ns = self.clock.monotonic_ns() + LOGOUT_WAIT_NS
            self.detail = f"logged out: {reason.lower()}"
        elif self.phase is not Phase.LOGGING_OUT:
            self._hang_up()

    def drop(self, reason: str) -> None:
        """Ends the connection. An attempt that ends before the logon reply is a failure on the ladder."""
        if self.phase is not Phase.LOGGING_OUT:
            self.detail = f"{self.gateway} gateway {self.route.addresses[self.gateway]}: {reason}"
        if self.phase is Phase.LOGGED_ON:
            self.counters["disconnects"] += 1
        elif self.phase is not Phase.LOGGING_OUT:
            self.route.failed()
        self.tell(Disconnected(self.detail))
        self._hang_up()
        if self.route.exhausted:
            self.problem("unreachable", "no gateway accepts the logon; check the CompID, password and network")

    def _logged_on(self, password_changed: bool = True) -> None:
        self.phase = Phase.LOGGED_ON
        self.route.succeeded()
        self.counters["logons"] += 1
        self.counters["failovers"] += self.gateway != self.durable.gateway
        self.durable.gateway = self.gateway
        self.detail = ""
        for code in ("unreachable", "refused", "password"):
            self.problems.pop(code, None)
        self.tell(LoggedOn(self.gateway))
        if password_changed and (new := self._passwords[1]):
            self._passwords = (new, None)
            self.durable.changed_password = self._hash(new)

    def _require_logon(self) -> None:
        if self.phase is not Phase.LOGGED_ON:
            raise NotLoggedOn(f"the message was not sent: the session is {self.state}")

    def _guarded(self, work: Callable[[], None], drop: Callable[[str], None]) -> None:
        try:
            work()
        except Garbled as error:
            self.counters["garbled"] += 1
            self.tell(Notice("protocol", str(error)))
            drop(str(error))

    def _hang_up(self) -> None:
        if self._link:
            self.act(Close(self._link))
        self._link = 0
        self.phase = Phase.WAITING
        self._forget_connection()

    def _dial(self, now_ns: int) -> None:
        if (today := self._today()) > self.durable.day:
            self.durable = self._durable_type(day=today, changed_password=self.durable.changed_password)
            self.store.forget_day()
            self.route.start_from("primary")
        self.gateway = self.route.begin(now_ns)
        try:
            self._passwords = self._read_passwords()
        except InputError as error:
            self.detail = str(error)
            self.problem("refused", self.detail)
            return
        self.phase = Phase.CONNECTING
        self._deadline_ns = now_ns + self.route.attempt_ns
        self._link = self.open_link(self.route.addresses[self.gateway])

    def _read_passwords(self) -> tuple[str, str | None]:
        """The password to log on with, and the one to change it to."""
        old, new = (read_password(secret, self._password_length) if secret else "" for secret in self._secrets)
        if new and self._hash(new) == self.durable.changed_password:
            return new, None
        return old, new if new and new != old else None

    def _hash(self, password: str) -> str:
        return hashlib.pbkdf2_hmac("sha256", password.encode(), self.store.id.encode(), 50_000).hex()

    def _today(self) -> str:
        start = self._day_start
        local = datetime.fromtimestamp(self.clock.time_ns() // SECOND_NS, start.tzinfo)
        return (local - timedelta(hours=start.hour, minutes=start.minute)).date().isoformat()

    def _load(self) -> D:
        try:
            return msgspec.json.decode(self.store.state or b"{}", type=self._durable_type)
        except msgspec.DecodeError as error:
            raise StoreError(f"the session store {self.store.path} is damaged ({error}); move it away") from None

    def _store_failed(self, error: StoreError) -> None:
        """Goes back to what is on disk and hangs up, so that the gateway keeps what could not be journalled."""
        established = self.phase in (Phase.LOGGED_ON, Phase.LOGGING_OUT)
        self._hang_up()
        self.store.discard()
        self._actions = [action for action in self._actions if isinstance(action, Close)]
        self._events = [(self.store.last, Disconnected(str(error)))] if established else []
        self.durable = self._load()
        self.counters["store_failures"] += 1
        self.detail = str(error)
        self.problem("store", self.detail)
