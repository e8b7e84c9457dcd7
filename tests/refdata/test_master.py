import json
import shutil
import sqlite3
from contextlib import closing
from datetime import date
from decimal import Decimal

import pytest

from gtpd.errors import GtpdError, InputError
from gtpd.refdata.catalogue import write_catalogue
from gtpd.refdata.instrument import Instrument
from gtpd.refdata.master import InstrumentMaster
from gtpd.refdata.reader import read_file
from gtpd.refdata.schema import PREFIXES
from gtpd.sim.refdata import Listed, write_day
from tests.support.daily_files import DAY, SAMPLES, FixedDirectory, expected, sample

BOND, SHARE = "IT0009010007", "IT0009000008"


@pytest.fixture
def feed():
    return FixedDirectory({"bonds": "Q", "shares": "S", "mot": "K"})


@pytest.fixture
def path(tmp_path):
    write_catalogue(tmp_path / "a?b#.db", DAY, [read_file(sample(kind)) for kind in PREFIXES])
    return tmp_path / "a?b#.db"


@pytest.fixture
def master(path, feed):
    return InstrumentMaster(path, feed)


@pytest.mark.parametrize("key", [77, "77", "901000", "0901000", BOND, BOND.lower(), "btp1"])
def test_any_identifier_finds_the_row_joined_to_its_directory_message(master, feed, key):
    feed.add("bonds", 77, venue_instrument_id="901000", isin=BOND, symbol="BTP1", description="SHORT")
    [found] = master.find(key)
    assert (found.channel, found.instrument, found.symbol, found.day) == ("bonds", 77, "BTP1", DAY)
    assert found.to_json()["row"] == expected("FIXED_INCOME")[0]
    assert master.name("bonds", 77) == found.name == "SOCIETÀ ESEMPIO 2,5% €"
    assert master.get("bonds", 77, 1) == found


def test_mitch_joins_by_its_own_instrument_id(master, feed):
    feed.add("shares", 900001, venue=0, type="symbol_directory")
    assert master.name("shares", 900001) == 'ESEMPIO "B" RISP'


def test_the_isin_joins_only_a_message_without_an_id_in_the_expected_group_and_currency(master, feed):
    feed.add("bonds", 1, isin=BOND, currency="EUR")
    feed.add("bonds", 2, isin=BOND, currency="USD")
    feed.add("mot", 3, isin=BOND, currency="EUR")
    feed.add("mot", 4, isin=BOND, currency="EUR", venue_instrument_id="5")
    assert [(each.instrument, each.file) for each in master.find(BOND)] == [
        (1, "FIXED_INCOME"),
        (2, None),
        (3, None),
        (4, None),
    ]
    assert [each.instrument for each in master.find("901000")] == [1]


def test_another_markets_instrument_with_the_same_id_does_not_take_the_row(master, feed):
    feed.add("mot", 1, venue_instrument_id="901000", isin="IT0005555555")
    assert master.get("mot", 1).row is None
    assert [each.channel for each in master.find("901000")] == ["mot", None]


def test_ticks_lots_and_settlement_come_from_the_files(master):
    [bond], [share] = master.find(BOND), master.find(SHARE)
    assert (share.tick_size("14.257"), share.round_price("14.257", "down")) == (Decimal("0.02"), Decimal("14.24"))
    assert (share.lot_size, share.minimum_size) == (Decimal("25.9968"), Decimal("49.5526"))
    assert (share.settlement_currency, share.exchange_rate) == ("EUR", None)
    assert (bond.settlement_currency, bond.exchange_rate) == ("EUR", Decimal("14.16769592"))


def test_a_conversion_goes_the_way_that_the_caller_states(tmp_path, path, master):
    dollars = Listed("1", BOND, "T", "Q", "FGS", "USD", "TS_NEW", Decimal(1000), None, "EUR", Decimal("1.25"))
    write_catalogue(path, DAY, map(read_file, write_day(tmp_path, [dollars], DAY)))
    [bond] = master.find(1)
    assert bond.to_settlement(100, rate_is="trading_per_settlement") == 80
    assert bond.to_settlement(100, rate_is="settlement_per_trading") == 125
    assert bond.minimum_size == 1000
    with pytest.raises(InputError, match="TS_NEW, which gtpd does not have"):
        bond.tick_size(100)


