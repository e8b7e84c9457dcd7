from datetime import datetime
from pathlib import Path

import pytest

from gtpd.shm.format import Fault, Flag, Kind
from gtpd.wire import load_dialect
from tests.support.channel import MITCH, MS, WHOLE, Channel


def add(order_id, size, dialect=MITCH):
    return dialect.encode("add_order", order_id=order_id, side="S", size=size, instrument=7, price=10 * WHOLE)


def summary(events):
    return [(event.kind, event.id, event.price, event.size, bool(event.flags & Flag.DERIVED)) for event in events]


def nanoseconds(text):
    return int(datetime.fromisoformat(text).timestamp()) * 10**9


def test_an_execution_is_a_trade_at_the_orders_price_and_then_a_change_to_the_order():
    channel = Channel(MITCH)
    channel.send(add(1, 5), *(MITCH.encode("order_executed", order_id=1, size=n, trade_id=90 + n) for n in (2, 3)))
    assert summary(channel.events[1:]) == [
        (Kind.TRADE, 92, 10, 2, False),
        (Kind.MODIFY, 1, 10, 3, True),
        (Kind.TRADE, 93, 10, 3, False),
        (Kind.DELETE, 1, 10, 3, True),
    ]
    assert ({event.instrument for event in channel.events}, channel.books()) == ({7}, [])


@pytest.mark.parametrize("printable", "YN")
def test_an_execution_with_a_price_sets_the_size_keeps_the_place_and_prints_only_if_printable(printable):
    channel = Channel(MITCH)
    fields = {"order_id": 1, "size": 4, "display_size": 8, "trade_id": 9, "price": 11 * WHOLE, "printable": printable}
    channel.send(add(1, 5), add(2, 5), MITCH.encode("order_executed_with_price", **fields))
    printed = [(Kind.TRADE, 9, 11, 4, False)] * (printable == "Y")
    assert summary(channel.events[2:]) == [*printed, (Kind.MODIFY, 1, 10, 8, printable == "Y")]
    assert channel.queue("asks") == [(10, [(1, 8), (2, 5)])]


def test_an_execution_larger_than_its_order_is_a_contradiction():
    channel = Channel(MITCH)
    channel.send(add(1, 5), MITCH.encode("order_executed", order_id=1, size=6))
    assert channel.state == "stale"


@pytest.mark.parametrize(
    ("received", "seconds", "expected"),
    [
        ("2021-01-15T08:00:00Z", 9 * 3600, "2021-01-15T08:00:00Z"),
        ("2021-03-28T07:00:01Z", 9 * 3600, "2021-03-28T07:00:00Z"),
        ("2021-10-31T08:00:01Z", 9 * 3600, "2021-10-31T08:00:00Z"),
        ("2021-10-31T00:30:00Z", 9000, "2021-10-31T00:30:00Z"),
        ("2021-10-31T01:30:00Z", 9000, "2021-10-31T01:30:00Z"),
        ("2021-06-01T22:00:02Z", 86_399, "2021-06-01T21:59:59Z"),
    ],
)
def test_times_are_absolute_on_clock_change_days_and_around_midnight(received, seconds, expected):
    channel = Channel(MITCH)
    channel.now = nanoseconds(received)
    channel.send(MITCH.encode("time", seconds=seconds), MITCH.encode("system_event", nanosecond=5))
    assert channel.events[-1].venue_time == nanoseconds(expected) + 5


def test_a_time_is_unknown_rather_than_wrong_after_a_gap():
    channel = Channel(MITCH)
    channel.send(MITCH.encode("time", seconds=9 * 3600))
    channel.next_seq += 1
    channel.send(MITCH.encode("system_event", nanosecond=5))
    channel.wait(2 * MS)
    assert (channel.events[-1].kind, channel.events[-1].venue_time) == (Kind.SYSTEM, 0)


def test_a_layout_file_drives_the_books_and_a_size_too_large_for_them_is_refused():
    wide = load_dialect("mitch", Path(__file__).parents[2] / "etc/layouts/mitch-wide-size.tsv")
    channel = Channel(wide)
    channel.send(add(1, 2**33, wide))
    assert channel.queue("asks") == [(10, [(1, 2**33)])]
    channel.send(add(2, 2**60, wide))
    assert Fault.OVERFLOW in channel.segment.faults


def test_a_trade_whose_layout_has_no_flags_is_no_cancellation(tmp_path):
    rows = ["nanosecond 2 4 u32", "size 6 4 u32", "instrument 10 4 u32", "price 14 8 price", "cross_type 22 1 u8"]
    table = ["message type field offset length kind", *(f"trade 0x50 {row}" for row in rows)]
    (tmp_path / "old.tsv").write_text("\n".join(table).replace(" ", "\t"))
    dialect = load_dialect("mitch", tmp_path / "old.tsv")
    channel = Channel(dialect)
    channel.send(dialect.encode("trade", instrument=7, size=1, price=WHOLE))
    assert [(event.kind, event.flags) for event in channel.events] == [(Kind.TRADE, Flag.LAST)]
