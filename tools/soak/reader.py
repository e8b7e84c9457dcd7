"""A reader process: follows every channel over one transport, accounts for its events and samples its books."""

import multiprocessing
import signal
import time
from collections import Counter
from multiprocessing.connection import Connection
from pathlib import Path
from random import Random

from gtpd.client import Feed, attach, subscribe
from gtpd.client.watch import level_limit
from gtpd.publish.outlet import release_freed_memory
from gtpd.sim.market.book import BookKey
from gtpd.sim.truth import differences
from tools.soak.ledger import Ledger
from tools.soak.tape import Tape

SHARED_MEMORY, ZEROMQ = "shared memory", "ZeroMQ"
_TURN_SECONDS = 0.025
_STATUS_TURNS, _RELEASE_TURNS = 8, 100
_BATCHES_A_TURN = 64
# A subscriber keeps each book that it has read up to date in Python, which costs too much for all of them.
_SUBSCRIBED_BOOKS = 2
_PROBLEMS_A_TURN = 3


class Follower:
    """One channel."""

    def __init__(self, feed: Feed, tape: Tape, transport: str, rng: Random) -> None:
        self.feed, self.ledger = feed, Ledger(tape, drains=transport == SHARED_MEMORY)
        self._tape, self._rng = tape, rng
        self._sampled = tape.keys if transport == SHARED_MEMORY else rng.sample(tape.keys, _SUBSCRIBED_BOOKS)

    def turn(self, number: int) -> None:
        for _, batch in zip(range(_BATCHES_A_TURN), self.feed.batches(messages=True, timeout=0), strict=False):
            self.ledger.take(batch)
        if number % _STATUS_TURNS == 0 and not self._tape.market.dialect.mitch:
            self.ledger.note_status(self.feed.status())
        self.check_book(self._rng.choice(self._sampled))

    def check_book(self, key: BookKey) -> int | None:
        """The book's sequence number, or None if it says that it is stale."""
        book = self.feed.source.book(key, level_limit(None), True)
        self.ledger.counts["stale_books" if book.stale else "books"] += 1
        if book.stale:
            return None
        for problem in differences([book.to_json()], [self._tape.book(key, book.seq)]):
            self.ledger.problems.append(f"not stale at message {book.seq}, but {problem}")
        return book.seq

    def has_reached(self, day: int, last: int) -> bool:
        """Whether the events, and then every book, are at the exchange's last message."""
        arrived = (self.ledger.day, self.ledger.expected) == (day, last + 1)
        return arrived and all(self.check_book(key) == last for key in self._tape.keys)


class Reader:
    """The soak's handle on the process. It is forked, to share the tapes, so start it before any thread."""

    def __init__(self, transport: str, run_dir: Path, tapes: dict[str, Tape], seed: int) -> None:
        self.name = f"{transport} reader"
        self.counts: Counter[str] | None = None
        """Its totals, once it has reached the end."""
        self._pipe, theirs = multiprocessing.Pipe()
        arguments = (theirs, self._pipe, transport, run_dir, tapes, Random(seed))
        self.process = multiprocessing.get_context("fork").Process(target=_follow, args=arguments, daemon=True)
        self.process.start()
        theirs.close()
        self._pipe.recv()

    def problems(self) -> list[str]:
        """Those found since the last call."""
        found = []
        while self.counts is None and self._pipe.poll():
            try:
                news = self._pipe.recv()
            except (EOFError, ConnectionError):
                news, self.counts = "the process died", Counter()
            if isinstance(news, Counter):
                self.counts = news
            else:
                found.append(f"{self.name}: {news}")
        return found

    def finish_at(self, ends: dict[str, tuple[int, int]]) -> None:
        """`ends` is each channel's day and last message."""
        if self.counts is None:
            self._pipe.send(ends)

    def close(self) -> None:
        self.process.kill()
        self.process.join()
        self._pipe.close()


def _follow(pipe: Connection, soaks_end: Connection, transport: str, run_dir: Path, tapes, rng: Random) -> None:
    soaks_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    open_feed = attach if transport == SHARED_MEMORY else subscribe
    followers = {name: Follower(open_feed(name, run_dir=run_dir), tape, transport, rng) for name, tape in tapes.items()}
    pipe.send("ready")
    ends, turn = None, 0
    while not (ends and all(follower.has_reached(*ends[name]) for name, follower in followers.items())):
        time.sleep(_TURN_SECONDS)
        turn += 1
        for follower in followers.values():
            follower.turn(turn)
        if turn % _RELEASE_TURNS == 0:
            release_freed_memory()
        _tell_problems(pipe, followers)
        ends = pipe.recv() if pipe.poll() else ends
    _tell_problems(pipe, followers)
    pipe.send(sum((follower.ledger.counts for follower in followers.values()), Counter()))


def _tell_problems(pipe: Connection, followers: dict[str, Follower]) -> None:
    for name, follower in followers.items():
        for problem in follower.ledger.problems[:_PROBLEMS_A_TURN]:
            pipe.send(f"{name}: {problem}")
        follower.ledger.problems.clear()
