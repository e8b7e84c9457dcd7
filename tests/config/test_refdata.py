from datetime import date

import pytest

from gtpd.config import Config, load_config
from gtpd.config.refdata import Server
from gtpd.errors import InputError

LOGIN = 'user = "member"\npassword_file = "secret"\n'


def load(tmp_path, table):
    (tmp_path / "gtpd.toml").write_text(f"[refdata]\n{table}\n")
    return load_config(tmp_path / "gtpd.toml")


def test_paths_are_relative_to_the_file_and_the_table_reaches_the_actor_whole(tmp_path):
    config = load(tmp_path, 'folder = "daily"\nholidays = [2021-11-01, "2021-12-08"]')
    assert config.refdata.folder == tmp_path / "daily"
    assert config.refdata.holidays == (date(2021, 11, 1), date(2021, 12, 8))
    assert Config.from_plain(config.to_plain()) == config


def test_a_url_gives_the_default_port_and_a_folder_below_the_login_or_from_the_root():
    assert Server.parse("sftp://files.example/daily") == ("sftp", "files.example", 22, "daily")
    assert Server.parse("ftp://files.example:2121//srv/a%20b") == ("ftp", "files.example", 2121, "/srv/a b")


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('servers = ["ftp://member:hunter2@files.example"]', "must not hold a user or password"),
        ('servers = ["files.example"]', "sftp://HOST"),
        ('servers = ["ftp://files.example"]', "need user and password_file"),
        (LOGIN + 'servers = ["sftp://files.example"]', "needs known_hosts"),
        (LOGIN + 'servers = ["ftp://files.example"]\nfolder = "daily"', "not both"),
        ('start = "6am"', '"06:00"'),
        ('timezone = "Rome"', "Europe/Rome"),
        ("keep_days = 0", "keep_days"),
    ],
)
def test_a_wrong_table_is_refused_with_the_cause(tmp_path, table, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load(tmp_path, table)
    assert "hunter2" not in str(refusal.value)
