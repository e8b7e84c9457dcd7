from datetime import date, datetime

import pytest

from gtpd.config import Config, DaemonConfig
from gtpd.config.refdata import RefdataConfig
from gtpd.refdata.catalogue import CATALOGUE_NAME
from gtpd.refdata.keeper import Keeper
from gtpd.refdata.master import InstrumentMaster
from gtpd.refdata.store import Store
from gtpd.sim.refdata import Listed, write_day
from tests.support.daily_files import FixedDirectory

THURSDAY, FRIDAY = date(2021, 10, 14), date(2021, 10, 15)
ISIN = "IT0000000015"


class Rig:
    def __init__(self, tmp_path):
        self.server = tmp_path / "server"
        self.daemon = DaemonConfig(run_dir=tmp_path, state_dir=tmp_path / "state")
        self.store = Store(self.daemon.state_dir)
        self.catalogue = tmp_path / CATALOGUE_NAME
        self.feed = FixedDirectory({"shares": "S", "bonds": "Q"})
        self.master = InstrumentMaster(self.catalogue, self.feed)
        self.restart()

    def restart(self):
        config = Config(daemon=self.daemon, refdata=RefdataConfig(folder=self.server))
        self.keeper = Keeper(config, InstrumentMaster(self.catalogue, self.feed), lambda: self.now)

    def publish(self, day, folder=None):
        return write_day(folder or self.server, [Listed("1", ISIN, f"AS OF {day.day}", "S")], day)

    def at(self, moment):
        """The name that a reader sees after a step, and the alarms."""
        self.now = datetime.fromisoformat(f"2021-10-{moment}+02:00").timestamp()
        self.keeper.step()
        return [each.name for each in self.master.find(ISIN)], [alarm.code for alarm in self.keeper.alarms()]


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    rig.publish(THURSDAY)
    assert rig.at("14 07:00") == (["AS OF 14"], [])
    return rig


def test_a_corrupt_day_leaves_the_last_good_one_marked_with_its_date_until_it_is_mended(rig):
    rig.publish(FRIDAY)[0].write_text("cut")
    assert rig.at("15 05:59") == (["AS OF 14"], [])
    assert rig.at("15 06:00") == (["AS OF 14"], ["refdata_stale"])
    assert "using those of 2021-10-14" in rig.keeper.alarms()[0].message
    assert (rig.keeper.status()["day"], rig.keeper.status()["current"]) == ("2021-10-14", False)
    rig.publish(FRIDAY)
    assert rig.at("15 06:01") == (["AS OF 15"], [])
    assert rig.at("16 12:00") == (["AS OF 15"], [])
    assert (rig.keeper.status()["current"], rig.keeper.status()["error"]) == (True, None)


def test_after_a_reboot_the_stored_day_is_served_with_no_server(rig):
    rig.server.rename(rig.server.with_name("gone"))
    rig.catalogue.unlink()
    rig.restart()
    assert rig.at("15 07:00") == (["AS OF 14"], ["refdata_stale"])


def test_a_stored_day_that_has_rotted_gives_way_to_the_one_before_and_is_fetched_again(rig):
    rig.publish(FRIDAY, rig.store.folder(FRIDAY))[0].write_text("rot")
    assert rig.at("15 07:00") == (["AS OF 14"], ["refdata_stale", "refdata_store"])
    rig.publish(FRIDAY)
    assert rig.at("15 07:01") == (["AS OF 15"], [])


def test_a_day_fetched_by_hand_and_a_deleted_catalogue_are_noticed(rig):
    rig.publish(FRIDAY, rig.store.folder(FRIDAY))
    assert rig.at("15 05:00") == (["AS OF 15"], [])
    rig.catalogue.unlink()
    assert rig.at("15 05:00") == (["AS OF 15"], [])


def test_a_catalogue_that_cannot_be_written_raises_an_alarm_and_is_tried_again(rig):
    obstacle = rig.catalogue.with_name(f".{CATALOGUE_NAME}.new")
    obstacle.mkdir()
    rig.publish(FRIDAY)
    names, alarms = rig.at("15 06:00")
    assert (names, "refdata_store" in alarms) == (["AS OF 14"], True)
    obstacle.rmdir()
    assert rig.at("15 06:01") == (["AS OF 15"], [])


def test_a_reload_with_another_source_is_tried_at_once(rig, tmp_path):
    assert rig.at("15 07:00") == (["AS OF 14"], ["refdata_stale"])
    rig.publish(FRIDAY, tmp_path / "other")
    rig.keeper.configure(Config(daemon=rig.daemon, refdata=RefdataConfig(folder=tmp_path / "other")))
    assert rig.at("15 07:00") == (["AS OF 15"], [])


def test_an_instrument_on_an_unexpected_channel_raises_an_alarm(rig):
    rig.feed.add("bonds", 5, venue_instrument_id="1", isin=ISIN)
    rig.feed.add("bonds", 6, venue_instrument_id="2")
    rig.restart()
    assert rig.at("14 08:00")[1] == ["refdata_mismatch"]
    assert rig.keeper.status()["unexpected_channel"] == 1
