"""Markets that are traded once and published many times, so that a simulation pays only for its lines and faults."""

from functools import cache

from gtpd.sim.feed import Feed, FeedSpec

_MARKETS = 3
_BLOCK = 256


class Tape(Feed):
    """A feed that can return to the start of its day. It has no close and no fill, and its timestamps stand still."""

    def __init__(self, spec: FeedSpec, epoch: int) -> None:
        super().__init__(spec, epoch=epoch)
        self._start = self._end = self.sequence

    def rewind(self) -> "Tape":
        self.journal.last = self._start
        return self

    def act(self, count: int, now_ns: int) -> None:
        self.publish(count)

    def publish(self, count: int, now_ns: int = 0) -> None:
        goal = self.sequence + count
        # Whole blocks, so that the tape is the same whoever extended it.
        while self._end < goal:
            self.journal.last = self._end
            super().publish(_BLOCK)
            self._end = self.sequence
        self.journal.last = self.journal.pause_after(goal)


def taped(spec: FeedSpec, now_ns: int, epoch: int) -> Feed:
    """A `make_feed` for one `Exchange` at a time. Seeds share a few markets, so give each channel its own group."""
    market = FeedSpec(spec.dialect, spec.service, spec.group, spec.seed % _MARKETS, spec.instruments, spec.depth)
    return _tape(market, epoch).rewind()


_tape = cache(Tape)
