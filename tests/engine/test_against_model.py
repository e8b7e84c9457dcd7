"""For any packing, loss, duplication and reordering that leaves each message on one line, the engine is the model."""

from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gtpd.shm.format import Flag, Kind
from gtpd.sim.feed import SERVICE_LINES, Feed, FeedSpec
from gtpd.wire.units import pack_unit
from tests.support.channel import A, B, Channel
from tests.support.model import Model


@cache
def market(dialect, service, seed):
    feed = Feed(FeedSpec(dialect=dialect, service=service, seed=seed))
    feed.publish(600)
    return feed.dialect, feed.messages()[:900]


def packing(rng, count):
    largest, first = rng.choice([1, 3, 20, 120]), 0
    while first < count:
        span = range(first, min(count, first + rng.randint(1, largest)))
        yield span
        first = span.stop


def arrivals(rng, count):
    """(line, span of messages) in the order of arrival."""
    loss, duplication, spread = rng.choice([0, 0.1, 0.6, 1]), rng.choice([0, 0.3]), rng.choice([0, 5, 60, 2000])
    lossy = rng.choice([A, B])
    sent = [(lossy, span) for span in packing(rng, count) if rng.random() >= loss]
    covered = {number for _, span in sent for number in span}
    sent += [(1 - lossy, span) for span in packing(rng, count) if rng.random() >= loss or not covered >= set(span)]
    sent += [copy for copy in sent if rng.random() < duplication]
    sent += [(rng.choice([A, B]), range(at, at)) for at in rng.sample(range(count), 3)]
    delays = [rng.uniform(0, spread), rng.uniform(0, spread)]
    return sorted(sent, key=lambda item: item[1].start + delays[item[0]] + rng.uniform(0, spread))


@pytest.mark.parametrize(("dialect_name", "service"), SERVICE_LINES)
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(1, 3), rng=st.randoms(use_true_random=True))
def test_events_and_books_equal_the_models(dialect_name, service, seed, rng):
    dialect, messages = market(dialect_name, service, seed)
    channel, model, applied = Channel(dialect, service, gap_wait_ns=10**8), Model(dialect), 0
    schedule = arrivals(rng, len(messages))
    checkpoints = {*rng.choices(range(len(schedule)), k=3), len(schedule) - 1}
    for step, (line, span) in enumerate(schedule):
        channel.receive(line, pack_unit("Hh"[line], span.start + 1, messages[span.start : span.stop]))
        if step in checkpoints:
            for message in messages[applied : channel.segment["next_seq"] - 1]:
                model.apply(message)
            applied = channel.segment["next_seq"] - 1
            assert [book | {"stale": False} for book in channel.books()] == model.books()

    events = channel.events
    assert [(e.seq, e.message) for e in events if not e.flags & Flag.DERIVED] == list(enumerate(messages, 1))
    assert [(e.instrument, e.id, e.raw_price, e.raw_size) for e in events if e.kind == Kind.TRADE] == model.trades
    assert channel.state == "live"
