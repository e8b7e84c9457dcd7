import json
import shutil
from datetime import datetime
from zoneinfo import ZoneInfo

from gtpd.sim.refdata import Listed, write_day
from tests.support.daemon import assert_one_sentence, gtpd
from tests.support.daily_files import SAMPLES, edited, expected, plain, sample


def rows(result):
    assert (result.returncode, result.stderr) == (0, "")
    return [json.loads(line) for line in result.stdout.splitlines()]


def config(tmp_path, folder):
    (tmp_path / "gtpd.toml").write_text(f'[daemon]\nstate_dir = "state"\n[refdata]\nfolder = "{folder}"\n')
    return tmp_path / "gtpd.toml"


def test_show_prints_the_expected_json_and_filters_it():
    assert rows(gtpd("refdata", "show", sample(), "--json")) == expected()
    filters = ("--isin", "it0009000016", "--id", "900001", "--segment", "eeq")
    assert rows(gtpd("refdata", "show", sample(), "--json", *filters)) == expected()[1:2]
    assert "0 of 5 rows" in gtpd("refdata", "show", sample(), "--segment", "DGS").stdout


def test_show_explains_codes_and_keeps_a_files_text_as_text(tmp_path):
    (tmp_path / "copy.csv").write_text(plain(edited(1, "securityDescription", "\x1b[2J[bold]")), "utf-8")
    for options in ([], ["--full"]):
        shown = gtpd("refdata", "show", tmp_path / "copy.csv", *options).stdout
        assert r"\x1b[2J[bold]" in shown
    assert "02 (Express II (net))" in shown


def test_json_escapes_the_c1_controls_that_some_terminals_obey(tmp_path):
    (tmp_path / "copy.csv").write_text(plain(edited(1, "securityDescription", "\x9b2J")), "utf-8-sig")
    assert r'"\u009b2J"' in gtpd("refdata", "show", tmp_path / "copy.csv", "--json").stdout


def test_show_refuses_a_file_that_fails_its_checksum_unless_told_not_to_check(tmp_path):
    path = shutil.copy(sample(), tmp_path)
    (tmp_path / f"{sample().name}.md5").write_text("0" * 32)
    assert_one_sentence(gtpd("refdata", "show", path), 2, "fails its checksum")
    assert rows(gtpd("refdata", "show", path, "--json", "--no-checksum")) == expected()


def test_fetch_stores_the_latest_day_once(tmp_path):
    write_day(
        tmp_path / "daily", [Listed("1", "IT0000000015", "UNO", "S")], datetime.now(ZoneInfo("Europe/Rome")).date()
    )
    path = config(tmp_path, "daily")
    assert "Fetched 1 instruments" in gtpd("refdata", "fetch", "--config", path).stdout
    assert "already in" in gtpd("refdata", "fetch", "--config", path).stdout


def test_fetch_of_a_missing_day_fails_and_names_the_day_that_stays(tmp_path):
    path = config(tmp_path, SAMPLES)
    assert gtpd("refdata", "fetch", "--config", path, "--date", "2021-10-15").returncode == 0
    result = gtpd("refdata", "fetch", "--config", path, "--date", "2021-10-18")
    assert_one_sentence(result, 1, "no good files for 2021-10-18", "those of 2021-10-15 stay in use")
