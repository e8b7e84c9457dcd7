import contextlib
import random
from pathlib import Path

import pytest

from gtpd.config import Config, load_config, read_secret
from gtpd.errors import InputError
from gtpd.sim.configuring import to_toml

FULL = """
[daemon]
run_dir = "/run/gtpd"
state_dir = "state"

[[channel]]
name = "mta"
dialect = "gtp-milan"
service = "l2i"
group = "h"
cpu = 900
line_a = { address = "239.192.0.1:60200", interface = "absent1", source = "192.0.2.65" }
line_b = { address = "239.192.1.1:60200", interface = "absent2" }
comp_id = "ACME01"
replay = ["192.0.2.73:63401", "198.51.100.73:63401"]
recovery = ["192.0.2.73:64401"]
"""
PLAIN = {"name": "mta", "line_a": {"address": "127.0.0.1:6000"}}
MITCH = {"dialect": "mitch", "comp_id": "ACME01", "password_file": "pw"}
GROUP = {"address": "239.1.1.1:6000", "interface": "eth1"}


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "gtpd.toml").write_bytes((text if isinstance(text, str) else to_toml(text)).encode(encoding))
        return load_config(tmp_path / "gtpd.toml")

    return load


def test_a_file_loads_without_its_interfaces_or_cpus_being_on_this_host(load, tmp_path):
    config = load(FULL)
    channel = config.channel("mta")
    assert (channel.group, channel.cpu, channel.line_b.host, channel.line_b.port) == ("H", 900, "239.192.1.1", 60200)
    assert config.daemon.state_dir == tmp_path / "state"
    assert config.metrics is None


