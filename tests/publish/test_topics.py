import random
from collections import Counter

import pytest

from gtpd.client.raw import split_frame
from gtpd.publish.topics import Subscriptions
from gtpd.text import decimal_string
from tests.support.readers import ONE, RunningPublisher, Writer
from tests.support.waiting import wait_for


@pytest.fixture
def publisher(tmp_path):
    with RunningPublisher(tmp_path, book_depth=0) as publisher:
        yield publisher


def counted(subscriber):
    """Each topic's last `n`, once it is checked that they rose by one."""
    counts = Counter()
    for topic, body in subscriber.received:
        if not topic.startswith("state."):
            counts[topic] += 1
            assert body["n"] == counts[topic]
    return dict(counts)


@pytest.mark.parametrize("dialect", ["gtp-milan", "mitch"])
def test_a_plain_subscriber_gets_every_trade_and_ends_with_the_true_books(tmp_path, publisher, dialect):
    subscriber = publisher.plain("trade.", "order.", "book.", "bbo.", "status.", "statistics.")
    writer = Writer(tmp_path, dialect)
    writer.trade(2000)
    subscriber.through(2000)
    fields = ("seq", "instrument", "venue", "trade_id", "price", "size")
    true = [trade for trade in writer.market.trades() if trade["seq"] <= 2000]
    assert [[t[f] for f in fields] for t in subscriber.of("trade.")] == [[t[f] for f in fields] for t in true] != []
    books, bests = (
        {(b["instrument"], b["venue"], b["book_type"]): b for b in subscriber.of(k)} for k in ("book.", "bbo.")
    )
    for book in writer.true_books():
        key = book["instrument"], book["venue"], book["book_type"]
        assert books[key]["asks"] == [{k: level[k] for k in ("price", "size", "count")} for level in book["asks"]]
        bid = (book["bids"] or [{"price": None, "size": "0"}])[0]
        assert (bests[key]["bid_price"], bests[key]["bid_size"], bests[key]["stale"]) == (
            bid["price"],
            bid["size"],
            False,
        )
    assert {topic.split(".")[0] for topic in counted(subscriber)} == {
        "trade",
        "order",
        "book",
        "bbo",
        "status",
        "statistics",
    }
    for topic, body in subscriber.received:
        assert topic.startswith("state.") or (topic.split(".")[1:], body["epoch"]) == (["mta", body["instrument"]], 1)


