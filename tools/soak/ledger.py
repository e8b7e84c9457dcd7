"""Accounts for every event that one reader gets from one channel."""

from collections import Counter

import numpy as np

from gtpd.client import Batch, Event
from gtpd.client.source import ChannelStatus
from gtpd.shm.format import Flag, Kind, Part, State
from tools.soak.tape import TRADE_BITS, Tape

_UNSEQUENCED = int(Flag.SNAPSHOT | Flag.DERIVED)


class Ledger:
    """Each number comes once, in order and with the exchange's bytes, or a notice covers it. No trade comes twice.

    `drains` is whether the reader gets a dead worker's last events before its successor's first.
    """

    def __init__(self, tape: Tape, drains: bool) -> None:
        self.counts: Counter[str] = Counter()
        self.problems: list[str] = []
        self.day = 0
        self.expected = 1
        self._tape, self._drains = tape, drains
        self._epoch = 0
        self._position: int | None = None
        self._overrun = False  # Whether `expected` is only the least number that may come next.
        self._day_may_change, self._earliest_day = True, 1
        self._delivered = np.zeros(1 << 16, np.bool_)  # By a trade's place in the day.
        self._trades_owed_from = 1
        self._claim: tuple[int, int] | None = None

    def take(self, batch: Batch) -> None:
        if batch.position is not None:
            if self._position not in (None, batch.position):
                self.problems.append(f"event {batch.position} came where event {self._position} was due")
            self._position = batch.position + len(batch)
        events, start = batch.array, 0
        for index in np.flatnonzero(events["kind"] >= Kind.GAP).tolist():
            self._take_run(batch, events[start:index])
            self._take_notice(batch[index])
            start = index + 1
        self._take_run(batch, events[start:])
        self._epoch = batch.epoch_at(len(batch))
        if self._claim and self.expected > self._claim[1]:
            self._check_no_trade_is_missing(self._claim[0])

    def note_status(self, status: ChannelStatus) -> None:
        """A channel that does not call its trades stale must have put every earlier one in its ring."""
        whole = status.state is State.LIVE and not status.stale_parts & Part.TRADES
        if whole and status.epoch == self._epoch and not self._claim and not self._overrun:
            self._claim = (min(self.expected, status.next_seq), status.next_seq)

    def _take_notice(self, notice: Event) -> None:
        self.counts[notice.kind.name.lower()] += 1
        if notice.kind is Kind.GAP:
            self._advance(notice.seq, notice.id)
            self.counts["lost"] += notice.id
        elif notice.kind is Kind.OVERRUN:
            self._overrun = self._day_may_change = True
            self._position = None if self._position is None else self._position + notice.id
            self._claim = None
        elif notice.kind is Kind.RESET:
            self._begin()
            self._earliest_day = self.day + 1
        elif notice.kind is Kind.RESTART:
            if self._overrun or not (self._drains and notice.id == self._epoch + 1):
                self._trades_owed_from = 0
            self._begin()
            self._position = 0

    def _begin(self) -> None:
        self.expected, self._overrun, self._day_may_change, self._claim = 1, False, True, None

    def _advance(self, first: int, count: int) -> None:
        if self._overrun:
            self._trades_owed_from = 0
        elif first != self.expected:
            self.problems.append(f"message {first} came where {self.expected} was due, with no notice")
        self.expected, self._overrun = first + count, False

    def _take_run(self, batch: Batch, events: np.ndarray) -> None:
        sequenced = events[events["flags"] & _UNSEQUENCED == 0]
        trade_ids = events["id"][events["kind"] == Kind.TRADE]
        offsets = sequenced["raw"].tolist()
        if self._day_may_change:
            stamps = (self._tape.day_of(batch.message_at(offset)) for offset in offsets)
            self._enter_day(int(trade_ids[0]) >> TRADE_BITS if len(trade_ids) else next(filter(None, stamps), None))
        if offsets:
            self._take_messages(batch, sequenced["seq"], offsets)
        if len(trade_ids):
            self._take_trades(trade_ids)

    def _enter_day(self, day: int | None) -> None:
        if day is None:
            return
        if day < self._earliest_day:
            self.problems.append(f"day {day} came where day {self._earliest_day} or a later one was due")
        if day != self.day:
            self._delivered[:] = False
            self._trades_owed_from = min(self._trades_owed_from, 1)
        self.day = self._earliest_day = day
        self._day_may_change = False

    def _take_messages(self, batch: Batch, numbers: np.ndarray, offsets: list[int]) -> None:
        first, last = int(numbers[0]), int(numbers[-1])
        self._advance(first, last + 1 - first)
        self._trades_owed_from = self._trades_owed_from or first
        self.counts["messages"] += len(offsets)
        if len(breaks := np.flatnonzero(np.diff(numbers.astype(np.int64)) != 1)):
            before, after = numbers[breaks[0] : breaks[0] + 2]
            self.problems.append(f"message {after} came where {before + 1} was due, with no notice")
        elif not all(map(batch.messages.startswith, self._tape.messages(self.day, first, len(offsets)), offsets)):
            self.problems.append(f"messages {first} to {last} of day {self.day} are not the exchange's")

    def _take_trades(self, ids: np.ndarray) -> None:
        self.counts["trades"] += len(ids)
        if (ids >> TRADE_BITS != self.day).any():
            self.problems.append(f"a trade of another day came on day {self.day}")
            return
        ordinals = (ids - (self.day << TRADE_BITS)).astype(np.int64)
        self._make_room(int(ordinals.max()) + 1)
        if repeated := int(self._delivered[ordinals].sum()) + len(ordinals) - len(set(ordinals.tolist())):
            first = self._tape.trade_seq(int(ordinals[0]))
            self.problems.append(f"{repeated} trades came twice, from about message {first} of day {self.day}")
        self._delivered[ordinals] = True

    def _check_no_trade_is_missing(self, end: int) -> None:
        self._claim = None
        if not 0 < self._trades_owed_from < end:
            return
        start, stop = self._tape.trades_before(self._trades_owed_from), self._tape.trades_before(end)
        self._make_room(stop)
        if len(missing := np.flatnonzero(~self._delivered[start:stop])):
            first = self._tape.trade_seq(start + int(missing[0]))
            self.problems.append(
                f"{len(missing)} trades from message {first} of day {self.day} never came, and trades are not stale"
            )
        self.counts["trades_proved_whole"] += stop - start
        self._trades_owed_from = end

    def _make_room(self, trades: int) -> None:
        if trades > len(self._delivered):
            self._delivered = np.pad(self._delivered, (0, trades))
