from pathlib import Path

import pytest

from gtpd.config import load_config
from gtpd.errors import InputError
from gtpd.gateways import FixSession, FixSettings, NativeSettings, load_addresses
from tests.support.daemon import to_toml

ETC = Path(__file__).parents[2] / "etc"
WHO = {"comp_id": "ME", "password": Path("password")}
TABLE = {"name": "copies", "kind": "drop-copy", "comp_id": "ME", "password_file": "p", "primary": "127.0.0.1:1"}


@pytest.mark.parametrize(
    ("market", "name", "hosts", "port"),
    [
        ("main", "drop-copy-2", ("10.32", "10.33", "12.32"), 57501),
        ("main", "post-trade-1", ("10.16", "10.17", "12.16"), 57400),
        ("tah", "drop-copy-1", ("10.40", "10.41", "12.40"), 57550),
        ("tah", "post-trade-2", ("10.24", "10.25", "12.24"), 57451),
    ],
)
def test_the_shipped_tables_are_configurations_with_the_exchanges_addresses(market, name, hosts, port):
    tables = {table.name: table for table in load_config(ETC / f"{market}-gateways.toml").gateways}
    assert list(tables[f"{market}-{name}"].addresses.values()) == [f"194.169.{host}:{port}" for host in hosts]


def test_the_shipped_trading_gateways_load_as_settings():
    main, tah = ETC / "gateways" / "main.toml", ETC / "gateways" / "tah.toml"
    natives = [NativeSettings(**WHO, partitions=(1,), **load_addresses(main, f"native-{n}")) for n in range(1, 16)]
    assert (natives[5].primary, natives[14].secondary_recovery) == ("194.169.10.49:57211", "194.169.12.50:57230")
    assert load_addresses(tah, "native-2")["primary_recovery"] == "194.169.10.57:57902"
    assert FixSettings(**WHO, **load_addresses(tah, "fix-trading-2")).alternate == "194.169.10.9:57352"
    with pytest.raises(InputError, match='did you mean "fix-trading-'):
        load_addresses(main, "fix-trading")


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        ({"kind": "trading"}, "not one of drop-copy, post-trade"),
        ({"password": "hunter2"}, "does not belong in this file"),
        ({"alternate": "nowhere"}, "alternate: .* is not HOST:PORT"),
        ({"comp_id": "A\x01B"}, "comp_id must be"),
        ({"timezone": "Europe"}, "not a known zone"),
        ({"reset_time": "25:00"}, "HH:MM"),
        ({"name": "../x"}, "letters, digits"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, change, sentence):
    (tmp_path / "gtpd.toml").write_text(to_toml({"gateway": [TABLE | change]}))
    with pytest.raises(InputError, match=sentence):
        load_config(tmp_path / "gtpd.toml")


def test_a_password_is_never_taken_as_text_and_a_bad_one_leaves_the_store_free(tmp_path):
    with pytest.raises(InputError, match="Path of a file"):
        FixSettings(comp_id="ME", password="hunter2", primary="127.0.0.1:1")
    settings = FixSettings(comp_id="ME", password=lambda: "a\x01b", primary="127.0.0.1:1")
    for _ in range(2):
        with pytest.raises(InputError, match="printable ASCII"):
            FixSession(settings, tmp_path / "s.db")
