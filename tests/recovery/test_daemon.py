"""Each fault, against the real daemon. The tests share one daemon, and each has a channel and a CompID of its own."""

import os
import signal
import time

import pytest

from gtpd.client import attach
from gtpd.shm.format import Flag, Kind
from gtpd.sim.channel import ChannelSpec
from gtpd.sim.services.faults import Fault
from gtpd.sim.services.rules import Rules
from tests.support.daemon import Daemon
from tests.support.fault_schedule import delete_unknown_order
from tests.support.market import SimulatedExchange
from tests.support.waiting import wait_for

CACHE = 2000


class Channel:
    """One channel, seen from both ends."""

    def __init__(self, sim, daemon, name):
        self.sim, self.daemon, self.name = sim, daemon, name
        self.reader = attach(name, daemon.run_dir)
        self.mark()

    def mark(self):
        """Waits for calm; `grown`, `served` and the reader's events then count from here."""
        self.healed()
        self._before = self.status()
        self._served = len(self.sim.exchange.ledger.served)
        self.events()

    def status(self):
        return self.daemon.channel(self.name)

    def grown(self, *counters):
        now = self.status()
        return tuple(now[counter] - self._before[counter] for counter in counters)

    def served(self, *kinds):
        served = self.sim.exchange.ledger.served[self._served :]
        return [entry for entry in served if entry.channel == self.name and entry.kind in kinds]

    def events(self):
        return list(self.reader.events(timeout=0))

    def publish(self, count):
        return self.sim.publish(count, self.name)

    def lose(self, count):
        return self.sim.lose(count, self.name)

    def script(self, times=1, **fault):
        with self.sim.paused() as exchange:
            exchange.script(Fault(channel=self.name, **fault), times)

    def lines_up(self, a, b):
        with self.sim.paused() as exchange:
            exchange.channels[self.name].a.up, exchange.channels[self.name].b.up = a, b

    def alarms(self):
        return {alarm["code"] for alarm in self.daemon.status()["alarms"] if alarm["subject"] == self.name}

    def books(self):
        return [book.to_json() for book in self.reader.books(orders=True)]

    def healed(self):
        """Waits until the books are the exchange's, and nothing that can be recovered is stale."""

        def whole():
            status = self.reader.status()
            caught_up = status.state.name == "LIVE" and status.next_seq == self.sim.sequence(self.name) + 1
            return caught_up and (self.reader.source.dialect.mitch or not status.stale_parts)

        wait_for(whole, lambda: f"{self.name} to heal: {self.reader.status()}\n{self.daemon.log()}")
        self.sim.wait_for_books(self.books, self.name)
        assert self.sim.exchange.breaches == []


def sequence_numbers(events):
    return [e.seq for e in events if not e.is_notice and not e.flags & (Flag.SNAPSHOT | Flag.DERIVED)]


def trade_ids(events):
    return sorted(str(event.id) for event in events if event.kind is Kind.TRADE)


