import json
from decimal import Decimal
from pathlib import Path

import pytest

from gtpd.client import Part
from gtpd.wire.layout import DECIMALS
from tests.support.readers import ONE, Writer

LAYOUTS = Path(__file__).parents[2] / "etc" / "layouts" / "example-announcements-and-quotes.tsv"


@pytest.fixture
def writer(tmp_path):
    return Writer(tmp_path, "gtp-milan")


def state(writer):
    found = writer.attach().instrument(7)
    json.dumps(found.to_json())
    return found


@pytest.mark.parametrize("dialect", ["gtp-lseg", "gtp-milan"])
def test_statuses_and_statistics_are_the_exchanges_through_a_whole_day(tmp_path, dialect):
    writer, compared = Writer(tmp_path, dialect), set()
    writer.market.publish(2500)
    writer.market.close()
    feed, fields = writer.attach(), writer.dialect.by_name["statistics_snapshot"].fields
    while left := writer.market.sequence - writer.seq:
        writer.trade(min(left, 211))
        states = {(state.instrument, state.venue): state for state in feed.instruments()}
        statuses = {(*key, kind): s.code for key, state in states.items() for kind, s in state.statuses.items()}
        assert statuses == writer.market.statuses(writer.seq)
        for listing, true in writer.market.statistics(writer.seq).items():
            for name in true.keys() & states[listing].statistics.__struct_fields__:
                scale = DECIMALS.get(fields[name].kind)
                expected = Decimal(true[name]).scaleb(-scale) if scale else true[name]
                assert (getattr(states[listing].statistics, name) or None) == (
                    None if expected == -1 else expected or None
                )
                compared.add(name)
    assert compared >= {
        "volume",
        "vwap",
        "turnover",
        "high",
        "low",
        "opening_price",
        "closing_price",
        "indicative_price",
    }


def test_the_later_of_a_snapshot_and_an_update_gives_each_figure(writer):
    writer.say("statistics_update", statistic_type=6, price=11 * ONE)
    writer.say("statistics_snapshot", high=12 * ONE, low=9 * ONE, volume=50_000, open_interest=7 * ONE)
    writer.say("statistics_update", statistic_type=7, price=8 * ONE)
    writer.say("statistics_update", statistic_type=44, price=ONE, size=2 * ONE)
    statistics = state(writer).statistics
    assert (statistics.high, statistics.low, statistics.volume, statistics.open_interest) == (12, 8, 5, 7)
    assert (statistics.opening_price, statistics.trades) == (None, 0)
    assert state(writer).to_json()["statistics"]["other"] == {"44": {"price": "1", "size": "2"}}


@pytest.mark.parametrize(
    ("dialect", "message", "opening"), [("gtp-lseg", "statistics_update", 2), ("mitch", "statistics", "O")]
)
def test_an_opening_price_of_minus_one_clears_it(tmp_path, dialect, message, opening):
    writer = Writer(tmp_path, dialect)
    writer.say(message, statistic_type=opening, price=5 * ONE, price_indicator="A")
    assert state(writer).to_json()["statistics"] == {"opening_price": "5", "opening_price_indicator": "A"}
    writer.say(message, statistic_type=opening, price=-ONE, price_indicator="A")
    assert state(writer).to_json()["statistics"] == {}


def test_mitch_gives_its_auction_its_status_and_its_level_1(tmp_path):
    writer = Writer(tmp_path, "mitch")
    writer.say("symbol_status", trading_status="G", book_type=1, session_change_reason=1, new_end_time="09:05:00")
    writer.say("auction_info", paired_size=300, price=5 * ONE, auction_type="O")
    writer.say("top_of_book", bid_price=4 * ONE, bid_size=10)
    found = state(writer)
    assert (found.status.meaning, found.status.reason, found.status.book_type) == (
        "level 1 only auction",
        "extended",
        3,
    )
    assert found.to_json()["statistics"] == {"indicative_price": "5", "indicative_size": "300", "auction_type": "O"}
    assert found.top.fields["bid_price"] == 4


