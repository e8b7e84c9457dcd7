import json
import subprocess
import sys
from decimal import Decimal

import pytest

import gtpd.client
from gtpd.sim.channel import ChannelSpec
from gtpd.sim.daily_files import write_daily_files
from gtpd.sim.refdata import Listed, write_day
from tests.support.daemon import Daemon, assert_one_sentence
from tests.support.file_servers import PASSWORD, USER, dead_server, sftp_server
from tests.support.market import SimulatedExchange
from tests.support.waiting import wait_for


def lines(result):
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def wait_for_directory(master, channel, listings):
    wait_for(lambda: all(master.get(channel, each.instrument, each.venue) for each in listings), "the directory")


@pytest.mark.parametrize("dialect", ["gtp-milan", "mitch"])
def test_the_simulators_files_join_every_instrument_of_its_feed(tmp_path, dialect):
    sim = SimulatedExchange(ChannelSpec(name="tlx", dialect=dialect, group="S"))
    feed = sim.exchange.channels["tlx"].feed
    write_daily_files(tmp_path / "daily", [feed])
    with Daemon(tmp_path, sim.config(tmp_path) | {"refdata": {"folder": str(tmp_path / "daily")}}) as daemon, sim:
        sim.publish(200)
        master = gtpd.client.open_master(daemon.run_dir)
        wait_for(lambda: master.day, "the files")
        wait_for_directory(master, "tlx", feed.listings)
        assert master.mismatches(everywhere=True) == []
        assert {each.name for each in master.all()} == {each.description for each in feed.listings}
        with gtpd.client.attach("tlx", daemon.run_dir) as local:
            books = wait_for(lambda: list(local.books(names=True)), "a book")
            assert {book.name for book in books} <= {each.description for each in feed.listings}


def test_files_from_sftp_reach_gtpctl_and_a_subscriber_and_a_stray_instrument_is_reported(tmp_path):
    sim = SimulatedExchange(ChannelSpec(name="tlx", dialect="gtp-milan", group="S"))
    listings = sim.exchange.channels["tlx"].feed.listings
    first = listings[0]
    rows = [Listed(first.local_id, first.isin, "FROM THE FILES", "Q"), Listed("1", "IT0000000015", "UNLISTED", "S")]
    write_day(tmp_path / "daily", rows)
    (tmp_path / "password").write_text(PASSWORD, "utf-8")
    with dead_server("ftp") as dead, sftp_server(tmp_path / "daily") as server:
        (tmp_path / "known_hosts").write_text(server.known_host)
        paths = {"password_file": str(tmp_path / "password"), "known_hosts": str(tmp_path / "known_hosts")}
        refdata = {"servers": [dead, server.url], "user": USER, **paths}
        with Daemon(tmp_path, sim.config(tmp_path) | {"refdata": refdata}) as daemon, sim:
            wait_for(lambda: "refdata_mismatch" in daemon.alarms(), "the alarm")
            wait_for_directory(gtpd.client.open_master(daemon.run_dir), "tlx", listings)
            found = lines(daemon.ctl("instrument", first.isin, "--price", "14.257", "--json"))[0]
            assert (found["name"], found["instrument"]) == ("FROM THE FILES", str(first.instrument))
            assert (found["tick_size"], found["price_down"], found["price_up"]) == ("0.01", "14.25", "14.26")
            kinds = {each["kind"] for each in lines(daemon.ctl("instruments", "--mismatches", "--json"))}
            assert kinds == {"unexpected_channel", "only_on_feed", "only_in_files"}
            assert "the files only" in daemon.ctl("instruments").stdout
            with gtpd.client.subscribe("tlx", run_dir=daemon.run_dir, timeout=30) as remote:
                assert remote.reference(first.isin)[0].round_price("14.257") == Decimal("14.26")
            assert daemon.status()["refdata"]["rows"] == 2
            assert PASSWORD not in daemon.log()


def test_london_has_a_master_with_no_files_and_no_actor(tmp_path):
    sim = SimulatedExchange(ChannelSpec(name="lse", dialect="gtp-lseg"))
    listings = sim.exchange.channels["lse"].feed.listings
    with Daemon(tmp_path, sim.config(tmp_path)) as daemon, sim:
        wait_for_directory(gtpd.client.open_master(daemon.run_dir), "lse", listings)
        shown = daemon.ctl("instrument", listings[0].instrument, "--price", "10")
        assert listings[0].isin in shown.stdout
        assert "the feed only" in shown.stdout
        assert "no daily file gives its tick table" in shown.stderr
        assert_one_sentence(daemon.ctl("instrument", "NOSUCH"), 2, "NOSUCH")


def test_the_master_imports_no_reader_and_no_network_library():
    heavy = "{'paramiko', 'zmq', 'numpy', 'gtpd.refdata.reader', 'gtpd.daemon'}"
    script = f"import sys, gtpd.client.instruments; print(sorted({heavy} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
