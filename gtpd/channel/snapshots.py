"""Asks the recovery service for what is stale: the books first, then the rest of the state, part by part."""

import logging
import math
from collections import defaultdict

from gtpd.channel.transfer import Backoff, Transfer
from gtpd.config import ChannelConfig
from gtpd.engine.repair import Repair
from gtpd.engine.services import BOOK_SERVICES, PARTS
from gtpd.recovery.messages import Answer, Cancel, Data, Delayed, Failed, Question, Started
from gtpd.shm.format import Fault, Part, State
from gtpd.shm.segment import Segment

log = logging.getLogger(__name__)

RECOVERABLE = Part.DIRECTORY | Part.STATUS | Part.STATISTICS | Part.SYSTEM_EVENT | Part.TRADES | Part.ANNOUNCEMENTS
HISTORIES = Part.TRADES | Part.ANNOUNCEMENTS
# No line lags its gateway by this much; a snapshot that claims so would make every real message look old.
FARTHEST_AHEAD = 10_000_000
# Of each kind. A loss costs up to six requests, so losses that went on for minutes would use up a day's quota.
PROMPT_REQUESTS = 100
# Symbols and descriptions are only in the recovery service's directory. It is asked for once the day has begun.
DIRECTORY_DELAY_NS = 60_000_000_000


def recoverable(config: ChannelConfig) -> bool:
    if config.dialect == "mitch":
        return bool(config.recovery and config.segments)
    return bool(config.recovery and PARTS[config.service] & RECOVERABLE)


