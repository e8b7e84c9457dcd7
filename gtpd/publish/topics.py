"""Which topics have a subscriber, and the counter `n` of each."""

from collections.abc import Iterable

MAX_SUBSCRIPTIONS = 200_000
MAX_UNWANTED_TOPICS = 500_000


class Subscriptions:
    """The prefixes that an XPUB socket has reported."""

    def __init__(self) -> None:
        self._given: set[bytes] = set()
        self._prefixes: set[bytes] = set()
        self._lengths: set[int] = set()
        self._heads: set[bytes] = set()

    def __len__(self) -> int:
        return len(self._given)

    def update(self, frames: Iterable[bytes]) -> "Subscriptions":
        """Takes XPUB's frames, and returns the subscriptions among them that are still in force."""
        added = set()
        for frame in frames:
            if frame[:1] == b"\1" and len(self._given) < MAX_SUBSCRIPTIONS:
                self._given.add(frame[1:])
                added.add(frame[1:])
            elif frame[:1] == b"\0":
                self._given.discard(frame[1:])
        self._index()
        fresh = Subscriptions()
        fresh._given = added & self._given
        fresh._index()
        return fresh

    def _index(self) -> None:
        # A prefix may reach past the topic into the JSON; ZeroMQ judges that part.
        self._prefixes = {b"".join(prefix.partition(b" ")[:2]) for prefix in self._given}
        self._lengths = {len(prefix) for prefix in self._prefixes}
        self._heads = {b".".join(parts[:2]) + b"." for p in self._prefixes if len(parts := p.split(b".", 2)) == 3}

    def match(self, topic: bytes) -> bool:
        return any(topic[:length] in self._prefixes for length in self._lengths)

    def may_match(self, head: bytes) -> bool:
        """Whether any topic that starts `KIND.CHANNEL.` can have a subscriber."""
        return head in self._heads or self.match(head)


class Topic:
    __slots__ = ("announced", "instrument", "n", "prefix", "wanted")

    def __init__(self, name: str, instrument: str, subscriptions: Subscriptions) -> None:
        self.prefix = f"{name} ".encode()
        self.instrument = instrument
        self.wanted = subscriptions.match(self.prefix)
        self.n = self.announced = 0


class Family(dict[int | str, Topic]):
    """The topics of one kind and channel, by instrument. Each is made when it is first looked up."""

    def __init__(self, kind: str, channel: str, subscriptions: Subscriptions) -> None:
        self._head = f"{kind}.{channel}."
        self._subscriptions = subscriptions
        self._prune_at = MAX_UNWANTED_TOPICS
        self.review()

    def __missing__(self, instrument: int | str) -> Topic:
        if len(self) >= self._prune_at:
            for unused in [name for name, topic in self.items() if not topic.n]:
                del self[unused]
            self._prune_at = len(self) + MAX_UNWANTED_TOPICS
        topic = self[instrument] = Topic(f"{self._head}{instrument}", str(instrument), self._subscriptions)
        return topic

    def review(self) -> None:
        """After a change in the subscriptions."""
        self.wanted = self.wanted_by(self._subscriptions)
        for topic in self.values():
            topic.wanted = self.wanted and self._subscriptions.match(topic.prefix)

    def wanted_by(self, subscriptions: Subscriptions) -> bool:
        return subscriptions.may_match(self._head.encode())