def test_the_last_trade_shows_its_own_correction_or_cancellation_and_no_others(writer):
    def last():
        trade = state(writer).last_trade
        return trade.id, trade.price, trade.corrected, trade.cancelled

    for trade_id in (1, 2):
        writer.say("trade_summary", far_price=trade_id * ONE, executed_size=ONE)
        writer.say("trade", trade_id=trade_id, price=trade_id * ONE, size=ONE)
    writer.say("trade", trade_id=1, price=ONE, size=ONE, trade_type=9, flags=1)
    assert last() == (2, 2, False, False)
    writer.say("trade", trade_id=2, price=3 * ONE, size=ONE, trade_type=11, flags=2)
    assert last() == (2, 3, True, False)
    writer.say("trade", trade_id=2, price=3 * ONE, size=ONE, trade_type=9, flags=1)
    assert last() == (2, 3, True, True)
    assert ([trade.id for trade in state(writer).amendments], state(writer).summary.price) == ([1, 2, 2], 2)


def test_a_late_joiners_last_trade_comes_from_the_statistics(writer):
    writer.say("statistics_snapshot", last_trade_price=5 * ONE, last_trade_size=2 * ONE, last_trade_time=123)
    trade = state(writer).last_trade
    assert (trade.id, trade.price, trade.size, trade.venue_time) == (None, 5, 2, 123)


def test_a_gap_makes_the_state_stale(writer):
    writer.say("instrument_status", trading_status="T")
    assert repr(state(writer)) == "<InstrumentState 7, venue 1: regular trading, None>"
    writer.lose(3)
    assert Part.STATUS | Part.STATISTICS in state(writer).stale_parts


def test_an_index_carries_fields_forward_and_says_which_a_gap_has_left_in_doubt(tmp_path):
    writer = Writer(tmp_path, "gtp-milan", "indices")
    feed = writer.attach()
    whole = {"index_status": "N", "total_return_value": 2 * ONE, "net_change": ONE, "index_time": "090000"}
    writer.say("index_update", index_code="MIB", index_value=100 * ONE, **whole)
    writer.say("index_update", index_code="MIB", net_change=-ONE)
    index = feed.indices()["MIB"]
    assert (index.value, index.meaning, index.fields["net_change"], index.stale_fields) == (100, "normal", -1, ())
    writer.lose(2)
    assert feed.indices()["MIB"].stale_fields == ("index_value", *whole)
    writer.segment["faults"] = 0  # As a worker does on a service line without books.
    writer.say("index_update", index_code="MIB", index_value=101 * ONE)
    assert feed.indices()["MIB"].to_json()["stale_fields"] == list(whole)


def test_announcements_system_events_and_analytics_are_kept(tmp_path, writer):
    for text in (b"Trading in ENI is halted", b"Trading in ENI resumes"):
        writer.send(writer.dialect.frame(0x75, bytes(8) + text))
    writer.say("system_event", event_code="O")
    feed = writer.attach()
    assert [event.to_json()["text"] for event in feed.announcements()] == [
        ["Trading in ENI is halted"],
        ["Trading in ENI resumes"],
    ]
    assert feed.system_events()[1].fields["event_code"] == "O"
    writer = Writer(tmp_path, "gtp-lseg", "analytics")
    writer.say("analytics", buy_orders=12)
    assert state(writer).analytics.fields["buy_orders"] == 12


def test_indicative_quotes_are_kept_by_rfq_id_until_zero_prices_end_them(tmp_path):
    writer = Writer(tmp_path, "gtp-milan", layouts=LAYOUTS)
    for rfq_id, bid in (("R1", 5), ("R2", 6), ("R1", 7), ("R3", 8), ("R2", 0)):
        writer.say("indicative_quote", rfq_id=rfq_id, bid_price=bid * ONE)
    for quotes in (state(writer).quotes, writer.attach().quotes()):
        assert {rfq_id: event.fields["bid_price"] for rfq_id, event in quotes.items()} == {"R1": 7, "R3": 8}
