import random

import pytest

from gtpd.client import GtpdError, InputError, Kind, State, Unanswered, remote_stream, subscribe
from tests.support.readers import BOOK_LINES, RunningPublisher, Writer, books_json
from tests.support.waiting import wait_for


def catch_up(feed, writer):
    """The events up to the writer's last."""
    events, head = [], writer.segment["ring_head"]
    for batch in feed.batches(timeout=30):
        events += batch
        if batch.position is not None and batch.position + len(batch) == head:
            return events
    raise AssertionError("the stream stopped short")


def notices(events):
    return [(event.kind, event.id) for event in events if event.is_notice and event.kind is not Kind.STATE]


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """On a loaded machine, a pause of the test itself must not count as the publisher's silence."""
    monkeypatch.setattr(remote_stream, "SILENCE_NS", 60 * 10**9)


@pytest.mark.parametrize(("dialect", "service"), BOOK_LINES)
def test_books_joined_at_any_message_follow_the_stream_without_being_fetched_again(tmp_path, dialect, service):
    writer, rng = Writer(tmp_path, dialect, service, seed=3), random.Random(4)
    writer.trade(300)
    with RunningPublisher(tmp_path) as publisher:
        feed, local = publisher.subscribe(), writer.attach()
        keys, followed = feed.source.keys(), set()
        for _ in range(60):
            writer.trade(rng.randrange(1, 40))
            followed.add(key := rng.choice(keys))
            feed.book(*key)  # Often ahead of the stream, and often in the middle of a snapshot.
            catch_up(feed, writer)
            for key in followed:
                assert feed.book(*key, orders=True) == local.book(*key, orders=True)
                assert feed.book(*key, depth=2) == local.book(*key, depth=2)
                assert repr(feed.bbo(*key)) == repr(local.bbo(*key))
        assert feed.source.fetches <= len(followed) + (service in ("mbo", "mbp"))
        assert books_json(feed) == writer.true_books()


def test_a_subscriber_learns_of_a_gap_a_reset_and_a_new_worker_and_ends_with_the_true_book(tmp_path):
    writer = Writer(tmp_path)
    writer.trade(200)
    listing = writer.market.listings[0]
    key = listing.instrument, listing.venue, 3
    with RunningPublisher(tmp_path) as publisher:
        feed = publisher.subscribe()
        watch = feed.watch(listing.symbol, listing.venue)
        assert not watch.bbo().stale
        writer.lose(9)
        assert (notices(catch_up(feed, writer)), watch.bbo().stale) == ([(Kind.GAP, 9)], True)
        writer.reset()
        writer.trade(200)
        assert notices(catch_up(feed, writer)) == [(Kind.RESET, 2)]
        assert watch.book(orders=True).to_json() == writer.market.book(key, writer.seq)
        writer = Writer(tmp_path)
        writer.trade(333)
        assert notices(catch_up(feed, writer)) == [(Kind.RESTART, 3)]
        assert watch.book(orders=True).to_json() == writer.market.book(key, 333)


def test_what_a_lapped_or_replaced_publisher_did_not_send_is_counted_exactly(tmp_path):
    writer = Writer(tmp_path)
    writer.add(1, 10)
    filler = [writer.dialect.encode("system_event")]
    with RunningPublisher(tmp_path) as publisher:
        feed = publisher.subscribe()
        assert feed.bbo(7).bid == 10
        with publisher.held:
            writer.add(2, 11)
            writer.send(*filler * 16000)
        assert (repr(next(feed.events(timeout=30))), feed.bbo(7).bid) == ("<OVERRUN 16001 events lost>", 11)
        assert [alarm.code for alarm in publisher.publisher.alarms()] == ["publisher_overrun"]
        publisher.stop()
        writer.add(3, 12)
        with RunningPublisher(tmp_path):
            assert (repr(next(feed.events(timeout=30))), feed.bbo(7).bid) == ("<OVERRUN 1 events lost>", 12)


def test_a_subscriber_that_reads_only_books_holds_a_bounded_backlog_and_is_told_what_it_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(remote_stream, "BACKLOG_BYTES", 100_000)
    writer = Writer(tmp_path)
    writer.add(1, 1)
    with RunningPublisher(tmp_path) as publisher:
        feed = publisher.subscribe()
        feed.bbo(7)
        for number in range(2, 3002):
            writer.add(number, number)
        wait_for(lambda: feed.bbo(7).bid == 3001)
        overrun, *kept = catch_up(feed, writer)
        assert (overrun.kind, overrun.id + len(kept), feed.source.fetches) == (Kind.OVERRUN, 3000, 1)


def test_a_book_is_stale_when_the_worker_or_the_publisher_is_dead(tmp_path, monkeypatch):
    writer = Writer(tmp_path)
    writer.add(1, 10)
    with RunningPublisher(tmp_path) as publisher:
        feed = publisher.subscribe()
        assert not feed.bbo(7).stale
        writer.die()
        assert (repr(next(feed.events(timeout=30))), feed.bbo(7).stale) == ("<STATE down>", True)
        Writer(tmp_path).add(1, 20)
        wait_for(lambda: not feed.bbo(7).stale and any(event.kind is Kind.ADD for event in feed.events(timeout=0.1)))
        publisher.stop()
        monkeypatch.setattr(remote_stream, "SILENCE_NS", 10**7)
        feed.source._link.timeout = 0.05
        assert repr(next(feed.events(timeout=30))) == "<STATE down>"
        assert (feed.bbo(7).bid, feed.bbo(7).stale, feed.book(7).stale, feed.state) == (20, True, True, State.DOWN)
        with pytest.raises(Unanswered):
            feed.instrument(7)


def test_a_wrong_channel_address_or_key_gets_a_sentence(tmp_path):
    Writer(tmp_path)
    with pytest.raises(GtpdError, match=r"gave no answer in 0\.05 s"):
        subscribe("mta", run_dir=tmp_path, timeout=0.05)
    with RunningPublisher(tmp_path), pytest.raises(InputError, match='no channel "mtb"; did you mean "mta"'):
        subscribe("mtb", run_dir=tmp_path, timeout=30)
    with pytest.raises(InputError, match="cannot connect to nonsense"):
        subscribe("mta", "nonsense", "nonsense")
    with pytest.raises(InputError, match="server_key must be"):
        subscribe("mta", run_dir=tmp_path, server_key="short")
