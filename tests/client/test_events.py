import asyncio
import json
import time
from decimal import Decimal
from pathlib import Path

import pytest

from gtpd.client import InputError, Kind, open_capture
from gtpd.wire.units import pack_unit
from tests.support.captures import orders, write_capture
from tests.support.readers import ONE, RunningPublisher, Writer

CAPTURES = Path(__file__).parents[1] / "data" / "captures"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dialect", ["gtp-lseg", "gtp-milan", "mitch"])
def test_every_field_of_every_message_is_reachable_from_its_event(dialect):
    lines = map(json.loads, (CAPTURES / f"{dialect}.every-message.decode.jsonl").read_text().splitlines())
    expected = {line["seq"]: line for line in lines if "seq" in line}
    with open_capture(CAPTURES / f"{dialect}.every-message.pcap", dialect=dialect) as feed:
        events = {event.seq: event for event in feed if not event.is_notice}
    assert {seq: {"seq": seq, "group": "H"} | event.message_json() for seq, event in events.items()} == expected
    for seq, event in events.items():
        decimals = {name: value for name, value in event.fields.items() if isinstance(value, Decimal)}
        assert decimals == {name: Decimal(expected[seq][name]) for name in decimals}


def strategy(feed, name, last_seq):
    """The same code for every transport."""
    seen = []
    for event in feed.events(name, kinds=[Kind.TRADE, Kind.ADD], timeout=30):
        if not event.is_notice:
            assert feed.book(event.instrument, event.venue).seq >= event.seq
            seen.append((event.kind, event.seq, event.id, event.price, event.size, event.fields))
        if event.seq == last_seq and not event.is_notice:
            break
    return (
        seen,
        feed.book(event.instrument, event.venue, orders=True).bids,
        feed.instrument(name, event.venue).to_json(),
    )


def test_a_capture_shared_memory_and_zeromq_give_one_program_the_same_results(tmp_path):
    writer = Writer(tmp_path)
    listing = writer.market.listings[0]
    writer.market.publish(600)
    last = writer.dialect.encode("trade", instrument=listing.instrument, venue=listing.venue, price=ONE, size=ONE)
    messages = [*writer.market.messages(), last]
    units = [pack_unit("H", start + 1, messages[start : start + 5]) for start in range(0, len(messages), 5)]
    write_capture(tmp_path / "day.pcap", [(("239.192.0.1", 60200), unit) for unit in units])
    with RunningPublisher(tmp_path) as publisher, open_capture(tmp_path / "day.pcap") as capture:
        feeds = [capture, writer.attach(), publisher.subscribe()]
        writer.send(*messages)
        results = [strategy(feed, listing.symbol, len(messages)) for feed in feeds]
    assert len(results[0][0]) > 20
    assert results[0] == results[1] == results[2]


def test_in_a_capture_a_book_is_as_of_the_packet_just_read(tmp_path):
    write_capture(tmp_path / "a.pcap", [(("239.192.0.1", 60200), orders(number)) for number in range(1, 30)])
    with open_capture(tmp_path / "a.pcap") as feed:
        seqs = [(event.seq, next(feed.books()).seq) for event in feed if event.kind is Kind.ADD]
    assert seqs == [(number, number) for number in range(1, 30)]


def test_a_capture_of_two_channels_needs_one_to_be_named(tmp_path):
    datagrams = [(("239.192.0.1", 60200), orders(1)), (("239.192.0.2", 60200), orders(1, 2, "J"))]
    write_capture(tmp_path / "a.pcap", datagrams)
    with pytest.raises(InputError, match="more than one channel"), open_capture(tmp_path / "a.pcap") as feed:
        list(feed)
    with pytest.warns(UserWarning, match="skipped"), open_capture(tmp_path / "a.pcap", "J") as feed:
        assert [event.seq for event in feed if event.kind is Kind.ADD] == [1, 2]


def test_batches_are_numpy_arrays_of_the_same_events(tmp_path):
    writer = Writer(tmp_path, "mitch")
    writer.trade(1000)
    events = list(writer.attach(from_start=True).events(timeout=0))
    batches = list(writer.attach(from_start=True).batches(size=300, messages=True, timeout=0))
    assert max(map(len, batches)) == 300
    assert [event.message for batch in batches for event in batch] == [event.message for event in events]
    rows = [row for batch in batches for row in batch.array[["seq", "kind", "price", "size"]].tolist()]
    assert rows == [(event.seq, event.kind, event.raw_price, event.raw_size) for event in events]


def test_leaving_a_loop_loses_no_event(tmp_path):
    writer = Writer(tmp_path)
    writer.add(1, 10)
    feed = writer.attach()
    for number in range(2, 12):
        writer.add(number, 10)
    assert [next(iter(feed)).id for _ in range(10)] == list(range(2, 12))


def test_a_reset_and_a_new_worker_are_announced_after_all_that_came_before(tmp_path):
    writer = Writer(tmp_path)
    writer.trade(200)
    feed = writer.attach()
    writer.reset()
    last = writer.seq
    Writer(tmp_path).trade(30)
    trace = [(event.kind, event.epoch, event.seq) for event in feed.events(timeout=0) if event.kind is not Kind.STATE]
    assert [(kind, epoch) for kind, epoch, _ in trace if kind >= Kind.GAP] == [(Kind.RESET, 2), (Kind.RESTART, 3)]
    messages = [(epoch, seq) for kind, epoch, seq in trace if kind < Kind.GAP]
    assert messages == [(2, seq) for seq in range(1, last + 1)] + [(3, seq) for seq in range(1, 31)]


def test_a_daemon_that_starts_in_an_emptied_folder_is_found(tmp_path):
    writer = Writer(tmp_path)
    writer.add(1, 10)
    feed = writer.attach()
    writer.die()
    (tmp_path / "mta.seg").unlink()
    Writer(tmp_path).add(1, 20)
    assert [event.kind for event in feed.events(timeout=0)] == [Kind.STATE, Kind.RESTART, Kind.STATE, Kind.ADD]
    assert (feed.bbo(7).bid, feed.bbo(7).stale) == (20, False)


def test_asyncio_iteration_lets_other_tasks_run(tmp_path):
    writer = Writer(tmp_path)
    feed = writer.attach()

    async def exchange():
        for number in range(1, 6):
            await asyncio.sleep(0.002)
            writer.add(number, 10)

    async def read():
        task, ids = asyncio.create_task(exchange()), []
        async for event in feed:
            ids += [event.id] * (event.kind is Kind.ADD)
            if len(ids) == 5:
                await task
                writer.add(6, 10)
                return ids, [len(batch) async for batch in feed.abatches(timeout=0)]

    assert asyncio.run(read()) == ([1, 2, 3, 4, 5], [1])


def test_waiting_for_events_sleeps_unless_asked_to_spin(tmp_path, monkeypatch):
    writer, naps, sleep = Writer(tmp_path), [], time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: naps.append(seconds) or sleep(seconds))
    assert list(writer.attach(spin=True).events(timeout=0.02)) == naps == []
    assert list(writer.attach().events(timeout=0.05)) == []
    assert naps == sorted(naps) != []
    assert len(naps) < 60
