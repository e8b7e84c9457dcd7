import random

import pytest

from gtpd.shm.format import Fault, Flag, Kind
from gtpd.wire.units import pack_unit
from tests.support.channel import BOOK, LSEG, MILAN, WHOLE, A, B, Channel, add, cut, delete, modify, trade
from tests.support.model import Model


def test_orders_rank_by_price_then_time_and_prices_may_be_zero_or_negative(channel):
    channel.send(add(1, -2, 5), add(2, 0, 6), add(3, -2, 7), add(4, -1, 8, "S"), add(5, -3, 9, "S"))
    assert channel.queue("bids") == [(0, [(2, 6)]), (-2, [(1, 5), (3, 7)])]
    assert channel.queue("asks") == [(-3, [(5, 9)]), (-1, [(4, 8)])]


@pytest.mark.parametrize(("keeps", "expected"), [(True, [(1, 3), (2, 5)]), (False, [(2, 5), (1, 3)])])
def test_a_modify_keeps_its_place_only_if_it_says_so(channel, keeps, expected):
    channel.send(add(1, 10, 5), add(2, 10, 5), modify(1, (10, 5), 10, 3, keeps))
    assert channel.queue() == [(10, expected)]


def test_a_trade_leaves_the_book_alone(channel):
    channel.send(add(1, 10, 5), trade(1, 10, 5))
    assert channel.queue() == [(10, [(1, 5)])]


def test_market_orders_are_one_size_a_side(channel):
    channel.send(add(1, 0, 5, order_type=1), add(2, 0, 6, order_type=4), modify(1, (0, 5), 0, 2))
    assert [(book["bid_market_size"], book["bids"]) for book in channel.books()] == [("8", [])]
    assert all(event.flags & Flag.MARKET for event in channel.events)
    channel.send(delete(1, (0, 2)), delete(2, (0, 6)))
    assert (channel.books(), channel.state) == ([], "live")


def test_one_order_id_may_rest_in_several_books_and_a_clear_empties_one(channel):
    channel.send(add(1, 10, 1), add(1, 10, 2, venue=5), add(1, 10, 3, book_type=1), add(1, 10, 4, instrument=8))
    channel.send(LSEG.encode("book_clear", **BOOK), delete(1, (10, 2), venue=5), add(1, 10, 9))
    assert (channel.queue(), channel.state) == ([(10, [(1, size)]) for size in (3, 9, 4)], "live")


def test_implied_orders_rank_last_and_are_found_by_price_and_size():
    channel = Channel(MILAN)
    channel.send(*(add(order, 10, size, dialect=MILAN) for order, size in ((1, 1), (0, 2), (0, 3), (2, 4))))
    channel.send(modify(1, (10, 1), 10, 5, dialect=MILAN), delete(0, (10, 3), dialect=MILAN))
    assert (channel.queue(), channel.state) == ([(10, [(2, 4), (1, 5), (0, 2)])], "live")


def test_an_order_keeps_its_participant_rfq_and_latest_yield():
    channel = Channel(MILAN)
    channel.send(add(1, 10, 5, dialect=MILAN, participant="BANK", rfq_id="R1", **{"yield": 3}))
    channel.send(modify(1, (10, 5), 11, 5, dialect=MILAN, **{"yield": -2 * WHOLE}))
    (order,) = channel.feed.book(7, orders=True).bids[0].orders
    assert (order.participant, order.rfq_id, order.bond_yield) == ("BANK", "R1", -2)


def test_messages_may_be_longer_than_their_layout_or_stop_before_what_the_book_does_not_need(channel):
    longer = (90).to_bytes(2, "little") + add(1, 10, 5)[2:] + b"\xff" * 13
    channel.send(longer, cut(add(2, 10, 5), 67), cut(modify(1, (10, 5), 10, 3), 60), cut(delete(2, (10, 5)), 31))
    channel.send(cut(trade(9, 10, 4), 40))
    assert (channel.queue(), channel.state) == ([(10, [(1, 3)])], "live")
    last = channel.events[-1]
    assert (last.kind, last.instrument, last.size, last.raw_price, last.id) == (Kind.TRADE, 7, 4, 0, 0)


