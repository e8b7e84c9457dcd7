"""A tape in the shape of the simulator's feed, so that its lines and its gateways serve it as they would a market."""

from collections.abc import Sequence

from gtpd.sim.journal import Entry, History
from tools.soak.tape import Tape


class EndlessFeed:
    """One day. A trader action is one message."""

    def __init__(self, tape: Tape, day: int) -> None:
        self._tape, self._day = tape, day
        self.journal = _Journal(tape, day)

    def __getattr__(self, name: str):
        return getattr(self._tape.market, name)

    @property
    def sequence(self) -> int:
        return self.journal.last

    def act(self, count: int, now_ns: int) -> None:
        self.journal.owed += count
        self.journal.last = self.journal.pause_before(self.journal.owed)

    def publish(self, count: int, now_ns: int = 0) -> None:
        self.journal.last = self.journal.owed = self.journal.pause_after(self.journal.last + count)

    def messages(self, first: int, count: int | None = None) -> list[bytes]:
        return self._tape.messages(self._day, first, self.sequence + 1 - first if count is None else count)


class _Journal:
    first_kept = 1
    entries_forgotten_to = 0
    announcements = ()

    def __init__(self, tape: Tape, day: int) -> None:
        self._tape, self._lap = tape, tape.market.journal
        self.last = self.owed = 0
        self.trades = _Trades(tape, day, self)
        for name in ("books", "statuses", "statistics", "system_events"):
            setattr(self, name, _Repeating(tape, getattr(self._lap, name)))

    def pause_before(self, seq: int) -> int:
        place = self._tape.place(seq := max(seq, 0))
        return seq - place + self._lap.pause_before(place)

    def pause_after(self, seq: int) -> int:
        place = self._tape.place(seq)
        return seq - place + self._lap.pause_after(place)

    def trim(self) -> None:
        """Nothing is kept that could be dropped."""


class _Repeating:
    def __init__(self, tape: Tape, history: History) -> None:
        self._place, self._history = tape.place, history

    def get(self, seq, key, default):
        return self._history.get(self._place(seq), key, default)

    def items(self, seq):
        return self._history.items(self._place(seq))


class _Trades(Sequence):
    """The day's trades so far. A message is made only for a slice, since a search needs just the numbers."""

    def __init__(self, tape: Tape, day: int, journal: _Journal) -> None:
        self._tape, self._day, self._journal = tape, day, journal

    def __len__(self) -> int:
        return self._tape.trades_before(self._journal.last + 1)

    def __getitem__(self, index):
        ordinals = range(len(self))[index]
        if isinstance(ordinals, int):
            return Entry(self._tape.trade_seq(ordinals), b"")
        return [Entry(seq, self._tape.messages(self._day, seq, 1)[0]) for seq in map(self._tape.trade_seq, ordinals)]
