import decimal
import json
import math
from decimal import Decimal
from pathlib import Path

import pytest

from gtpd.client import Book, BookType, GtpdError, InputError, Kind, State, UnknownInstrument, attach, open_capture
from tests.support.readers import BOOK_LINES, ONE, Writer, books_json
from tests.support.waiting import wait_for

CAPTURES = Path(__file__).parents[1] / "data" / "captures"


@pytest.mark.parametrize(("dialect", "service"), BOOK_LINES)
def test_a_sample_capture_read_to_its_end_gives_its_books(dialect, service):
    expected = [json.loads(line) for line in (CAPTURES / f"{dialect}.{service}.books.jsonl").read_text().splitlines()]
    with open_capture(CAPTURES / f"{dialect}.{service}.pcap", dialect=dialect) as feed:
        assert sum(map(len, feed.batches())) > 100
        assert books_json(feed) == expected


@pytest.mark.parametrize(("dialect", "service"), BOOK_LINES)
def test_books_and_best_prices_are_the_exchanges_and_survive_json(tmp_path, dialect, service):
    writer = Writer(tmp_path, dialect, service)
    feed = writer.attach()
    for _ in range(8):
        writer.trade(150)
        assert books_json(feed) == writer.true_books()
        for book in feed.books(orders=True):
            assert Book.from_json(json.loads(json.dumps(book.to_json(details=True)))) == book
            assert repr(feed.bbo(*book.key)) == repr(book.bbo)
            assert book.seq == writer.seq


def test_prices_are_exact_whatever_the_decimal_context_and_floats_are_at_hand(tmp_path):
    writer = Writer(tmp_path)
    writer.say("add_order", order_id=1, side="B", price=-1234567890123456789, size=2**64 - 1)
    with decimal.localcontext(prec=3):
        best, level = writer.attach().bbo(7), writer.attach().book(7).bids[0]
        assert best.bid == level.price == Decimal("-12345678901.23456789")
        assert best.bid_size == level.size == Decimal("184467440737.09551615")
    assert best.bid_float == level.price_float == pytest.approx(-12345678901.23456789)
    assert best.ask is None
    assert math.isnan(best.ask_float)


def test_books_levels_and_orders_read_well_and_feed_text_cannot_drive_a_terminal(tmp_path):
    writer = Writer(tmp_path)
    writer.say("directory_equities", symbol="ENI", description="ENI \x1b[2J")
    writer.add(1, 14.25, 100, participant="ACME")
    writer.add(2, 0, 30, "S", order_type=1)
    feed = writer.attach()
    book = feed.book("ENI", orders=True)
    assert repr(book) == r"<Book ENI \x1b[2J 7, venue 1, type 3, seq 3: 100 @ 14.25 (1 levels) / none>"
    assert [line.strip() for line in str(book).splitlines()[1:]] == ["| 30 @ market", "100 @ 14.25 |"]
    assert (repr(book.bids[0]), repr(book.bids[0].orders[0])) == (
        "<Level 100 @ 14.25 in 1>",
        "<Order 1: 100 @ 14.25, ACME>",
    )
    assert repr(feed.bbo("ENI")) == "<Bbo 100 @ 14.25 / no offer, seq 3>"


def test_an_rfq_book_separates_by_rfq_id_and_keeps_yields_and_participants(tmp_path):
    writer = Writer(tmp_path, "gtp-milan")
    for number, (rfq_id, price) in enumerate([("R1", 99), ("R2", 99), ("R1", 98)], 1):
        writer.add(
            number, price, number, book_type=4, rfq_id=rfq_id, participant=f"P{number}", **{"yield": number * ONE}
        )
    rfqs = writer.attach().book(7, book_type=BookType.PRIVATE_RFQ, orders=True).by_rfq()
    shown = {rfq: [(b.price, b.size, b.bond_yield, b.orders[0].participant) for b in rfqs[rfq].bids] for rfq in rfqs}
    assert shown == {"R1": [(99, 1, 1, "P1"), (98, 3, 3, "P3")], "R2": [(99, 2, 2, "P2")]}


