"""A channel as the scheduler sees it: its two services, each with gateways, a ladder and at most one open request."""

import logging
from dataclasses import dataclass, field
from typing import Final

from gtpd.actors import Alarm
from gtpd.config import ChannelConfig
from gtpd.recovery.accounts import Account
from gtpd.recovery.ladder import Ladder
from gtpd.recovery.messages import Answer, Delayed, Failed, Reason, Request
from gtpd.recovery.statuses import Outcome, Verdict

SERVICES: Final = ("replay", "recovery")
# One retry at once, and then the whole ladder.
MAX_BREAKS: Final = 7
# A replay whose gap a snapshot can also heal does not hold the channel up for so long.
MAX_BREAKS_BEFORE_SNAPSHOT: Final = 3
# What a service line without books must recover before it is live.
_MAIN_KINDS: Final = {"announcements": "announcements", "post-trade": "trades"}

log = logging.getLogger(__name__)


@dataclass
class Job:
    """An open request. Its counts die with it, so that one gap's trouble is not held against the next."""

    request: Request
    breaks: int = 0
    passed_over: int = 0
    delayed: bool = False


@dataclass(eq=False)
class Route:
    """One service of one channel, and what it makes of each session's outcome."""

    config: ChannelConfig
    service: str
    account: Account
    ladder: Ladder
    job: Job | None = None
    closed_id: int | None = None
    failure: Failed | None = None  # How the request `closed_id` ended, if badly.
    turn: int = 0  # The number of its last session, for fairness.
    cause: str = ""  # The last failure, as a sentence.
    refusals: dict[str, str] = field(default_factory=dict)  # By kind of request, until one is served.
    answers: list[Answer] = field(default_factory=list)  # For the worker.

    @property
    def addresses(self) -> tuple[str, ...]:
        return self.config.replay if self.service == "replay" else self.config.recovery

    @property
    def gateways_down(self) -> str:
        return f"no {self.service} gateway answers; last, {self.cause}"

    def judge(self, outcome: Outcome, gateway: str, now_ns: int) -> None:
        verdict, cause = outcome.verdict, f"{gateway} {outcome.cause}"
        if verdict is Verdict.NO_LOGIN:
            self.climb(cause)
        elif verdict is Verdict.LOGIN_LIMIT:
            self.account.refused(outcome.cause, now_ns, block=False)
            self.climb(cause)
            if self._snapshot_will_do:
                self.fail("quota", cause)
        elif self.job is None or verdict is Verdict.ABANDONED:
            pass
        elif verdict in (Verdict.BROKEN, Verdict.UNAVAILABLE):
            self._retry(self.job, cause, by_chance=verdict is Verdict.BROKEN)
        else:
            self.ladder.succeeded()
            self._conclude(self.job, outcome, cause, now_ns)

    def climb(self, cause: str) -> None:
        log.warning('channel "%s", %s: %s', self.config.name, self.service, cause)
        self.cause = cause
        self.ladder.failed()
        self.tell_if_delayed()

    def tell_if_delayed(self) -> None:
        if self.job and self.ladder.exhausted and not self.job.delayed:
            self.job.delayed = True
            self.answers.append(Delayed(self.job.request.id, self.gateways_down))

    def fail(self, reason: Reason, detail: str) -> None:
        if self.job is not None:
            log.warning('channel "%s", %s failed: %s', self.config.name, self.job.request.kind, detail)
            self.failure = Failed(self.job.request.id, reason, detail)
            self.answers.append(self.failure)
            self.closed_id, self.job = self.job.request.id, None

    def alarms(self) -> list[Alarm]:
        name = self.config.name
        alarms = [Alarm("request_refused", name, f'channel "{name}": {why}') for why in self.refusals.values()]
        if self.addresses and self.ladder.exhausted:
            sentence = f'channel "{name}": {self.gateways_down}; check the network, then contact the exchange'
            alarms.append(Alarm("gateways_down", name, sentence, "critical"))
        return alarms

    @property
    def _snapshot_will_do(self) -> bool:
        return self.service == "replay" and bool(self.config.recovery)

    def _conclude(self, job: Job, outcome: Outcome, cause: str, now_ns: int) -> None:
        """The gateway has given its last word on the request."""
        if outcome.verdict is Verdict.SERVED:
            self.account.served()
            self.refusals.pop(job.request.kind, None)
            self.closed_id, self.failure, self.job = job.request.id, None, None
        elif outcome.verdict is Verdict.OUT_OF_RANGE:
            self.fail("out_of_range", cause)
        elif outcome.verdict is Verdict.REQUEST_LIMIT:
            self.account.refused(outcome.cause, now_ns, block=True)
            self.fail("quota", cause)
        else:
            self._give_up(job, cause)

    def _retry(self, job: Job, cause: str, by_chance: bool) -> None:
        """A transfer's first break may be chance, and costs only the pause. Anything else climbs the ladder."""
        job.breaks += 1
        if by_chance and job.breaks == 1:
            log.warning('channel "%s", %s: %s; asking again', self.config.name, job.request.kind, cause)
            return
        if job.request.kind not in ("replay", _MAIN_KINDS.get(self.config.service, "books")):
            # The gateway may well serve books. They must not find the ladder spent, nor the other parts wait.
            self._give_up(job, cause)
            return
        self.climb(cause)
        if self._snapshot_will_do and (not by_chance or job.breaks >= MAX_BREAKS_BEFORE_SNAPSHOT):
            self.fail("refused", cause)
        elif job.breaks >= MAX_BREAKS:
            self._give_up(job, cause)

    def _give_up(self, job: Job, cause: str) -> None:
        self.refusals[job.request.kind] = f"its {job.request.kind} request was not served; {cause}"
        self.fail("refused", cause)
