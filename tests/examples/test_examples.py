"""Each example is run as a user would run it, against a real daemon."""

import json
import os
import queue
import subprocess
import sys
import threading
from contextlib import contextmanager
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import pytest

import gtpd.shm
from gtpd.client import Kind, open_capture
from gtpd.client.prices import to_raw
from gtpd.sim.channel import ChannelSpec
from tests.support.daemon import Daemon, run_command
from tests.support.market import SimulatedExchange
from tests.support.readers import books_json
from tests.support.waiting import wait_for

ROOT = Path(__file__).parents[2]


@pytest.fixture
def market(tmp_path_factory):
    """One for each test: in a shared one, a book could be empty or not by the order of the tests."""
    folder = tmp_path_factory.mktemp("ex")
    sim = SimulatedExchange(ChannelSpec(name="mta"), ChannelSpec(name="itch", dialect="mitch", group="J"))
    with Daemon(folder, sim.config(folder)) as daemon, sim:
        for channel in ("mta", "itch"):
            sim.publish(400, channel)
        yield sim, daemon


def settle(market, channel="mta"):
    sim, daemon = market
    feed = gtpd.client.attach(channel, daemon.run_dir)
    sim.wait_for_books(lambda: books_json(feed), channel)
    wait_for(lambda: feed.status().next_seq > sim.sequence(channel))
    return [book for book in sim.books(channel) if book["book_type"] == 3]


def trade_until(market, count, channel="mta"):
    """The next `count` trades or more."""
    sim, start = market[0], market[0].sequence(channel)
    while True:
        sim.publish(50, channel)
        with sim.paused() as exchange:
            trades = [trade for trade in exchange.channels[channel].feed.trades() if trade["seq"] > start]
        if len(trades) >= count:
            return trades


@contextmanager
def running(market, *command):
    """Gives a function that returns the program's next line, from either of its streams."""
    if str(command[0]).endswith(".py"):
        command = (sys.executable, ROOT / "examples" / command[0], *command[1:])
    environment = os.environ | {"GTPD_RUN_DIR": str(market[1].run_dir)}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(list(map(str, command)), text=True, env=environment, **streams) as process:
        lines = queue.Queue()
        reader = threading.Thread(target=lambda: [*map(lines.put, process.stdout), lines.put("")])
        reader.start()

        def next_line():
            while (line := lines.get(timeout=60)).startswith("<STATE"):
                pass
            return line.strip() if line else None

        try:
            yield next_line
        finally:
            process.terminate()
            reader.join()


def test_the_trade_tape_prints_the_live_trades(market):
    settle(market)
    with running(market, "trade_tape.py", "mta") as next_line:
        assert next_line() == "reading <Feed mta, gtp-lseg l2i>"
        for trade in trade_until(market, 5):
            assert next_line().split()[1:5] == [trade["instrument"], trade["size"], "@", trade["price"]]


def test_the_trade_tape_prints_a_captures_trades():
    capture = ROOT / "tests/data/captures/mitch.l2i.pcap"
    result = run_command([sys.executable, ROOT / "examples/trade_tape.py", capture, "mitch"])
    with open_capture(capture, dialect="mitch") as feed:
        prices = [event.price for event in feed if event.kind is Kind.TRADE]
    assert [Decimal(line.split()[4]) for line in result.stdout.splitlines()] == prices != []


def test_the_book_follower_ends_on_the_exchanges_best_prices(market):
    listed = [book["instrument"] for book in settle(market)]
    instrument = next(instrument for instrument in listed if listed.count(instrument) == 1)
    with running(market, "book_follower.py", "mta", instrument) as next_line:
        assert instrument in next_line()
        true = None
        while not (true and true["bids"] and true["asks"]):  # The market clears a book now and then.
            market[0].publish(300)
            true = next((book for book in settle(market) if book["instrument"] == instrument), None)
        bid, ask = true["bids"][0], true["asks"][0]
        assert f"{bid['size']} @ {bid['price']} | {ask['size']} @ {ask['price']}" in iter(next_line, None)