def test_without_the_currency_file_the_settlement_currency_is_not_guessed(path, master):
    write_catalogue(path, DAY, [read_file(sample())])
    assert master.find(SHARE)[0].settlement_currency is None


def test_without_files_the_directory_alone_serves_one_result_a_venue(tmp_path, feed):
    for venue in (5, 6):
        feed.add("shares", 9, venue, symbol="VODl", isin="GB00BH4HKS39", minimum_lot="100", tick_id="T1")
    master = InstrumentMaster(tmp_path / "absent.db", feed)
    first, second = master.find("vodl")
    assert (first.venue, second.venue, first.name, first.lot_size, first.tick_id) == (5, 6, "VODl", 100, "T1")
    assert (master.day, master.mismatches(), master.get("shares", 9, 7), master.name("shares", 8)) == (
        None,
        [],
        None,
        "",
    )
    with pytest.raises(InputError, match="no daily file gives its tick table"):
        first.tick_size(100)


def test_mismatches_name_what_one_side_lacks_and_what_is_astray(path):
    feed = FixedDirectory({"bonds": "Q", "mot": "K"})
    for number, row in enumerate(expected("FIXED_INCOME")[:3]):
        feed.add("bonds", number, venue_instrument_id=row["InstrumentId"], isin=row["isinCode"])
    feed.add("bonds", 10, venue_instrument_id="900000", isin=SHARE)
    feed.add("bonds", 11, venue_instrument_id="901003", isin="IT0005555555")
    feed.add("bonds", 12, venue_instrument_id="123")
    feed.add("mot", 13, venue_instrument_id="456")
    master = InstrumentMaster(path, feed)
    assert [(each.kind, each.venue_instrument_id) for each in master.mismatches()] == [
        ("unexpected_channel", "900000"),
        ("isin_differs", "901003"),
        ("only_on_feed", "123"),
        ("only_in_files", "901004"),
    ]
    assert len(master.mismatches(everywhere=True)) == 4 + 1 + 9
    assert (len(list(master.all())), len(list(master.all("mot")))) == (15 + 3, 1)


def test_a_reader_follows_the_next_day_and_keeps_the_last_if_writing_fails(tmp_path, path, master):
    def failing():
        yield read_file(sample())
        raise InputError("the second file is bad")

    assert master.day == DAY
    with pytest.raises(InputError):
        write_catalogue(path, date(2021, 10, 18), failing())
    assert (master.day, master.rows, list(tmp_path.iterdir())) == (DAY, 15, [path])
    twice = [Listed("1", SHARE, "FIRST", "S"), Listed("01", SHARE, "SECOND", "S")]
    [warning] = write_catalogue(path, date(2021, 10, 18), map(read_file, write_day(tmp_path, twice, DAY)))
    assert "repeat an InstrumentId" in warning
    assert (master.day, master.find(SHARE)[0].name, path.stat().st_mode & 0o777) == (date(2021, 10, 18), "FIRST", 0o640)


def test_an_instrument_survives_the_trip_to_another_host(master, feed):
    feed.add("bonds", 2**63, venue_instrument_id="901000", isin=BOND)
    feed.add("mot", 1, isin="IT0005555555")
    found = list(master.all())
    assert [Instrument.from_json(json.loads(json.dumps(each.to_json()))) for each in found] == found


def test_a_catalogue_of_format_one_still_opens_and_a_later_or_damaged_one_is_refused(tmp_path, feed):
    path = shutil.copyfile(SAMPLES.parent / "formats" / "instruments-v1.db", tmp_path / "copy.db")
    [found] = InstrumentMaster(path, feed).find("US0000000010")
    assert (found.name, found.exchange_rate, found.day) == ("ESEMPIO €", Decimal("1.25"), DAY)
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(GtpdError, match="has format 2"):
        InstrumentMaster(path, feed).find(1)
    path.write_bytes(b"junk" * 1000)
    with pytest.raises(GtpdError, match="is damaged"):
        InstrumentMaster(path, feed).find(1)