@pytest.mark.parametrize(
    ("message", "counter"),
    [
        (delete(2, (10, 5)), "unknown_orders"),
        (modify(2, (10, 5), 10, 1), "unknown_orders"),
        (delete(1, (10, 6)), "mismatches"),
        (modify(1, (11, 5), 10, 1), "mismatches"),
        (delete(1, (10, 5), side="S"), "mismatches"),
        (add(1, 11, 5), "duplicate_orders"),
        (delete(1, (10 + 2**32, 5)), "mismatches"),
        (delete(1, (10, 5 + 2**32)), "mismatches"),
    ],
    ids=range(8),
)
def test_a_message_that_contradicts_the_book_makes_the_channel_stale(channel, message, counter):
    channel.send(add(1, 10, 5), message)
    assert (channel.state, channel.segment.counters()[counter]) == ("stale", 1)
    assert [bool(event.flags & Flag.STALE) for event in channel.events] == [False, True]


@pytest.mark.parametrize("key", ["max_books", "max_orders", "max_levels"])
def test_reaching_a_capacity_makes_the_channel_stale_and_names_it(key):
    channel = Channel(capacities={key: 3})
    channel.send(*(add(order, order, 1, instrument=order) for order in (1, 2, 3)))
    assert channel.state == "live"
    channel.send(add(4, 4, 1, instrument=4), delete(4, (4, 1), instrument=4), delete(1, (1, 1), instrument=1))
    assert (channel.state, channel.segment.faults) == ("stale", Fault[key.upper()])
    assert channel.queue() == [(2, [(2, 1)]), (3, [(3, 1)])]


def test_a_level_total_that_overflows_makes_the_channel_stale(channel):
    channel.send(add(1, 10, 10**11))
    assert (channel.queue(), channel.state) == ([(10, [(1, 10**11)])], "live")
    channel.send(add(2, 10, 10**11))
    assert (channel.state, channel.segment.faults) == ("stale", Fault.OVERFLOW)


@pytest.mark.parametrize("order_of_prices", [sorted, lambda prices: sorted(prices, reverse=True), list], ids=range(3))
def test_a_side_of_thousands_of_levels_grows_and_shrinks_in_order(order_of_prices):
    rng = random.Random(5)
    prices = order_of_prices(rng.sample(range(-5000, 5000), 3000))
    channel = Channel()
    resting = set()
    for batch in (prices, order_of_prices(rng.sample(prices, 2900)), prices[:1500], prices, prices[::-1]):
        channel.send(*(delete(p + 9999, (p, 1)) if p in resting else add(p + 9999, p, 1) for p in batch))
        resting ^= set(batch)
        assert [price for price, _ in channel.queue()] == sorted(resting, reverse=True)
    channel.send(LSEG.encode("book_clear", **BOOK))
    assert (channel.state, channel.segment.counters()["levels"], channel.segment.counters()["orders"]) == ("live", 0, 0)


@pytest.mark.parametrize("shift", [0, 32, 54])
def test_a_full_order_table_survives_churn_whichever_bits_the_ids_differ_in(shift):
    rng = random.Random(shift)
    channel, model = Channel(capacities={"max_orders": 512}), Model(LSEG)
    resting, messages = {}, []
    for _ in range(6000):
        order = rng.randrange(1, 1024) << shift
        if order in resting:
            messages.append(delete(order, (resting.pop(order), 1)))
        elif len(resting) < 512:
            resting[order] = rng.randrange(50)
            messages.append(add(order, resting[order], 1))
    channel.send(*messages)
    for message in messages:
        model.apply(message)
    assert channel.books() == model.books()


@pytest.mark.parametrize("orders", [57, 60, 120, 240])
def test_orders_that_left_while_their_table_was_growing_do_not_haunt_the_next_epoch(channel, orders):
    ids = range(1, orders + 1)
    first_day = [*(add(order, 10, 1) for order in ids), LSEG.encode("book_clear", **BOOK)]
    for day in (first_day, [add(order, 20, 1) for order in reversed(ids)]):
        for line in (A, B):
            channel.receive(line, pack_unit("H", 1, day))
    assert (channel.state, channel.queue()) == ("live", [(20, [(order, 1) for order in reversed(ids)])])