def test_the_book_follower_takes_the_venue_of_an_instrument_that_is_on_several(market):
    book = next(one for one, other in pairwise(settle(market)) if one["instrument"] == other["instrument"])
    bid, ask = book["bids"][0], book["asks"][0]
    with running(market, "book_follower.py", "mta", "{instrument}@{venue}".format(**book)) as next_line:
        assert f"{bid['size']} @ {bid['price']} | {ask['size']} @ {ask['price']}" in iter(next_line, None)


def test_the_queue_position_tracker_follows_an_order_until_it_is_gone(market):
    book, level = next((book, level) for book in settle(market) for level in book["bids"] if level["count"] > 1)
    first, second, *_ = level["orders"]
    listing = "{instrument}@{venue}".format(**book)
    with running(market, "queue_position.py", "mta", listing, second["order_id"]) as next_line:
        assert next_line() == f"number 2 at {level['price']}, behind {first['size']}"
        wait_for(lambda: market[0].publish(100) and second["order_id"] not in json.dumps(settle(market)))
        assert list(iter(next_line, None))[-1] == "gone"


def test_the_plain_subscriber_prints_trades(market):
    settle(market)
    address = f"ipc://{market[1].run_dir}/events.pub"
    with running(market, "plain_subscriber.py", address, "trade.mta.", "state.mta ") as next_line:
        assert next_line().startswith("state.mta {")
        trades = trade_until(market, 3)
        lines = (line.split(" ", 1) for line in iter(next_line, None) if line.startswith("trade."))
        for trade, (topic, body) in zip(trades, lines, strict=False):
            assert (topic, json.loads(body)["trade_id"]) == (f"trade.mta.{trade['instrument']}", trade["trade_id"])


@pytest.fixture(scope="module")
def c_reader(tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "reader"
    flags = ["-std=gnu99", "-O1", "-Wall", "-Wextra", "-Werror", "-I", Path(gtpd.shm.__file__).parent]
    subprocess.run(["cc", *flags, ROOT / "examples/reader.c", "-o", program], check=True)
    return program


@pytest.mark.parametrize("channel", ["mta", "itch"])
def test_the_c_reader_sees_the_exchanges_trades_and_books(market, c_reader, channel):
    sim, segment = market[0], market[1].run_dir / f"{channel}.seg"
    settle(market, channel)
    with running(market, c_reader, segment, 3) as next_line:
        assert next_line() == "attached"
        for trade in trade_until(market, 3, channel)[:3]:
            with sim.paused() as exchange:
                (message,) = exchange.channels[channel].feed.messages(trade["seq"], 1)
            numbers = trade["seq"], trade["instrument"], to_raw(trade["price"]), to_raw(trade["size"]), len(message)
            assert next_line() == " ".join(map(str, ("trade", *numbers)))
    settle(market, channel)
    printed = run_command([c_reader, segment]).stdout.split("book ")[1:]
    expected = []
    for book in sim.books(channel):
        lines = [f"{book['instrument']} {book['venue']} {book['book_type']} {sim.sequence(channel)} live"]
        for side in ("bid", "ask"):
            for level in book[f"{side}s"]:
                ids = " ".join(order["order_id"] for order in level["orders"])
                lines.append(f"{side} {to_raw(level['price'])} {to_raw(level['size'])} {ids}")
        expected.append("\n".join(lines) + "\n")
    assert {book for book in printed if book.count("\n") > 1} == {book for book in expected if book.count("\n") > 1}


def test_the_c_reader_refuses_another_file_and_survives_a_damaged_segment(market, c_reader, tmp_path):
    assert "not a gtpd segment" in run_command([c_reader, sys.executable]).stderr
    settle(market)
    segment = gtpd.client.attach("mta", market[1].run_dir).source.segment
    for junk in (b"\xff\xff\xff\x7f", b"\1\0\0\0"):
        damaged, start = bytearray(segment.memory), segment["levels_offset"]
        damaged[start : start + 32768] = junk * 8192
        (tmp_path / "damaged.seg").write_bytes(damaged)
        result = run_command([c_reader, tmp_path / "damaged.seg"])
        assert (result.returncode, "book " in result.stdout) == (0, True)
