"""Decides how each gap is healed: by replay, by snapshot, or not at all. It does no I/O and is told the time."""

import logging

from gtpd.channel.snapshots import Snapshots, recoverable
from gtpd.channel.transfer import Backoff, Transfer
from gtpd.config import ChannelConfig
from gtpd.engine.engine import Engine
from gtpd.engine.repair import Repair
from gtpd.errors import GtpdError
from gtpd.recovery.messages import Answer, Cancel, Data, Delayed, Failed, Question, Started
from gtpd.shm.format import Fault, Part, State

log = logging.getLogger(__name__)

# With no gateway to ask, a gap that is given up is for ever, so a late line gets this much longer to fill it.
LAST_CHANCE_NS = 250_000_000
# The share of the replay cache that is counted on: its oldest messages go while a request is on its way.
USABLE_CACHE = 0.9
SELF_CONTAINED = ("indices", "analytics")


class Healer:
    def __init__(self, engine: Engine, config: ChannelConfig) -> None:
        self._config = config
        self._segment = engine.segment
        self._recovers = recoverable(config)
        self._repair = Repair(engine, self._recovers)
        self._repair.set_healing(self._recovers or bool(config.replay))
        self._cancels: list[Question] = []
        self._joining = True
        self._unanswered = False  # Whether a replay has found no gateway, and none has answered since.
        self._begin_epoch()

    @property
    def busy(self) -> bool:
        """Whether `step` has a timer running, and should be called every few milliseconds."""
        waiting = self._replay is not None or self._repair.next_seq < self._repair.high
        return waiting or (self._recovers and self._snapshots.transfer is not None)

    @property
    def problem(self) -> str:
        """Why the last attempt to heal did not work, if it did not."""
        return self._snapshots.problem or self._replay_problem

    @property
    def awaited_parts(self) -> Part:
        """The stale parts that recovery is expected to bring. The others stay stale for the epoch."""
        return self._snapshots.awaited_parts if self._recovers else Part(0)

    def resync(self) -> None:
        if not self._recovers:
            needs = "recovery and segments" if self._config.dialect == "mitch" else "recovery"
            reason = "its service has none" if self._config.service in SELF_CONTAINED else f"set {needs}"
            raise GtpdError(f'channel "{self._config.name}" has no recovery service to resynchronise from; {reason}')
        self._follow_epoch()
        self._snapshots.resync()

    def step(self, now_ns: int) -> list[Question]:
        """What to send to the recovery actor now."""
        self._follow_epoch()
        if self._segment.state is State.LIVE:
            self._joining = self._unanswered = False
        self._heal_gaps(now_ns)
        if self._config.service in SELF_CONTAINED and self._config.replay:
            # No book depends on what was lost. Readers see what is stale field by field.
            self._repair.forgive(Fault.GAP)
        questions, self._cancels = self._cancels, []
        questions += self._replay.due(now_ns) if self._replay else []
        questions += self._snapshots.step(now_ns) if self._recovers else []
        self._repair.set_healing(self._is_healing(now_ns))
        return questions

    def answer(self, message: Answer, now_ns: int) -> None:
        self._follow_epoch()
        self._unanswered &= not isinstance(message, Started)
        if self._replay and message.id == self._replay.request.id:
            self._replay_answer(self._replay, message, now_ns)
        else:
            self._snapshots.answer(message, now_ns)

    def _begin_epoch(self) -> None:
        self._epoch = self._segment["epoch"]
        self._snapshots = Snapshots(self._repair, self._segment, self._config)
        self._replay: Transfer | None = None
        self._replay_pause = Backoff()
        self._replay_problem = ""
        self._stuck: tuple[int, int] | None = None

    def _follow_epoch(self) -> None:
        """An answer to a request of the old epoch must not reach the new one."""
        if self._segment["epoch"] != self._epoch:
            log.warning('channel "%s": sequence numbers began again; all state is dropped', self._config.name)
            open_now = filter(None, (self._replay, self._snapshots.transfer))
            self._cancels += [Cancel(self._config.name, transfer.request.id) for transfer in open_now]
            self._joining = False
            self._segment["trades_from"] = 0
            self._begin_epoch()

    def _heal_gaps(self, now: int) -> None:
        while missing := self._repair.missing():
            first, count = missing
            end = self._end_of_the_unhealable(first, first + count, now)
            if end == first:
                self._ask_for_replay(first, count, now)
                return
            self._drop_replay()
            self._give_up(first, end)
        self._stuck = None
        if self._replay and not self._replay.starts:
            self._drop_replay()

    def _end_of_the_unhealable(self, first: int, end: int, now: int) -> int:
        """How far to give up. `first` means not at all."""
        oldest_cached = self._repair.high - self._config.replay_cache
        if self._recovers:
            replayable = self._config.replay and first >= oldest_cached and not (self._joining and first == 1)
            stalled = self._replay is not None and self._replay.delayed
            return first if replayable and not stalled and not self._snapshots.books_are_coming(now) else end
        if self._config.replay:
            usable = self._repair.high - int(self._config.replay_cache * USABLE_CACHE)
            return first if first >= oldest_cached else min(end, usable)
        if self._stuck is None or first >= self._stuck[0]:
            self._stuck = (end, now)
        return min(end, self._stuck[0]) if now >= self._stuck[1] + LAST_CHANCE_NS else first

    def _give_up(self, first: int, end: int) -> None:
        if self._joining and first == 1:
            log.info('channel "%s": joined late, at message %d', self._config.name, end)
        else:
            log.warning('channel "%s": gave up the gap from message %d to %d', self._config.name, first, end - 1)
        self._joining = False
        self._repair.give_up(end)

    def _ask_for_replay(self, first: int, count: int, now: int) -> None:
        if self._replay:
            if not self._replay.starts:
                self._replay.change(first, count)
        elif self._config.replay and self._replay_pause.allows(now):
            self._replay = Transfer.open(
                self._segment, channel=self._config.name, kind="replay", first=first, count=count
            )

    def _drop_replay(self) -> None:
        if self._replay:
            self._cancels.append(Cancel(self._config.name, self._replay.request.id))
            self._replay = None

    def _replay_answer(self, replay: Transfer, answer: Answer, now: int) -> None:
        if isinstance(answer, Started):
            replay.start(answer.sequence)
            self._replay_problem = ""
        elif isinstance(answer, Delayed):
            replay.delayed = self._replay_problem = answer.reason
            self._unanswered = True
        elif isinstance(answer, Failed):
            self._replay_failed(replay, answer.detail or answer.reason, answer.reason == "out_of_range", now)
        elif isinstance(answer, Data):
            if not self._repair.replay(answer.units):
                self._replay_failed(replay, "the answer is malformed", False, now)
        elif self._repair.next_seq <= replay.sequence and not self._repair.loading and self._repair.missing():
            self._replay_failed(replay, "the answer did not hold the missing messages", False, now)
        else:
            self._replay = None
            self._repair.count(replays=1)

    def _replay_failed(self, replay: Transfer, cause: str, final: bool, now: int) -> None:
        self._replay_problem = f"the replay from message {replay.request.first} failed: {cause}"
        log.warning('channel "%s": %s', self._config.name, self._replay_problem)
        self._drop_replay()
        end = replay.request.first + replay.request.count
        if not (self._recovers or final):
            self._replay_pause.spend(now)
        elif self._repair.next_seq < end:
            self._give_up(self._repair.next_seq, end)

    def _is_healing(self, now: int) -> bool:
        """Whether being out of `live` is `recovering`, or `stale`."""
        transfer = self._snapshots.transfer
        if self._segment.faults & Fault.STATE_BYTES or self._unanswered:
            return False
        if self._segment.faults or self._repair.loading:
            wanted = transfer is not None and (transfer.request.kind == "books" or not self._snapshots.wants_books)
            return wanted and transfer is not None and not transfer.delayed
        if self._replay:
            return not self._replay.delayed
        return self._recovers or (bool(self._config.replay) and self._replay_pause.allows(now))
