"""Decides whose request goes to which gateway, and when. No socket and no clock."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Final

from msgspec.structs import replace

from gtpd.actors import Alarm
from gtpd.config import ChannelConfig
from gtpd.errors import GtpdError, InputError
from gtpd.recovery.accounts import PAUSE_NS, Account, account_name, lane_name
from gtpd.recovery.ladder import GATEWAY_NAMES, PRIMARY, SECOND_NS, Ladder
from gtpd.recovery.messages import Answer, Cancel, Question, Request, service_of
from gtpd.recovery.protocols import Script, script_for, unaskable
from gtpd.recovery.quota import Quotas
from gtpd.recovery.routes import SERVICES, Job, Route
from gtpd.recovery.session import Session

STALL_NS: Final = {"replay": 3 * SECOND_NS, "recovery": 5 * SECOND_NS}
MAX_PASSED_OVER: Final = 8
IDLE_NS: Final = SECOND_NS // 4
_RANKS: Final = {"replay": 1, "books": 2}


@dataclass
class _Call:
    session: Session
    route: Route
    gateway: int
    job: Job | None = None  # Set at the login: until then the attempt serves whatever its route has open.
    judged: bool = False


class Scheduler:
    """Its owner passes on the workers' questions and, after any event and by `next_ns`, calls `step`.

    It then gives each of `sessions` a connection, calls `hung_up` once it has closed the connection of a closed one,
    and delivers `take_answers()`.
    """

    def __init__(
        self,
        channels: Iterable[ChannelConfig],
        quotas: Quotas,
        now_ns: int,
        scripts: Callable[[ChannelConfig], Script] = script_for,
    ) -> None:
        self._quotas = quotas
        self._scripts = scripts
        self._routes: dict[tuple[str, str], Route] = {}
        self._accounts: dict[str, Account] = {}
        self._calls: dict[str, _Call] = {}
        # An actor that was killed may have hung up only a moment ago.
        self._first_free_ns = now_ns + PAUSE_NS
        self._free_ns: dict[str, int] = {}
        self._forced: dict[str, int] = {}
        self._last_gateway: dict[str, int] = {}
        self._turn = 0
        self.logins = 0
        self.configure(channels, now_ns)

    @property
    def sessions(self) -> dict[Session, str]:
        """Each session that has not been hung up, with its channel."""
        return {call.session: call.route.config.name for call in self._calls.values()}

    def configure(self, channels: Iterable[ChannelConfig], now_ns: int) -> None:
        """A channel whose gateways and login are unchanged keeps its requests and its place on the ladder."""
        old_routes, self._routes = self._routes, {}
        old_accounts, self._accounts = self._accounts, {}
        for channel in channels:
            for service in SERVICES:
                route = Route(channel, service, self._account(channel, service, old_accounts), Ladder())
                route.ladder = Ladder(len(route.addresses) or 2)
                old = old_routes.get((channel.name, service))
                if old and old.addresses == route.addresses and old.account is route.account:
                    route, old.config = old, channel
                elif self._forced.get(channel.name) in route.ladder.allowed:
                    route.ladder.force(self._forced[channel.name])
                self._routes[channel.name, service] = route
        for key, route in old_routes.items():
            if self._routes.get(key) is not route:
                self._drop(route, now_ns)

    def submit(self, question: Question, now_ns: int) -> None:
        """A channel that is unknown gets no answer: a reload is about to add it, and its worker asks again."""
        if isinstance(question, Cancel):
            for route in self._routes_of(question.channel):
                if route.job and route.job.request.id == question.id:
                    self._drop(route, now_ns)
        elif found := self._routes.get((question.channel, service_of(question))):
            self._open(found, question, now_ns)

    def forget(self, channel: str, now_ns: int) -> None:
        """The worker is gone, or has missed answers: whatever it asks next is served afresh."""
        for route in self._routes_of(channel):
            self._drop(route, now_ns)
            route.closed_id = None
            route.answers.clear()

    def force(self, channel: str, use: str, now_ns: int) -> None:
        """`use` is "primary", "secondary" or "auto". A session on a gateway that is forced off is abandoned."""
        routes = self._routes_of(channel)
        if not routes or use not in (*GATEWAY_NAMES, "auto"):
            raise InputError(f'cannot move channel "{channel}" to gateway "{use}": one of the two is unknown')
        gateway = None if use == "auto" else GATEWAY_NAMES.index(use)
        for route in routes:
            if gateway is not None and gateway >= route.ladder.gateways:
                raise GtpdError(f'channel "{channel}" has no secondary {route.service} gateway; try --only line')
        self._forced.pop(channel, None)
        if gateway is not None:
            self._forced[channel] = self._last_gateway[channel] = gateway
        for route in routes:
            route.ladder.force(gateway)
        for call in self._calls.values():
            if call.route in routes and call.gateway not in call.route.ladder.allowed:
                call.session.abandon(now_ns)

    def step(self, now_ns: int) -> None:
        for call in self._calls.values():
            call.session.tick(now_ns)
            self._collect(call, now_ns)
        waiting: dict[str, list[Route]] = {}
        for route in self._routes.values():
            if route.job and (lane := lane_name(route.config, route.service)) not in self._calls:
                if obstacle := route.account.obstacle(now_ns):
                    route.fail("quota", obstacle)
                elif now_ns >= self._ready_ns(route):
                    waiting.setdefault(lane, []).append(route)
        for lane, routes in waiting.items():
            self._call(lane, routes, now_ns)

    def hung_up(self, session: Session, now_ns: int) -> None:
        """The connection has really been closed, at `now_ns`: the pause starts."""
        lane = next(lane for lane, call in self._calls.items() if call.session is session)
        self._collect(self._calls.pop(lane), now_ns)
        self._free_ns[lane] = now_ns + PAUSE_NS

    def next_ns(self, now_ns: int) -> int:
        """When `step` is next due if nothing happens."""
        times = [now_ns + IDLE_NS, *(call.session.deadline_ns for call in self._calls.values())]
        for route in self._routes.values():
            if route.job and lane_name(route.config, route.service) not in self._calls:
                times.append(self._ready_ns(route))
        return min(times)

    def take_answers(self) -> list[tuple[str, Answer]]:
        answers: list[tuple[str, Answer]] = []
        for (channel, _), route in self._routes.items():
            while route.answers:
                answers.append((channel, route.answers.pop(0)))
        return answers

    def status(self) -> dict[str, Any]:
        channels: dict[str, Any] = {}
        for (name, service), route in self._routes.items():
            gateway = GATEWAY_NAMES[self._last_gateway.get(name, PRIMARY)]
            entry = channels.setdefault(name, {"gateway": gateway, "quota": {}})
            if route.addresses:
                entry["quota"][service] = route.account.status()
        return {"channels": channels}

    def alarms(self, now_ns: int) -> list[Alarm]:
        alarms = [alarm for route in self._routes.values() for alarm in route.alarms()]
        alarms += filter(None, (account.alarm(now_ns) for account in self._accounts.values()))
        if trouble := self._quotas.trouble:
            alarms.append(Alarm("quota_store", "recovery", trouble))
        return alarms

    def _account(self, channel: ChannelConfig, service: str, old: dict[str, Account]) -> Account:
        """Where channels of one CompID disagree about its limits, the lowest holds."""
        name = account_name(channel, service)
        if name not in self._accounts:
            account = self._accounts[name] = old.get(name) or Account(self._quotas, name, channel.comp_id, service)
            account.login_limit, account.request_limit = channel.daily_logins, channel.daily_requests
        account = self._accounts[name]
        account.login_limit = min(account.login_limit, channel.daily_logins)
        account.request_limit = min(account.request_limit, channel.daily_requests)
        return account

    def _routes_of(self, channel: str) -> list[Route]:
        return [self._routes[channel, service] for service in SERVICES if (channel, service) in self._routes]

    def _ready_ns(self, route: Route) -> int:
        return max(route.ladder.due_ns, self._free_ns.get(lane_name(route.config, route.service), self._first_free_ns))

    def _open(self, route: Route, request: Request, now_ns: int) -> None:
        if request.id == route.closed_id:
            if route.failure:
                route.answers.append(route.failure)
            return
        seen = request.group.upper() if len(request.group) == 1 and "!" <= request.group <= "~" else ""
        request = replace(request, group=route.config.group or seen)
        if route.job is None or route.job.request.id != request.id:
            self._drop(route, now_ns)
            route.job = Job(request)
        route.job.request = request
        if not route.addresses:
            route.fail("refused", f"the channel has no {route.service} gateway")
        elif why := unaskable(route.config, request):
            self._abandon(route, now_ns)
            route.fail("refused", why)
        else:
            route.tell_if_delayed()

    def _abandon(self, route: Route, now_ns: int) -> None:
        """An attempt that has not logged in runs on: were it cut short each time, the ladder would never be climbed."""
        for call in self._calls.values():
            if call.route is route and call.job:
                call.session.abandon(now_ns)

    def _drop(self, route: Route, now_ns: int) -> None:
        self._abandon(route, now_ns)
        route.job = None

    def _call(self, lane: str, routes: list[Route], now_ns: int) -> None:
        route, job = _choose(routes)
        self._turn = route.turn = self._turn + 1
        gateway = route.ladder.begin(now_ns)
        try:
            script = self._scripts(route.config)
        except GtpdError as error:
            route.climb(f"the login could not be made: {error}")
            return

        def logged_in() -> Request | None:
            self.logins += 1
            route.account.spend()
            self._last_gateway[route.config.name] = gateway
            call.job = route.job
            return route.job.request if route.job else None

        # A gateway that is merely slow to build a large answer gets longer each time.
        stall_ns = STALL_NS[route.service] << min(job.breaks, 2)
        session = Session(script, route.addresses[gateway], job.request, now_ns, stall_ns, logged_in)
        call = self._calls[lane] = _Call(session, route, gateway)

    def _collect(self, call: _Call, now_ns: int) -> None:
        route, outcome, answers = call.route, call.session.outcome, call.session.take_answers()
        if call.job is not None and call.job is not route.job:
            return
        route.answers += answers
        if outcome and not call.judged:
            call.judged = True
            route.judge(outcome, f"the {GATEWAY_NAMES[call.gateway]} gateway {call.session.address}", now_ns)


def _choose(routes: list[Route]) -> tuple[Route, Job]:
    """Replays, then books, then the rest; among equals, the channel served longest ago. Nothing waits for ever."""
    waiting = [(route, route.job) for route in routes if route.job]

    def precedence(entry: tuple[Route, Job]) -> tuple[int, int]:
        route, job = entry
        return 0 if job.passed_over >= MAX_PASSED_OVER else _RANKS.get(job.request.kind, 3), route.turn

    chosen = min(waiting, key=precedence)
    for _, job in waiting:
        job.passed_over = 0 if job is chosen[1] else job.passed_over + 1
    return chosen
