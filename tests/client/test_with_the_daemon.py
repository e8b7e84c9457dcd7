"""Subscribers and readers in one process, the real daemon in others, and the exchange on sockets."""

import json
import os
import signal
import socket

import pytest
import zmq

from gtpd.client import Flag, Kind, State, attach, subscribe
from gtpd.sim.channel import ChannelSpec
from tests.support.daemon import Daemon, free_port
from tests.support.market import SimulatedExchange
from tests.support.waiting import wait_for


class Follower:
    """Reads every event, and every book after each round of them, as a user's program would."""

    def __init__(self, feed, sim):
        self.feed, self.sim, self.events = feed, sim, []
        with sim.paused() as exchange:
            self.keys = sorted(book.key for book in exchange.channels["mta"].feed.market.books)

    def books(self):
        self.events += self.feed.events(timeout=0)
        books = [self.feed.watch(*key).book(orders=True) for key in self.keys]
        for book in books:
            if not book.stale:
                with self.sim.paused() as exchange:
                    assert book.to_json() == exchange.channels["mta"].feed.book(book.key, book.seq)
        return [book.to_json() for book in books if not book.empty]

    def catch_up(self):
        self.sim.wait_for_books(self.books)
        last = self.sim.publish(5)[-1]
        wait_for(lambda: self.books() and last in self.sequenced(), "the last message's event")
        self.sim.wait_for_books(self.books)

    def sequenced(self):
        extra = Flag.SNAPSHOT | Flag.DERIVED
        return [event.seq for event in self.events if not event.is_notice and not event.raw_flags & extra]

    def told(self, kind):
        return [event.id for event in self.events if event.kind is kind]


def exchange(**spec):
    return SimulatedExchange(ChannelSpec(name="mta", heartbeat_seconds=1, **spec))


def wait_until_published(address, seq):
    """The publisher can be far behind the worker, and a new subscriber's events begin where the publisher is."""
    with zmq.Context() as context, context.socket(zmq.SUB) as states:
        states.linger = 0
        states.connect(address)
        states.subscribe("state.mta ")
        wait_for(lambda: states.poll(50) and json.loads(states.recv().partition(b" ")[2])["seq"] > seq, "the publisher")


def test_a_late_joiner_over_tcp_ends_with_the_exchanges_books_and_knows_where_it_came_in(tmp_path):
    sim = exchange(dialect="gtp-milan", rate=1000)
    addresses = {name: f"tcp://127.0.0.1:{free_port(socket.SOCK_STREAM)}" for name in ("events", "snapshots")}
    with Daemon(tmp_path, sim.config(tmp_path) | {"publisher": addresses}), sim:
        wait_until_published(addresses["events"], 300)
        with subscribe("mta", **addresses, timeout=30) as feed:
            follower = Follower(feed, sim)
            wait_for(lambda: follower.books() and len(follower.events) > 500)
            follower.catch_up()
    seqs = follower.sequenced()
    assert seqs[0] > 200
    assert seqs == list(range(seqs[0], seqs[-1] + 1))


def test_a_paused_subscriber_ends_with_the_exchanges_books_and_knows_how_much_it_missed(tmp_path, monkeypatch):
    monkeypatch.setattr("gtpd.client.link.QUEUE_FRAMES", 2)
    sim = exchange()
    config = sim.config(tmp_path) | {"publisher": {"queue_messages": 16}}
    with Daemon(tmp_path, config) as daemon, sim, subscribe("mta", run_dir=daemon.run_dir, timeout=30) as feed:
        follower, ring = Follower(feed, sim), attach("mta", daemon.run_dir).source.segment
        follower.catch_up()
        wait_for(lambda: follower.books() and feed.source._stream.last.position == ring["ring_head"])
        follower.events.clear()
        paused_at = ring["ring_head"]
        for _ in range(50):
            last = sim.publish(120)[-1]
            wait_for(lambda last=last: ring["next_seq"] > last)
        follower.catch_up()
        written = ring["ring_head"] - paused_at
    received = [event for event in follower.events if event.receive_time]
    assert sum(follower.told(Kind.OVERRUN)) == written - len(received) > 0


@pytest.mark.parametrize("emptied", [False, True], ids=["killed", "stopped and its folder emptied"])
def test_readers_across_a_daemon_restart_are_told_and_end_with_the_exchanges_books(tmp_path, emptied):
    sim = exchange(rate=300)
    with Daemon(tmp_path, sim.config(tmp_path)) as daemon, sim:
        daemon.wait_state("mta", "live")
        with subscribe("mta", run_dir=daemon.run_dir, timeout=30) as remote:
            followers = [Follower(feed, sim) for feed in (remote, attach("mta", daemon.run_dir))]
            wait_for(lambda: all([follower.books() for follower in followers]))  # noqa: C419
            remote.source._link.timeout = 0.2
            if emptied:
                daemon.stop()
                (daemon.run_dir / "mta.seg").unlink(missing_ok=True)
            else:
                daemon.process.kill()
                daemon.process.wait()
            for follower in followers:
                wait_for(lambda f=follower: f.books() is not None and State.DOWN in f.told(Kind.STATE))
                wait_for(lambda f=follower: all(book["stale"] for book in f.books()))
            lost = sim.lose(200)
            daemon.start()
            remote.source._link.timeout = 30
            for follower in followers:
                follower.catch_up()
                assert len(follower.told(Kind.RESTART)) == 1
                after = follower.events[[event.kind for event in follower.events].index(Kind.RESTART) :]
                gaps = [range(event.seq, event.seq + event.id) for event in after if event.kind is Kind.GAP]
                accounted = set(follower.sequenced()).union(*gaps)
                assert accounted >= set(lost) or sum(follower.told(Kind.OVERRUN)) > 0


def test_a_book_read_from_a_hung_worker_is_stale_until_it_runs_again(tmp_path):
    sim = exchange()
    with (
        Daemon(tmp_path, sim.config(tmp_path)) as daemon,
        sim,
        subscribe("mta", run_dir=daemon.run_dir, timeout=30) as remote,
    ):
        sim.publish(200)
        followers = [Follower(feed, sim) for feed in (remote, attach("mta", daemon.run_dir))]
        for follower in followers:
            follower.catch_up()
        worker = daemon.pid_of("mta")
        os.kill(worker, signal.SIGSTOP)
        try:
            for follower in followers:
                wait_for(lambda f=follower: {book["stale"] for book in f.books()} == {True})
        finally:
            os.kill(worker, signal.SIGCONT)
        for follower in followers:
            follower.catch_up()
            assert State.DOWN in follower.told(Kind.STATE)
