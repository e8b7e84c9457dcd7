from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

import pytest

from gtpd.errors import InputError
from gtpd.sim.feed import SERVICE_LINES, Feed, FeedSpec
from gtpd.sim.truth import differences


@cache
def day(dialect, service="l2i"):
    feed = Feed(FeedSpec(dialect, service))
    feed.publish(4000 if service == "l2i" else 500)
    feed.close()
    return feed, [feed.dialect.decode(message) for message in feed.messages()]


def values(decoded, name, field):
    return {fields[field] for kind, fields in decoded if kind == name}


@pytest.mark.parametrize(("dialect", "service"), SERVICE_LINES)
def test_every_service_line_runs_from_the_start_of_the_day_to_its_end_in_known_messages(dialect, service):
    feed, decoded = day(dialect, service)
    assert [fields["event_code"] for name, fields in decoded if name == "system_event"] == ["O", "C"]
    assert "unknown" not in {name for name, _ in decoded}
    assert bool(feed.books()) == (service in ("l2i", "l1", "mbo", "mbp"))


def test_the_seed_decides_the_day():
    def messages(seed):
        feed = Feed(FeedSpec(seed=seed))
        feed.publish(300)
        return feed.messages()

    assert messages(7) == messages(7) != messages(8)


def test_a_milan_day_has_every_kind_of_order_and_trade():
    _, decoded = day("gtp-milan")
    assert values(decoded, "add_order", "book_type") == {1, 3, 4}
    assert values(decoded, "add_order", "venue") == {1, 5}
    assert values(decoded, "add_order", "order_type") >= {0, 1, 3}
    assert min(values(decoded, "add_order", "price")) < 0 < max(values(decoded, "add_order", "yield"))
    assert 0 in values(decoded, "modify_order", "order_id")
    assert values(decoded, "modify_order", "flags") == {0, 1}
    assert values(decoded, "trade", "trade_type") == {0, 1, 9, 11, 22}
    assert values(decoded, "instrument_status", "trading_status") >= set("aTedc")
    assert {name for name, _ in decoded} >= {"book_clear", "trade_summary", "trade_cross", "indicative_quote"}


def test_an_order_id_recurs_in_another_book_on_gtp_and_never_on_mitch():
    def repeats(dialect):
        ids = [fields["order_id"] for name, fields in day(dialect)[1] if name.startswith("add_")]
        return len(ids) - len(set(ids))

    assert repeats("gtp-lseg") > repeats("mitch") == 0


def test_a_book_in_regular_trading_is_never_crossed_between_actions():
    feed = Feed(FeedSpec("gtp-milan"))
    checked = 0
    for _ in range(3000):
        feed.act(1, 0)
        for book in feed.market.books:
            if book.book_type == 3 and book.status == "T" and book.bids and book.asks:
                assert book.bids[0].price < book.asks[0].price
                checked += 1
    assert checked > 5000


def test_the_statistics_add_up_to_the_trades_that_stand():
    feed, _ = day("gtp-lseg")
    standing = {trade["trade_id"]: trade for trade in feed.trades()}
    for (instrument, venue), statistics in feed.statistics().items():
        sizes = [
            int(trade["size"])
            for trade in standing.values()
            if (trade["instrument"], trade["venue"]) == (str(instrument), venue) and trade["trade_type"] != 9
        ]
        assert (statistics["trades_on_book"], statistics["volume_on_book"]) == (len(sizes), sum(sizes) * 10**4)


def test_a_summary_announces_the_size_of_the_trades_that_follow_it():
    _, decoded = day("gtp-lseg")
    owed, summaries = 0, 0
    for name, fields in decoded:
        if name == "trade_summary":
            owed, summaries = fields["executed_size"], summaries + 1
        elif name == "trade" and owed:
            owed -= fields["size"]
        elif name == "statistics":
            assert owed == 0
    assert summaries > 50


def test_an_index_leaves_out_what_has_not_changed_and_the_truth_carries_it_forward():
    feed, decoded = day("gtp-lseg", "indices")
    assert 0 in values(decoded, "index_update", "index_value")
    assert all(index["index_value"] and index["index_status"] == "C" for index in feed.indices().values())


def test_the_truth_at_an_old_number_is_what_it_was_then_until_it_is_forgotten():
    feed = Feed(FeedSpec(history=400))
    feed.publish(1000)
    sequence, then = feed.sequence, (feed.books(), feed.statistics(), feed.statuses())
    feed.publish(300)
    feed.journal.trim()
    assert (feed.books(sequence), feed.statistics(sequence), feed.statuses(sequence)) == then
    assert feed.books() != then[0]
    with pytest.raises(LookupError):
        feed.books(500)


def test_mitch_counts_the_seconds_that_have_passed_since_midnight_on_a_clock_change_day():
    noon = datetime(2021, 10, 31, 12, tzinfo=ZoneInfo("Europe/Rome"))
    feed = Feed(FeedSpec("mitch"), int(noon.timestamp()) * 10**9 + 5)
    first, second = map(feed.dialect.decode, feed.messages(1, 2))
    assert (first, second[1]["nanosecond"]) == (("time", {"seconds": 13 * 3600}), 5)


def test_filling_adds_exactly_that_many_orders():
    feed = Feed(FeedSpec())
    feed.fill(1003)
    assert sum(level["count"] for book in feed.books() for level in book["bids"] + book["asks"]) == 1003


def test_differences_names_each_book_that_is_missing_extra_or_unlike():
    one, two, three = day("gtp-lseg")[0].books()[:3]
    assert differences([one | {"symbol": "X"}], [one]) == []
    problems = differences([one | {"stale": True}, three], [one, two])
    assert [problem.split(")")[1] for problem in problems] == [
        " is not at the exchange",
        ": stale is True, not False",
        " is missing",
    ]


@pytest.mark.parametrize(
    "wrong", [{"dialect": "itch"}, {"dialect": "mitch", "service": "l1"}, {"group": "HH"}, {"instruments": 0}]
)
def test_a_market_that_cannot_exist_is_refused(wrong):
    with pytest.raises(InputError):
        FeedSpec(**wrong)