def test_a_configuration_survives_the_trip_to_a_child(load):
    config = load(FULL + 'layouts = "mine.tsv"\n[metrics]\n[refdata]\nholidays = [2021-12-24]')
    assert Config.from_plain(config.to_plain()) == config


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    assert load(FULL.replace("\n", "\r\n"), encoding) == load(FULL)


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        ({"servce": "l1"}, 'channel "mta": unknown key "servce"; did you mean "service"?'),
        ({"line_b": {"adress": "x"}}, 'channel "mta", line_b: unknown key "adress"; did you mean "address"?'),
        ({"line_b": {"interface": "x"}}, "line_b: address is missing"),
        ({"dialect": "gtp"}, 'dialect: "gtp" is not one of gtp-lseg, gtp-milan, mitch'),
        ({"cpu": "3"}, "cpu: expected a whole number, got text in quotes"),
        ({"cpu": -1}, "cpu: expected a whole number >= 0"),
        ({"name": "../x"}, "must be 1 to 64 letters"),
        ({"name": "a.b"}, "must be 1 to 64 letters"),
        ({"name": "all"}, "reserved"),
        ({"name": None}, "channel number 1: name is missing"),
        ({"group": "HI"}, "must be one character"),
        ({"line_a": None}, "line_a is missing"),
        ({"line_a": {"address": "239.1.1.1:6000"}}, "needs an interface"),
        ({"line_a": {"address": "239.1.1.300:6000"}}, "not an IPv4 address"),
        ({"line_a": {"address": "127.0.0.1"}}, "is not HOST:PORT"),
        ({"line_a": {"address": "127.0.0.1:70000"}}, "between 1 and 65535"),
        ({"line_a": {**GROUP, "source": "239.1.1.1"}}, "must be the sender's address"),
        ({"line_a": {**GROUP, "interface": "../all"}}, "not the name of an interface"),
        ({"line_a": {**GROUP, "address": "FILL-IN"}}, "line_a, address: still says FILL-IN"),
        ({"line_b": PLAIN["line_a"]}, 'line_b: 127.0.0.1:6000 is already line_a of channel "mta"'),
        ({"replay": ["127.0.0.1:1"]}, "comp_id is missing"),
        ({"replay": "127.0.0.1:1"}, "replay: expected a list"),
        ({"comp_id": "A", "replay": ["127.0.0.1:1"] * 3}, "at most one secondary"),
        ({"comp_id": "ABCDEFGHI"}, "longer than the 8 characters"),
        ({"comp_id": "A", "lite": {"address": ["127.0.0.1:1"]}}, "keep one or the other"),
        ({"ring_slots": 5000}, "power of two, such as 8192"),
        ({"layouts": 3}, "layouts: must be a path"),
        ({**MITCH, "service": "mbp"}, 'no "mbp" service'),
        ({**MITCH, "segments": ["MB1", "MB1"]}, "listed twice"),
        ({**MITCH, "replay": ["127.0.0.1:1"], "password_file": None}, "password_file is missing"),
        ({**MITCH, "timezone": "Milan"}, "not a zone name"),
    ],
)
def test_a_wrong_channel_is_refused_with_its_cause(load, change, sentence):
    with pytest.raises(InputError) as refusal:
        load({"channel": [{**PLAIN, **change}]})
    assert sentence in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        ("[deamon]", 'unknown key "deamon"; did you mean "daemon"?'),
        ("[[channels]]", 'did you mean "channel"?'),
        ('[channel]\nname = "a"', "write [[channel]] with double brackets"),
        ("[daemon]\nrun_dir = ", "not valid TOML"),
        ("a = " + "[" * 5000, "too deeply"),
        ("#" * (2 << 20), "larger than the limit"),
        (to_toml({"channel": [PLAIN, {**PLAIN, "line_a": GROUP}]}), '"mta" is used twice'),
        (to_toml({"channel": [{**PLAIN, "name": f"c{n}"} for n in range(257)]}), "more than the 256"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_file_is_refused_with_its_cause(load, text, sentence):
    with pytest.raises(InputError) as refusal:
        load(text)
    assert sentence in str(refusal.value)


def test_one_multicast_address_may_serve_two_interfaces_or_two_groups(load):
    first = {"name": "a", "group": "H", "line_a": GROUP, "line_b": {**GROUP, "interface": "eth2"}}
    assert len(load({"channel": [first, {**first, "name": "b", "group": "I"}]}).channels) == 2
    with pytest.raises(InputError, match="is already line_a"):
        load({"channel": [first, {**first, "name": "b", "group": None}]})


def test_a_password_in_the_file_is_refused_without_being_repeated(load):
    with pytest.raises(InputError, match="password_file") as refusal:
        load({"channel": [{**PLAIN, "password": "hunter2"}]})
    assert "hunter2" not in str(refusal.value)


def test_a_secret_is_looked_for_among_the_systemd_credentials_and_then_beside_the_file(load, tmp_path, monkeypatch):
    credentials = tmp_path / "loaded"
    credentials.mkdir()
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(credentials))
    assert load({"channel": [{**PLAIN, **MITCH}]}).channels[0].password_file == tmp_path / "pw"
    for number, place in enumerate(["credentials/pw", "pw", "loaded/gtpd_pw", "loaded/pw"]):
        (tmp_path / place).parent.mkdir(exist_ok=True)
        (tmp_path / place).write_text(f"s3cret {number}\r\n")
        assert read_secret(load({"channel": [{**PLAIN, **MITCH}]}).channels[0].password_file) == f"s3cret {number}"


@pytest.mark.parametrize("content", [b"", b"s3cret\nmore\n", b"s3cret\xff", b"s3cret" * 1000], ids=len)
def test_a_secret_that_is_not_one_line_is_refused_without_being_repeated(tmp_path, content):
    (tmp_path / "pw").write_bytes(content)
    with pytest.raises(InputError) as refusal:
        read_secret(tmp_path / "pw")
    assert "s3cret" not in str(refusal.value)


def test_a_missing_file_is_named():
    with pytest.raises(InputError, match=r"cannot read the configuration /absent\.toml"):
        load_config(Path("/absent.toml"))


def test_any_value_under_any_key_loads_or_is_refused_in_a_sentence(load):
    chance = random.Random(1)
    values = ["", "\0", "x" * 300, "é", "1.2.3.4:5", -1, 0, 2**63 - 1, 0.5, True, [], [""], [1], [{}], {}, {"a": {}}]
    loaded = 0
    for _ in range(150):
        document = load(FULL + "[metrics]").to_plain()
        document = {key: list(value) if type(value) is tuple else value for key, value in document.items()}
        channel = document["channel"][0]
        tables = [table for table in (*document.values(), channel, channel["line_a"]) if type(table) is dict]
        table = chance.choice(tables)
        table[chance.choice(list(table))] = chance.choice(values)
        with contextlib.suppress(InputError):
            load(document)
            loaded += 1
    assert 0 < loaded < 75
