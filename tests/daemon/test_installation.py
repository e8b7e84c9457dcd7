import re
import shutil
import sysconfig
from pathlib import Path

import pytest

from gtpd.config import load_config
from gtpd.daemon.preflight import check_channels
from gtpd.errors import InputError
from tests.support.daemon import assert_one_sentence, gtpd, run_command

ROOT = Path(__file__).parents[2]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_the_unit_is_valid_and_confined():
    unit = ROOT / "systemd/gtpd.service"
    verified = run_command(["systemd-analyze", "verify", unit])
    assert verified.returncode == 0 and "gtpd.service" not in verified.stderr, verified.stderr
    scored = run_command(["systemd-analyze", "security", "--offline=true", unit])
    assert float(re.search(r"Overall exposure level .*: (\d+\.\d)", scored.stdout)[1]) <= 2.5


def test_init_writes_a_valid_configuration_and_a_unit_for_this_installation_and_overwrites_nothing(tmp_path):
    assert "systemctl enable" in gtpd("init", tmp_path / "new").stdout
    assert f"PATH={sysconfig.get_path('scripts')}:" in (tmp_path / "new/gtpd.service").read_text()
    assert "is valid" in gtpd("check", "--config", tmp_path / "new/gtpd.toml").stdout
    (tmp_path / "new/gtpd.toml").write_text("mine")
    assert_one_sentence(gtpd("init", tmp_path / "new"), 2, "--force")
    assert (tmp_path / "new/gtpd.toml").read_text() == "mine"


def test_the_milan_mitch_file_has_the_seven_channels():
    config = load_config(ROOT / "etc/milan-mitch.toml")
    check_channels(config)
    assert config.names == ["mta-a", "mta-b", "etf-a", "etf-b", "mot", "sedex", "admin"]
    mot = config.channel("mot")
    assert (mot.line_b.address, mot.recovery[1]) == ("224.4.3.196:60200", "194.169.12.73:64405")


@pytest.mark.parametrize(("name", "groups"), [("milan-gtp", "HIJKLMOPQRSZ"), ("london", "X" * 7)])
def test_a_template_is_refused_until_it_is_filled_in(tmp_path, name, groups):
    path = ROOT / f"etc/{name}.template.toml"
    with pytest.raises(InputError, match="template"):
        load_config(path)
    ports = iter(range(1, 1000))
    text = re.sub("FILL-IN:PORT", lambda _: f"127.0.0.1:{next(ports)}", path.read_text())
    text = text.replace('source = "FILL-IN"', 'source = "127.0.0.1"').replace("FILL-IN", "X")
    (tmp_path / "filled.toml").write_text(text)
    assert "".join(sorted(channel.group for channel in load_config(tmp_path / "filled.toml").channels)) == groups