def test_an_instrument_is_found_by_id_isin_or_symbol_and_doubt_is_refused(tmp_path):
    writer = Writer(tmp_path)
    feed = writer.attach()
    writer.say("directory_equities", isin="IT0003132476", symbol="ENI")
    writer.add(1, 14)
    assert {feed.bbo(name).bid for name in (7, "7", "IT0003132476", "eni")} == {14}
    with pytest.raises(UnknownInstrument, match='channel "mta" knows no instrument "ENEL"'):
        feed.book("ENEL")
    writer.say("directory_equities", isin="IT0003132476", symbol="ENEL")
    assert (feed.find("ENEL"), feed.find("ENI")) == ([(7, 1)], [])
    writer.add(1, 15, venue=2)
    with pytest.raises(InputError, match="could be 7 on venue 1, 7 on venue 2"):
        writer.attach().bbo(7)
    assert feed.bbo(7, venue=2).bid == 15
    assert [book.venue for book in feed.books(7)] == [1, 2]


def test_a_watch_is_stale_until_its_instrument_is_named_and_follows_the_name_to_a_new_worker(tmp_path):
    writer = Writer(tmp_path)
    watch = writer.attach().watch("ENI")
    assert (watch.bbo().stale, watch.book().stale) == (True, True)
    for instrument in (7, 8):
        writer.say("directory_equities", instrument=instrument, symbol="ENI")
        writer.add(1, instrument, instrument=instrument)
        assert wait_for(lambda: not (best := watch.bbo()).stale and best).bid == instrument
        assert watch.book().instrument == instrument
        writer = Writer(tmp_path)


def test_a_watch_finds_its_book_again_after_a_reset(tmp_path):
    writer = Writer(tmp_path)
    writer.trade(300)
    feed = writer.attach()
    watches = {book.key: feed.watch(*book.key) for book in feed.books() if book.book_type == 3}
    assert not any(watch.bbo().stale for watch in watches.values())
    writer.reset()
    writer.trade(300)
    assert {watch.bbo().epoch for watch in watches.values()} == {2}
    for key, watch in watches.items():
        assert watch.book(orders=True).to_json() == writer.market.book(key, writer.seq)


def test_books_are_stale_after_a_gap_and_when_the_writer_is_dead(tmp_path):
    writer = Writer(tmp_path)
    writer.add(1, 10)
    feed = writer.attach()
    feed.wait_live()
    alive = writer.segment["heartbeat_ns"]
    writer.die()
    assert (feed.state, feed.bbo(7).stale, feed.book(7).stale, feed.bbo(7).bid) == (State.DOWN, True, True, 10)
    assert [repr(event) for event in feed.events(timeout=0)] == ["<STATE down>"]
    writer.segment["heartbeat_ns"] = alive
    assert [repr(event) for event in feed.events(timeout=0)] == ["<STATE live>"]
    assert not feed.bbo(7).stale
    writer.lose(5)
    assert [(event.seq, event.id) for event in feed.events(timeout=0) if event.kind is Kind.GAP] == [(2, 5)]
    assert feed.bbo(7).stale
    with pytest.raises(GtpdError, match='channel "mta" is stale after 0 s'):
        feed.wait_live(0)


def test_a_wrong_channel_folder_or_file_gets_a_sentence(tmp_path):
    Writer(tmp_path)
    (tmp_path / "junk.seg").write_bytes(bytes(8192))
    with pytest.raises(InputError, match=r'no channel "mtb" in .*; it has junk, mta'):
        attach("mtb", tmp_path)
    with pytest.raises(InputError, match="is not a gtpd segment"):
        attach("junk", tmp_path)
    with pytest.raises(GtpdError, match="is the daemon running there"):
        attach("mta", tmp_path / "nowhere")
    with pytest.raises(InputError, match="depth must not be negative"):
        attach("mta", tmp_path).books(depth=-1)