def spec(name, **keys):
    return ChannelSpec(name=name, comp_id=name[:6].upper(), **{"heartbeat_seconds": 0.5} | keys)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Every channel joins late."""
    folder = tmp_path_factory.mktemp("site")
    specs = [spec("gtp"), spec("mitch", dialect="mitch"), spec("third", dialect="gtp-milan", service="mbo")]
    specs += [spec(lite, dialect="gtp-milan", lite=lite) for lite in ("plain", "compressed")]
    sim = SimulatedExchange(*specs, rules=Rules(replay_cache=CACHE))
    with sim:
        for each in specs:
            sim.lose(CACHE + 1, each.name)
        with Daemon(folder, sim.config(folder, replay_cache=CACHE)) as daemon:
            yield sim, daemon


@pytest.fixture
def channel(site, request):
    return Channel(*site, getattr(request, "param", "gtp"))


both_protocols = pytest.mark.parametrize("channel", ["gtp", "mitch"], indirect=True)


@pytest.mark.parametrize("channel", ["gtp", "mitch", "third", "plain", "compressed"], indirect=True)
def test_a_late_joiner_gets_the_exchanges_books_and_follows_the_stream_from_there(channel):
    assert channel.status()["snapshots"] >= 1
    published = channel.publish(100)
    channel.healed()
    assert sequence_numbers(channel.events()) == list(published)


@both_protocols
def test_a_gap_is_healed_by_one_replay_and_readers_miss_nothing(channel):
    lost = channel.lose(100)
    after = channel.publish(20)
    channel.healed()
    events = channel.events()
    assert sequence_numbers(events) == [*lost, *after]
    assert sequence_numbers(event for event in events if event.flags & Flag.REPLAYED) == list(lost)
    assert [(entry.first, entry.count) for entry in channel.served("replay", "books")] == [(lost.start, len(lost))]
    wait_for(lambda: channel.grown("gaps", "replays", "snapshots") == (1, 1, 0), channel.status)


def test_hundreds_of_gaps_are_merged_into_few_requests(channel):
    first = channel.sim.sequence(channel.name) + 1
    for _ in range(10):
        for _ in range(30):
            channel.lose(1)
            last = channel.publish(1)[-1]
        channel.healed()
    assert sequence_numbers(channel.events()) == list(range(first, last + 1))
    assert channel.grown("gaps", "snapshots") == (300, 0)
    assert len(channel.served("replay")) < 100


def test_a_gap_beyond_the_cache_is_healed_by_a_snapshot_and_its_trades_come_once(channel):
    first = channel.publish(200).start
    lost = channel.lose(CACHE + 1)
    channel.publish(200)
    channel.healed()
    events = channel.events()
    assert [(event.seq, event.id) for event in events if event.kind is Kind.GAP] == [(lost.start, len(lost))]
    with channel.sim.paused() as exchange:
        true = [trade["trade_id"] for trade in exchange.channels[channel.name].feed.trades() if trade["seq"] >= first]
    assert trade_ids(events) == sorted(true) != []
    kinds = [entry.kind for entry in channel.served("replay", "books", "status", "statistics", "trades")]
    assert (kinds[0], sorted(kinds[1:])) == ("books", ["statistics", "status", "trades"])


@both_protocols
def test_a_refused_replay_leads_to_a_snapshot(channel):
    channel.script(service="replay", request_status="O")
    channel.lose(50)
    channel.healed()
    assert channel.grown("replays", "snapshots") == (0, 1)


def test_a_delete_of_an_unknown_order_is_counted_and_leads_to_a_snapshot(channel):
    with channel.sim.paused() as exchange:
        delete_unknown_order(exchange.channels[channel.name].feed)
    wait_for(lambda: channel.grown("unknown_orders", "snapshots") == (1, 1), channel.status)
    channel.healed()


@both_protocols
def test_a_snapshot_that_is_cut_is_asked_for_again_after_a_resync(channel):
    channel.script(service="recovery", cut_at=0.6)
    assert channel.daemon.ctl("resync", channel.name).returncode == 0
    wait_for(lambda: channel.grown("snapshots") == (1,), channel.status)
    channel.healed()
    feed = channel.sim.exchange.channels[channel.name].feed
    assert len(channel.served("books")) == 1 + (len(feed.segments) if feed.dialect.mitch else 1)


def test_failover_moves_the_line_and_the_gateway_and_auto_keeps_the_gateway(channel):
    channel.sim.exchange.ledger.primary_failed = True
    for site, gateway in [
        ("secondary", "secondary"),
        ("auto", "secondary"),
        ("primary", "primary"),
        ("auto", "primary"),
    ]:
        assert channel.daemon.ask("failover", channel=channel.name, to=site, force=True)["moved"]
        assert channel.status()["gateway"] == gateway
        channel.lose(10)
        channel.healed()
        assert channel.served("replay")[-1].gateway == gateway
        in_use = [name for name, line in channel.status()["lines"].items() if line["in_use"]]
        assert in_use == {"primary": ["a"], "secondary": ["b"], "auto": ["a", "b"]}[site]


def test_one_silent_line_is_reported_and_two_make_the_channel_down_until_they_return(channel):
    channel.lines_up(False, True)
    wait_for(lambda: "line_silent" in channel.alarms())
    channel.publish(20)
    channel.healed()
    channel.lines_up(False, False)
    channel.publish(20)
    channel.daemon.wait_state(channel.name, "down")
    assert {book["stale"] for book in channel.books()} == {True}
    channel.lines_up(True, True)
    channel.healed()
    wait_for(lambda: not channel.alarms() & {"line_silent", "channel_down"})


@pytest.mark.parametrize("channel", ["gtp", "mitch", "plain"], indirect=True)
def test_a_sequence_reset_starts_a_new_epoch(channel):
    channel.publish(200)
    channel.mark()
    with channel.sim.paused() as exchange:
        exchange.reset(channel.name, lose_start=True)
    channel.publish(30)
    channel.healed()
    assert channel.grown("resets") == (1,)
    assert [event.kind for event in channel.events()].count(Kind.RESET) == 1


def stall_a_snapshot(channel):
    channel.script(service="recovery", stall_at=0.5)
    channel.daemon.ask("resync", channel=channel.name)
    wait_for(lambda: any(event.kind is Kind.RESTATE for event in channel.events()))


def test_an_actor_killed_in_a_transfer_is_replaced_and_keeps_its_quota_counts(channel):
    def requests():
        return channel.status()["quota"].get("recovery", {}).get("requests", 0)

    before = wait_for(requests)
    stall_a_snapshot(channel)
    os.kill(channel.daemon.pid_of("recovery"), signal.SIGKILL)
    channel.publish(50)
    channel.healed()
    assert len(channel.served("books")) == 2
    wait_for(lambda: requests() >= before + 2, channel.status)


def test_a_worker_killed_in_a_transfer_is_replaced_and_its_readers_are_told(channel):
    stall_a_snapshot(channel)
    os.kill(pid := channel.status()["pid"], signal.SIGKILL)
    channel.publish(50)
    channel.healed()
    assert channel.status()["pid"] != pid
    assert Kind.RESTART in [event.kind for event in channel.events()]


@pytest.mark.parametrize("channel", ["plain", "compressed"], indirect=True)
def test_a_lite_line_that_is_cut_reconnects_and_replays_what_it_missed(channel):
    with channel.sim.paused() as exchange:
        exchange.drop_sessions(service="lite", channel=channel.name)
        missed = exchange.channels[channel.name].publish(50)
    channel.healed()
    assert sequence_numbers(channel.events()) == list(missed)
    assert channel.served("replay")


def test_a_stalled_transfer_a_dead_primary_and_two_dead_gateways_all_heal(site):
    """Three faults at once, on three CompIDs, since each is a wait on the exchange's 3 s timers."""
    stalled, half_dead, dead = (Channel(*site, name) for name in ("gtp", "mitch", "third"))
    stalled.script(service="replay", stall_at=0.5)
    half_dead.script(3, gateway="primary", silent=True)
    dead.script(1000, login_status="c")
    began = time.monotonic()
    lost = [each.lose(30) for each in (stalled, half_dead, dead)]

    stalled.healed()
    assert len(stalled.served("replay")) == 2
    assert sequence_numbers(stalled.events()) == list(lost[0])

    half_dead.healed()
    assert time.monotonic() - began >= 9
    half_dead.lose(10)
    half_dead.healed()
    assert [entry.gateway for entry in half_dead.served("replay")] == ["secondary"] * 2
    assert half_dead.status()["gateway"] == "secondary"

    wait_for(lambda: "gateways_down" in dead.alarms(), dead.status)
    assert time.monotonic() - began >= 15
    dead.daemon.wait_state(dead.name, "stale")
    with dead.sim.paused() as exchange:
        exchange.faults.clear()
    dead.daemon.ask("failover", channel=dead.name, to="auto")
    dead.healed()