class Snapshots:
    """Lives for one epoch. The segment may begin with the `Legacy` of an earlier worker."""

    def __init__(self, repair: Repair, segment: Segment, config: ChannelConfig) -> None:
        self.transfer: Transfer | None = None
        self.problem = ""
        self._repair, self._segment, self._config = repair, segment, config
        self._mitch = config.dialect == "mitch"
        self._has_books = config.service in BOOK_SERVICES
        self._parts = Part(0) if self._mitch else PARTS[config.service] & RECOVERABLE
        self._trades_from = segment["trades_from"]
        self._lost_for_good = segment.stale_parts & Part.TRADES
        self._history_from = 0
        self._refresh = Part(0)
        self._directory_due: float | None = None
        self._pauses: defaultdict[str, Backoff] = defaultdict(Backoff)
        self._rations: defaultdict[str, Backoff] = defaultdict(lambda: Backoff(PROMPT_REQUESTS))
        self._pause_applies = False
        self._segments_loaded: list[str] = []
        self._high_when_asked = self._lost_when_asked = 0
        self._cancels: list[Question] = []

    @property
    def wants_books(self) -> bool:
        return self._has_books and bool(self._segment.faults & ~Fault.STATE_BYTES or self._repair.loading)

    @property
    def awaited_parts(self) -> Part:
        """The stale parts that a request can still make whole."""
        parts = Part.STATUS if self._mitch else self._parts & ~self._lost_for_good
        if self._repair.forgotten_through and self._trades_are_forgotten():
            parts &= ~Part.TRADES
        return self._segment.stale_parts & parts

    def books_are_coming(self, now: int) -> bool:
        return self._asking_for_books() or (self.wants_books and self._may_ask_for_books(now))

    def resync(self) -> None:
        self._pauses.clear()
        self._rations.clear()
        self._refresh = self._parts & ~Part.TRADES
        if self._has_books:
            self._repair.fault(Fault.RESYNC)

    def step(self, now: int) -> list[Question]:
        if lost := self._repair.take_first_lost():
            self._history_from = min(self._history_from or lost, lost)
        if self._segment.state is State.LIVE:
            self._pause_applies = False
            self._check_legacy()
        self._plan_directory(now)
        if self.wants_books and not self._asking_for_books() and self._may_ask_for_books(now):
            self._ask_for_books(now)
        elif self.transfer is None:
            self._ask_for_a_part(now)
        questions, self._cancels = self._cancels, []
        return questions + (self.transfer.due(now) if self.transfer else [])

    def answer(self, answer: Answer, now: int) -> None:
        transfer = self.transfer
        if transfer is None or answer.id != transfer.request.id:
            return
        if isinstance(answer, Started):
            self._start(transfer, answer.sequence, now)
        elif isinstance(answer, Delayed):
            transfer.delayed = self.problem = answer.reason
            self._repair.abandon_books()
        elif isinstance(answer, Failed):
            self._fail(transfer, answer.detail or answer.reason, now)
        elif not transfer.is_in_order(answer) or (self._asking_for_books() and not self._repair.loading):
            self._fail(transfer, "part of the answer went missing", now)
        elif isinstance(answer, Data):
            self._take(transfer, answer.units, now)
        elif not self._asking_for_books():
            self._finish_part(transfer)
        elif not self._refuse_if_far_ahead(transfer, self._repair.highest_book_seq, now):
            self._finish_books(transfer)

    def _plan_directory(self, now: int) -> None:
        if self._segment.stale_parts & Part.DIRECTORY:
            self._directory_due = math.inf
        elif self._directory_due is None and self._repair.next_seq > 1:
            self._directory_due = now + DIRECTORY_DELAY_NS
        elif self._directory_due is not None and now >= self._directory_due:
            self._directory_due = math.inf
            self._refresh |= Part.DIRECTORY

    def _asking_for_books(self) -> bool:
        return self.transfer is not None and self.transfer.request.kind == "books"

    def _pause_for_books(self) -> Backoff:
        """What may recur for ever must not eat the quota. A first try after a gap or a resync is allowed far more."""
        first_try = not self._pause_applies and self._segment.faults & (Fault.GAP | Fault.RESYNC)
        return self._rations["books"] if first_try else self._pauses["books"]

    def _may_ask_for_books(self, now: int) -> bool:
        return self._pause_for_books().allows(now)

    def _stale_parts(self) -> Part:
        hopeless = Part(0) if self._history_from else self._lost_for_good
        return (self._segment.stale_parts | self._refresh) & self._parts & ~hopeless

    def _open(self, kind: str, first: int = 0, segment: str = "") -> None:
        if self.transfer:
            self._cancels.append(Cancel(self._config.name, self.transfer.request.id))
        self.transfer = Transfer.open(self._segment, channel=self._config.name, kind=kind, first=first, segment=segment)

    def _ask_for_books(self, now: int) -> None:
        self._pause_for_books().spend(now)
        self._pause_applies = True
        self._high_when_asked = self._repair.high
        self._open("books", segment=self._config.segments[0] if self._mitch else "")

    def _ask_for_a_part(self, now: int) -> None:
        for part in self._stale_parts():
            kind = str(part.name).lower()
            allowed = self._pauses[kind].allows(now) and self._rations[kind].allows(now)
            if allowed and not (part is Part.TRADES and self._trades_are_forgotten()):
                self._rations[kind].spend(now)
                self._lost_when_asked = self._segment["lost_through"]
                self._open(kind, self._first_of(part) if part & HISTORIES else 0)
                return

    def _first_of(self, part: Part) -> int:
        self._check_legacy()
        return max(self._history_from, self._trades_from if part is Part.TRADES else 0, 1)

    def _check_legacy(self) -> None:
        """A number beyond the stream was left by a worker of another epoch."""
        if self._trades_from > self._repair.high:
            self._trades_from = self._segment["trades_from"] = 0
            self._lost_for_good = Part(0)

    def _trades_are_forgotten(self) -> bool:
        """Then recovered trades could be delivered twice, and it is better that they stay marked as missing."""
        return self._repair.forgotten_through >= self._first_of(Part.TRADES)

    def _start(self, transfer: Transfer, sequence: int, now: int) -> None:
        transfer.start(sequence)
        self.problem = ""
        # Only the directory has no place in the stream.
        if transfer.request.kind == "directory" or self._refuse_if_far_ahead(transfer, sequence, now):
            return
        if transfer.request.kind == "trades":
            # The answer may reach further than the lines have, and a successor must not deliver that part again.
            self._segment["trades_from"] = max(self._segment["trades_from"], sequence + 1)
        if not self._asking_for_books():
            # A gateway that gives no number is taken to be up to date.
            if 0 < sequence < self._lost_when_asked:
                self._fail(transfer, f"it is at message {sequence:,}, before the last that was lost", now)
        elif transfer.starts > 1 or not self._repair.loading:
            self._segments_loaded.clear()
            self._repair.begin_books()

    def _refuse_if_far_ahead(self, transfer: Transfer, sequence: int, now: int) -> bool:
        if far := sequence > self._repair.high + FARTHEST_AHEAD or sequence == 2**32 - 1:
            self._fail(transfer, f"it is at message {sequence:,}, and the lines are at {self._repair.high:,}", now)
        return far

    def _take(self, transfer: Transfer, units: bytes, now: int) -> None:
        kind = transfer.request.kind
        dated = kind not in ("directory", "trades", "announcements")
        note_seq = max(transfer.sequence if dated else 0, self._segment["lost_through"] if kind == "books" else 0)
        if kind == "trades" and self._trades_are_forgotten():
            self._fail(transfer, "there are too many trades to tell the new from the delivered", now)
        elif not self._repair.recover(units, transfer.sequence, max(note_seq, self._lost_when_asked)):
            self._fail(transfer, "the answer is malformed", now)

    def _finish_books(self, transfer: Transfer) -> None:
        self.transfer = None
        if self._mitch:
            self._segments_loaded.append(transfer.request.segment)
            if left := [name for name in self._config.segments if name not in self._segments_loaded]:
                self._open("books", segment=left[0])
                return
            self._repair.end_dated_books(self._high_when_asked)
            self._repair.forgive(parts=Part.STATUS)
        else:
            self._repair.end_books(transfer.sequence)
        self._repair.count(snapshots=1)

    def _finish_part(self, transfer: Transfer) -> None:
        self.transfer = None
        part = Part[transfer.request.kind.upper()]
        self._refresh &= ~part
        self._pauses.pop(transfer.request.kind, None)
        if self._segment["lost_through"] == self._lost_when_asked:
            self._repair.forgive(0 if self._has_books else Fault.GAP, part & ~self._lost_for_good)
            self._history_from = 0 if part & HISTORIES else self._history_from
        elif part & HISTORIES:
            self._history_from = max(self._history_from, self._lost_when_asked + 1)

    def _fail(self, transfer: Transfer, cause: str, now: int) -> None:
        kind = transfer.request.kind
        self.problem = f"the recovery of {kind.replace('_', ' ')} failed: {cause}"
        log.warning('channel "%s": %s', self._config.name, self.problem)
        self._cancels.append(Cancel(self._config.name, transfer.request.id))
        self.transfer = None
        self._repair.abandon_books()
        if self._pauses[kind].allows(now):
            self._pauses[kind].spend(now)