def test_an_order_a_trade_and_a_status_have_their_documented_form(tmp_path, publisher):
    subscriber, writer = publisher.plain("order.", "trade.", "status."), Writer(tmp_path, "gtp-milan")
    writer.add(2**63, 14.25, 1000, participant="ACME", timestamp=5)
    writer.say("trade", trade_id=9, price=-ONE, size=ONE // 2, trade_type=9, flags=1)
    writer.say("instrument_status", trading_status="H")
    writer.say("delete_order", order_id=0, side="B", previous_price=ONE, previous_size=2 * ONE)
    subscriber.through(4)
    (order, implied), (trade,), (status,) = (subscriber.of(kind) for kind in ("order.", "trade.", "status."))
    assert order.pop("receive_time").isdigit()
    assert order == {
        "action": "add",
        "instrument": "7",
        "order_id": "9223372036854775808",
        "side": "B",
        "price": "14.25",
        "size": "1000",
        "venue": 1,
        "book_type": 3,
        "seq": 1,
        "epoch": 1,
        "venue_time": "5",
        "flags": [],
        "participant": "ACME",
        "n": 1,
    }
    assert (trade["price"], trade["size"], trade["trade_id"], trade["flags"]) == ("-1", "0.5", "9", ["cancellation"])
    assert (status["trading_status"], status["meaning"], status["book_type"]) == ("H", "halt", 3)
    assert (implied["previous_price"], implied["previous_size"]) == ("1", "2")


def test_the_numbers_of_an_order_are_exact_at_every_size(tmp_path, publisher):
    subscriber, writer, rng = publisher.plain("order."), Writer(tmp_path, "gtp-milan"), random.Random(1)
    numbers = [0, 1, 10, ONE - 1, ONE, ONE + 10, 10**18, 2**63 - 1, *(rng.getrandbits(bits) for bits in range(1, 63))]
    sent = [
        (2 * number + 1, rng.choice([-1, 1]) * number, rng.choice(numbers), rng.choice(["", "A", '"']))
        for number in numbers
    ]
    for big, price, bond_yield, participant in sent:
        details = {"participant": participant, "yield": bond_yield, "instrument": big, "timestamp": big}
        writer.say("add_order", order_id=big, size=big, price=price, side="S", **details)
    subscriber.through(len(sent))
    for (big, price, bond_yield, participant), order in zip(sent, subscriber.of("order."), strict=True):
        assert {order["order_id"], order["instrument"], order["venue_time"]} == {str(big)}
        assert [order["size"], order["price"], order.get("yield", "0")] == [
            *map(decimal_string, (big, price, bond_yield))
        ]
        assert order.get("participant", "") == participant


def test_only_what_is_subscribed_to_is_encoded(tmp_path, publisher):
    subscriber, writer = publisher.plain("order.mta.7 "), Writer(tmp_path)
    for number, instrument in enumerate([7, 70, 8, 7], 1):
        writer.add(number, 10, instrument=instrument)
        writer.say("trade", instrument=instrument)
    subscriber.through(8)
    with publisher.held:
        encoded, states = publisher.publisher.counters(), publisher.publisher.relays["mta"]._state.n
    assert counted(subscriber) == {"order.mta.7": 2}
    assert (encoded["messages"] - states, encoded["raw_events"]) == (2, 0)


def test_a_backlog_costs_one_message_a_book_but_every_order(tmp_path, publisher):
    writer = Writer(tmp_path)
    writer.add(1, 1)
    subscriber = publisher.plain("bbo.", "order.")
    subscriber.through(1)
    subscriber.received.clear()
    with publisher.held:
        for number in range(2, 1002):
            writer.add(number, number)
    subscriber.through(1001)
    assert [best["bid_price"] for best in subscriber.of("bbo.")] == ["1001"]
    assert [order["seq"] for order in subscriber.of("order.")] == list(range(2, 1002))


def test_a_change_to_an_unknown_mitch_order_does_not_publish_a_book_of_no_instrument(tmp_path, publisher):
    writer = Writer(tmp_path, "mitch")
    writer.say("add_order", order_id=1, size=1, price=10 * ONE, side="B")
    subscriber = publisher.plain("bbo.", "book.")
    subscriber.through(1)
    writer.say("modify_order", order_id=99, size=1, price=ONE)
    writer.say("add_order", order_id=2, size=1, price=11 * ONE, side="B")
    subscriber.until(lambda topic, body: topic.startswith("book.") and body["seq"] == 3)
    assert {body["instrument"] for kind in ("bbo.", "book.") for body in subscriber.of(kind)} == {"7"}


def test_a_new_subscriber_gets_a_quiet_book_at_once_and_again_when_it_turns_stale(tmp_path, publisher):
    writer = Writer(tmp_path)
    writer.add(1, 10)
    publisher.plain().through(1)
    subscriber = publisher.plain("bbo.mta.7 ")
    subscriber.through(1)
    writer.lose(4)
    subscriber.until(lambda topic, body: topic.startswith("bbo.") and body["stale"])
    assert [(best["bid_price"], best["stale"]) for best in subscriber.of("bbo.")] == [("10", False), ("10", True)]
    subscriber.through(5)
    assert [(s["first"], s["count"]) for s in subscriber.of("state.mta") if s["event"] == "gap"] == [(2, 4)]


def test_state_comes_unasked_every_second_and_reports_the_publishers_own_overrun(tmp_path, publisher):
    writer = Writer(tmp_path)
    writer.add(1, 10)
    subscriber = publisher.plain("trade.")
    subscriber.through(1)
    with publisher.held:
        writer.send(*[writer.dialect.encode("system_event")] * 16000)
    assert subscriber.until(lambda _, body: body["event"] == "overrun")["lost"] == 16000
    writer.say("trade")
    beat = subscriber.until(lambda _, body: body.get("counters"))
    assert (beat["counters"], beat["state"], beat["seq"]) == ({"trade.mta.7": 1}, "live", 16002)


def test_indices_are_carried_forward_and_feed_text_cannot_break_a_topic(tmp_path, publisher):
    subscriber, writer = publisher.plain("index.", "announcement."), Writer(tmp_path, "gtp-milan", "indices")
    writer.say("index_update", index_code="FT MIB\n", index_value=5 * ONE, net_change=ONE)
    writer.say("index_update", index_code="FT MIB\n", net_change=2 * ONE)
    writer.send(writer.dialect.frame(0x75, b"Market opens late"))
    subscriber.through(3)
    assert [(i["index_value"], i["net_change"]) for i in subscriber.of("index.mta.FT_MIB_")] == [("5", "1"), ("5", "2")]
    assert [a["text"] for a in subscriber.of("announcement.mta.0")] == [["Market opens late"]]


def test_a_subscriber_that_stops_reading_sees_its_loss_and_costs_another_nothing(tmp_path):
    writer = Writer(tmp_path)
    with RunningPublisher(tmp_path, queue_messages=1000) as publisher:
        slow, quick = publisher.plain("trade.", queue=10), publisher.plain("trade.")
        for _ in range(20):
            writer.send(*[writer.dialect.encode("trade", instrument=7)] * 250)
            quick.until(lambda _, body: body["seq"] == writer.seq and "trade_id" in body)
        assert counted(quick) == {"trade.mta.7": 5000}
        slow.through(5000)
        writer.say("trade")
        assert slow.until(lambda _, body: "trade_id" in body)["n"] == 5001 > len(slow.of("trade."))


def test_raw_frames_carry_the_ring_records_and_their_messages(tmp_path, publisher):
    writer = Writer(tmp_path)
    subscriber = publisher.plain()
    subscriber.socket.unsubscribe("state.")
    subscriber.socket.subscribe("raw.mta ")
    wait_for(lambda: subscriber.socket.recv().startswith(b"raw.mta "))
    writer.trade(1000)
    records, messages = b"", b""
    while len(records) < 64 * writer.segment["ring_head"]:
        header, more_records, more_messages = split_frame(subscriber.socket.recv())
        assert header.position == len(records) // 64
        records, messages = records + more_records, messages + more_messages
    assert messages == b"".join(writer.market.messages(1, 1000))


def test_a_stalled_raw_subscriber_holds_few_large_frames_and_another_misses_nothing(tmp_path, publisher, monkeypatch):
    monkeypatch.setattr("gtpd.publish.outlet.MAX_LARGE_FRAMES", 2)
    writer, stalled = Writer(tmp_path), publisher.plain(queue=1)
    stalled.socket.subscribe("raw.")
    wait_for(lambda: stalled.socket.recv().startswith(b"raw.mta "))
    feed, sizes = publisher.subscribe(), []
    for _ in range(12):
        with publisher.held:
            writer.send(*[writer.dialect.encode("trade")] * 2000)
        while sum(sizes) < writer.segment["ring_head"]:
            batch = next(feed.batches(timeout=30))
            assert batch.position in (None, sum(sizes))
            sizes.append(len(batch) * (batch.position is not None))
    assert (max(sizes) > 1000, max(sizes[-15:]) <= 128) == (True, True)


def test_a_topic_is_wanted_exactly_when_zeromq_could_deliver_it():
    rng = random.Random(1)
    topics = [f"{k}.{c}.{i} ".encode() for k in ("bbo", "book") for c in ("m", "mta") for i in (1, 12, "A.B")]
    for _ in range(300):
        prefixes = [(rng.choice(topics) + b'{"')[: rng.randrange(16)] for _ in range(rng.randrange(4))]
        subscriptions = Subscriptions()
        subscriptions.update([b"\1book.", b"junk", b"", b"\0book.", *(b"\1" + prefix for prefix in prefixes)])
        for topic in topics:
            wanted = any((topic + b'{"').startswith(prefix) for prefix in prefixes)
            assert subscriptions.match(topic) == wanted
            assert subscriptions.may_match(b".".join(topic.split(b".")[:2]) + b".") or not wanted
