"""A simulated channel: a feed on two lines, moved by a clock that the caller supplies."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gtpd.errors import InputError
from gtpd.sim.feed import MORNING_NS, Feed, FeedSpec
from gtpd.sim.lines import Line, LineFaults

# A starved simulator drops actions, since catching up would starve it further and flood the lines.
_MAX_BACKLOG_NS, _MAX_ACTIONS_AT_ONCE = 250_000_000, 2000
_EPOCHS_KEPT = 4

FeedMaker = Callable[[FeedSpec, int, int], Feed]
"""Makes the feed of a spec, at a time, for an epoch."""


@dataclass(frozen=True)
class ChannelSpec(FeedSpec):
    """A feed, how it is sent, and who may recover it."""

    name: str = "main"
    rate: float = 0.0  # Trader actions a second; at 0 the market moves only on `publish`.
    line_a: LineFaults = field(default_factory=LineFaults)
    line_b: LineFaults = field(default_factory=LineFaults)
    shared_losses: bool = False  # Whether random loss may take a message from both lines.
    heartbeat_seconds: float = 2.0
    comp_id: str = "SIM001"
    password: str = field(default="simulated", repr=False)  # MITCH only.
    lite: str = ""  # "plain" or "compressed" for a channel that is taken over GTP Lite.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lite not in ("", "plain", "compressed"):
            raise InputError(f"GTP Lite is plain or compressed, not {self.lite!r}")
        if self.lite and self.dialect == "mitch":
            raise InputError("GTP Lite carries GTP, not MITCH")


class Datagram(NamedTuple):
    time_ns: int
    line: str  # "a" or "b"
    data: bytes


class Channel:
    """Commands act at the time of the last `advance`; what they send comes out of the next one."""

    def __init__(self, spec: ChannelSpec, now_ns: int = MORNING_NS, make_feed: FeedMaker = Feed) -> None:
        self.spec = spec
        self._make_feed = make_feed
        self.now_ns = now_ns
        self.rate = spec.rate
        self.epoch = 0
        self.feed = make_feed(spec, now_ns, 0)
        self.feeds = {0: self.feed}  # The last few epochs.
        self.a = self._line(2 * spec.seed, replace(spec.line_a))
        self.b = self._line(2 * spec.seed + 1, replace(spec.line_b))
        self.taps: list[Line] = []
        self._sent = 0
        self._owed_actions = 0.0

    def advance(self, now_ns: int) -> list[Datagram]:
        """Trade at the channel's rate up to `now_ns`, and return the datagrams that have arrived, in order."""
        elapsed_ns, self.now_ns = now_ns - self.now_ns, now_ns
        if self.rate:
            self._owed_actions += self.rate * min(elapsed_ns, _MAX_BACKLOG_NS) / 1e9
            actions = int(self._owed_actions)
            self._owed_actions -= actions
            self.feed.act(min(actions, _MAX_ACTIONS_AT_ONCE), now_ns)
        self._send()
        arrived = [Datagram(time_ns, "a", data) for time_ns, data in self.a.poll(now_ns)]
        arrived += [Datagram(time_ns, "b", data) for time_ns, data in self.b.poll(now_ns)]
        arrived.sort(key=lambda datagram: datagram.time_ns)
        return arrived

    def publish(self, count: int) -> range:
        """Send at least `count` more messages, and return their numbers."""
        first = self.feed.sequence + 1
        self.feed.publish(count, self.now_ns)
        self._send()
        return range(first, self.feed.sequence + 1)

    def lose(self, count: int) -> range:
        """Publish at least `count` more messages that no line carries, and return their numbers."""
        self._send()
        first = self.feed.sequence + 1
        self.feed.publish(count, self.now_ns)
        self.skip()
        return range(first, self.feed.sequence + 1)

    def skip(self) -> None:
        """Lose everything published and not yet sent. Straight after construction, that is the start of the day."""
        self._sent = self.feed.sequence
        for line in (self.a, self.b, *self.taps):
            line.pass_over(self._sent)
        self.feed.journal.trim()

    def fill(self, orders: int) -> None:
        """Add resting orders that only a snapshot can give."""
        self._send()
        self.feed.fill(orders)
        self.skip()

    def heartbeat(self) -> None:
        """Send a heartbeat on each line now, which reveals a loss at the end of the stream."""
        self._send()
        for line in (self.a, self.b, *self.taps):
            line.heartbeat(self.now_ns)

    def close(self) -> None:
        """Run the closing auction and end the day. Heartbeats go on."""
        self.feed.close(self.now_ns)
        self._send()

    def reset(self, lag_ns: int = 1_000_000, lose_start: bool = False) -> None:
        """Start a new day at sequence 1. Line B follows A after `lag_ns`; if that is negative, B leads."""
        self._send()
        self.epoch += 1
        self.feed = self.feeds[self.epoch] = self._make_feed(self.spec, self.now_ns, self.epoch)
        self.feeds.pop(self.epoch - _EPOCHS_KEPT, None)
        self._sent = 0
        self.a.restart(self.now_ns + max(0, -lag_ns))
        self.b.restart(self.now_ns + max(0, lag_ns))
        for line in self.taps:
            line.restart(self.now_ns)
        if lose_start:
            self.skip()
        self._send()

    def tap(self) -> Line:
        """A further, faultless line that starts at the next message. Remove it from `taps` when done."""
        line = self._line(self._sent, LineFaults())
        line.pass_over(self._sent)
        self.taps.append(line)
        return line

    def _line(self, seed: int, faults: LineFaults) -> Line:
        return Line(self.spec.group, seed, faults, int(self.spec.heartbeat_seconds * 1e9), self.now_ns)

    def _send(self) -> None:
        if self._sent == self.feed.sequence:
            return
        first = self._sent + 1
        messages, self._sent = self.feed.messages(first), self.feed.sequence
        # A line that is down goes first, so that the other knows what it must not lose.
        one, other = (self.a, self.b) if self.b.up else (self.b, self.a)
        lost = one.send(first, messages, self.now_ns)
        other.send(first, messages, self.now_ns, None if self.spec.shared_losses else lost)
        for line in self.taps:
            line.send(first, messages, self.now_ns)
        self.feed.journal.trim()
