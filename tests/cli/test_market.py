import json

import pytest
from typer.testing import CliRunner

from gtpd.cli.gtpctl import app
from gtpd.errors import InputError
from gtpd.sim.channel import ChannelSpec
from tests.support.daemon import Daemon, assert_one_sentence
from tests.support.market import SimulatedExchange
from tests.support.waiting import wait_for

SERVICES = {"mta": "l2i", "ftse": "indices", "news": "announcements"}


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    sim = SimulatedExchange(*(ChannelSpec("gtp-milan", service, name=name) for name, service in SERVICES.items()))
    with Daemon(folder, sim.config(folder, heartbeat_seconds=600)) as daemon, sim:
        for name in SERVICES:
            sim.publish(400 if name == "mta" else 20, name)
            wait_for(lambda name=name: daemon.channel(name)["next_seq"] == sim.sequence(name) + 1, "the messages")
            daemon.wait_state(name, "live")
        yield daemon, sim


@pytest.fixture
def ctl(market):
    def ctl(*arguments):
        words = ["--socket", str(market[0].socket), *map(str, arguments)]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0 and "\x1b" not in result.output
        return [json.loads(line) for line in result.stdout.splitlines()] if "--json" in words else result.stdout

    return ctl


@pytest.fixture
def feeds(market):
    return {name: channel.feed for name, channel in market[1].exchange.channels.items()}


def test_books_are_the_exchanges(market):
    daemon, sim = market
    assert daemon.books("mta") == sim.books("mta") != []


def test_a_book_is_found_by_id_or_isin(ctl, feeds):
    true = next(book for book in feeds["mta"].books() if book["book_type"] == 3 and book["bids"])
    listing = next(listing for listing in feeds["mta"].listings if str(listing.instrument) == true["instrument"])
    for name in (listing.instrument, listing.isin):
        found = ctl("book", "mta", name, "--venue", true["venue"], "--json")[0]
        assert [level["size"] for level in found["bids"]] == [level["size"] for level in true["bids"]]
    assert true["bids"][0]["price"] in ctl("book", "mta", listing.isin)
    (empty,) = ctl("book", "mta", listing.isin, "--type", 2, "--json")
    assert (empty["bids"], empty["stale"]) == ([], False)


def test_the_ladder_lists_the_prices_from_the_highest_down(ctl, feeds):
    true = next(book for book in feeds["mta"].books() if book["book_type"] == 3 and book["bids"] and book["asks"])
    screen = ctl("book", "mta", true["instrument"], "--watch", "--depth", 3).splitlines()
    end = screen[3].index("PRICE") + len("PRICE")
    shown = [row[:end].split()[-1] for row in screen[4:]]
    prices = {float(level["price"]) for side in ("bids", "asks") for level in true[side][:3]}
    assert [float(price) for price in shown if price != "market"] == sorted(prices, reverse=True)
    assert screen[1].startswith("live")


def test_an_unknown_channel_or_instrument_is_bad_input(market, ctl):
    assert_one_sentence(market[0].ctl("books", "../mta"), 2, "it has ftse, mta, news")
    with pytest.raises(InputError, match="NOWHERE"):
        ctl("book", "mta", "NOWHERE")


def test_statistics_indices_and_announcements_are_listed(ctl, feeds):
    listed = ctl("statistics", "mta", "--json")
    true = feeds["mta"].statistics()
    assert {(int(s["instrument"]), s["venue"]): s["statistics"].get("trades", 0) for s in listed} == {
        key: figures.get("trades", 0) for key, figures in true.items()
    }
    assert len(ctl("statistics", "mta").splitlines()) == len(listed) + 1
    assert "status of book type 3" in ctl("statistics", "mta", listed[0]["instrument"])
    assert [index["index_code"] for index in ctl("indices", "ftse", "--json")] == sorted(feeds["ftse"].indices())
    assert all(code in ctl("indices", "ftse") for code in feeds["ftse"].indices())
    count = len(feeds["news"].journal.announcements)
    assert len(ctl("announcements", "news", "--json")) == len(ctl("announcements", "news").splitlines()) == count > 0


def test_status_and_top_name_every_channel_in_a_pipe(ctl):
    for screen, frames in ((ctl("status"), 1), (ctl("top", "--count", 2, "--interval", 0.05), 2)):
        assert [screen.count(f"\n{name} ") for name in SERVICES] == [2 * frames] * len(SERVICES)
