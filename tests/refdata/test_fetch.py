import shutil
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import pytest

from gtpd.config.refdata import RefdataConfig
from gtpd.errors import GtpdError
from gtpd.refdata import fetch as fetching
from gtpd.refdata.checksum import md5_of
from gtpd.refdata.fetch import Wish, fetch
from gtpd.refdata.schema import PREFIXES, json_row
from gtpd.refdata.store import Store
from gtpd.sim.refdata import Listed, write_day
from tests.support.daily_files import DAY, SAMPLES, expected, sample
from tests.support.file_servers import PASSWORD, USER, dead_server, ftp_server, sftp_server

SERVERS = {"ftp": ftp_server, "sftp": sftp_server}
ONE = [Listed("1", "IT0000000015", "UNO", "S")]
YESTERDAY = DAY - timedelta(1)
TODAY = Wish(DAY, DAY, YESTERDAY)


@pytest.fixture
def published(tmp_path) -> Path:
    return shutil.copytree(SAMPLES, tmp_path / "server" / "daily")


@pytest.fixture
def store(tmp_path) -> Store:
    """Holds yesterday's files."""
    store = Store(tmp_path / "state")
    write_day(store.folder(YESTERDAY), ONE, YESTERDAY)
    return store


@pytest.fixture
def config(tmp_path):
    def build(*urls, known_hosts="", password=PASSWORD, **settings) -> RefdataConfig:
        (tmp_path / "password").write_text(f"{password}\n", "utf-8")
        (tmp_path / "known_hosts").write_text(known_hosts)
        paths = {"password_file": tmp_path / "password", "known_hosts": tmp_path / "known_hosts"}
        return RefdataConfig(servers=urls, user=USER, **paths, **settings)

    return build


def contents(store: Store) -> list[str]:
    return sorted(path.name for path in store.root.iterdir())


@pytest.mark.parametrize("scheme", SERVERS)
def test_the_day_comes_from_the_second_server_when_the_first_is_dead(scheme, published, store, config):
    serve = SERVERS[scheme]
    with dead_server(scheme) as dead, serve(published.parent) as second, serve(published) as third:
        outcome = fetch(config(dead, f"{second.url}/daily", third.url, known_hosts=second.known_host), store, TODAY)
    assert (outcome.day, outcome.source, outcome.rows) == (DAY, second.url, 15)
    assert outcome.problems == [f"{dead}: Connection refused"]
    assert (second.logins, third.logins) == ([USER], [])
    assert [[json_row(row) for row in file] for file in store.read(DAY)] == [expected(kind) for kind in PREFIXES]


@pytest.mark.parametrize("scheme", SERVERS)
def test_a_server_that_says_nothing_is_given_up(scheme, store, config):
    with dead_server(scheme, silent=True) as silent:
        outcome = fetch(config(silent, timeout_seconds=0.2), store, TODAY)
    assert (outcome.day, len(outcome.problems), outcome.only_late) == (None, 1, False)


@pytest.mark.parametrize("scheme", SERVERS)
def test_a_wrong_checksum_keeps_the_last_good_day_until_a_server_has_it_right(scheme, published, store, config):
    (published / f"{sample('CURRENCY').name}.md5").write_text("0" * 32)
    with SERVERS[scheme](published) as bad, SERVERS[scheme](SAMPLES) as good:
        outcome = fetch(config(bad.url, known_hosts=bad.known_host), store, TODAY)
        assert f"{sample('CURRENCY').name} fails its checksum" in outcome.problems[0]
        assert (contents(store), outcome.only_late) == (["20211014"], False)
        outcome = fetch(config(bad.url, good.url, known_hosts=bad.known_host + good.known_host), store, TODAY)
    assert (outcome.source, contents(store)) == (good.url, ["20211014", "20211015"])


@pytest.mark.parametrize("scheme", SERVERS)
def test_a_cut_transfer_leaves_nothing_behind_and_the_next_round_succeeds(scheme, published, store, config):
    with SERVERS[scheme](published) as server:
        settings = config(server.url, known_hosts=server.known_host)
        server.cut = True
        outcome = fetch(settings, store, TODAY)
        assert f"{sample().name} failed after" in outcome.problems[0]
        assert contents(store) == ["20211014"]
        server.cut = False
        assert fetch(settings, store, TODAY).day == DAY


@pytest.mark.parametrize("scheme", SERVERS)
@pytest.mark.parametrize("suffix", ["", ".md5"])
def test_a_day_that_lacks_a_file_is_only_late(scheme, suffix, published, store, config):
    (published / (sample("FIXED_INCOME").name + suffix)).unlink()
    with SERVERS[scheme](published) as server:
        outcome = fetch(config(server.url, known_hosts=server.known_host), store, TODAY)
    assert outcome.problems == [f"{server.url}: {sample('FIXED_INCOME').name}{suffix} is not there"]
    assert (contents(store), outcome.only_late) == (["20211014"], True)


@pytest.mark.parametrize("scheme", SERVERS)
def test_a_wrong_password_is_named_as_the_cause_and_not_repeated(scheme, published, store, config):
    with SERVERS[scheme](published) as server:
        [problem] = fetch(config(server.url, known_hosts=server.known_host, password="hunter2"), store, TODAY).problems
    assert "refused the user and password" in problem
    assert "hunter2" not in problem


def test_the_password_is_not_sent_to_a_host_whose_key_is_unknown_or_has_changed(published, store, config):
    with sftp_server(published) as server, sftp_server(published) as other:
        changed = " ".join([server.known_host.split()[0], *other.known_host.split()[1:]])
        assert "known_hosts has no key" in fetch(config(server.url), store, TODAY).problems[0]
        assert "is not the one in" in fetch(config(server.url, known_hosts=changed), store, TODAY).problems[0]
    assert server.logins == []


def test_a_server_that_forbids_listing_is_asked_by_name(published, store, config):
    with ftp_server(published, permissions="er") as server:
        assert fetch(config(server.url), store, TODAY).day == DAY


def test_a_file_larger_than_sftps_window_arrives_whole(tmp_path, store, config):
    write_day(
        tmp_path / "big", [replace(ONE[0], instrument_id=str(n), description="X" * 9000) for n in range(500)], DAY
    )
    with sftp_server(tmp_path / "big") as server:
        assert fetch(config(server.url, known_hosts=server.known_host), store, TODAY).rows == 500


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data.replace(b"25.9968", b"x"), "line 1, column minimumLot"),
        (lambda data: data.replace(b"20211015;", b"20211014;"), "holds the rows of 20211014"),
        (lambda data: sample("FIXED_INCOME").read_bytes(), "has the columns of the FIXED_INCOME file"),
        (lambda data: b"", "hold no instruments"),
        (lambda data: data * 10, "larger than the limit"),
    ],
)
def test_a_bad_file_with_a_right_checksum_is_not_swapped_in(published, store, monkeypatch, damage, cause):
    monkeypatch.setattr(fetching, "MAX_FILE_BYTES", 10_000)
    data = damage(sample().read_bytes())
    (published / sample().name).write_bytes(data)
    (published / f"{sample().name}.md5").write_text(md5_of(data))
    assert cause in fetch(RefdataConfig(folder=published, files=("EQUITY",)), store, TODAY).problems[0]
    assert contents(store) == ["20211014"]


def test_the_day_before_is_taken_while_the_newest_is_incomplete_and_a_future_day_is_ignored(published, store):
    monday = date(2021, 10, 18)
    write_day(published, ONE, monday)[-1].unlink()
    write_day(published, ONE, monday + timedelta(1))
    assert fetch(RefdataConfig(folder=published), store, Wish(monday, monday, YESTERDAY)).day == DAY


def test_old_days_are_pruned_and_other_peoples_files_are_not(published, store):
    for age in (2, 3):
        write_day(store.folder(DAY - timedelta(age)), ONE, DAY - timedelta(age))
    (store.root / "notes.txt").touch()
    fetch(RefdataConfig(folder=published, keep_days=2), store, TODAY)
    assert contents(store) == ["20211014", "20211015", "notes.txt"]


def test_what_a_killed_fetch_left_half_done_is_undone(tmp_path, store):
    store.folder(YESTERDAY).rename(store.root / "20211014.replaced")
    write_day(store.root / ".staging", ONE, DAY)
    fetch(RefdataConfig(folder=tmp_path / "absent"), store, TODAY)
    assert (contents(store), store.newest_intact()) == (["20211014"], YESTERDAY)


def test_a_store_that_cannot_be_written_is_an_error_of_its_own(tmp_path, published):
    (tmp_path / "file").touch()
    with pytest.raises(GtpdError, match="cannot store reference data"):
        fetch(RefdataConfig(folder=published), Store(tmp_path / "file"), TODAY)


def test_a_store_of_format_one_still_opens():
    store = Store(SAMPLES.parent / "formats" / "state")
    assert [[row["InstrumentId"] for row in file] for file in store.read(store.days()[0])] == [["1"], [], [], ["1"]]
