import signal
import socket

import pytest

from gtpd.errors import GtpdError, InputError
from gtpd.sim.channel import ChannelSpec
from tests.support.daemon import Daemon, assert_one_sentence, quiet_channel
from tests.support.market import SimulatedExchange
from tests.support.waiting import wait_for


def pids(daemon):
    return {process["name"]: process["pid"] for process in daemon.status()["processes"]}


def test_reload_adds_changes_and_removes_channels_and_leaves_the_others_running(tmp_path):
    sim = SimulatedExchange(ChannelSpec(name="kept"), ChannelSpec(name="added", comp_id="OTHER"))
    kept, added = sim.config(tmp_path)["channel"]
    changed = quiet_channel("changed")
    with Daemon(tmp_path, {"channel": [kept, changed, quiet_channel("removed")]}) as daemon, sim:
        sim.publish(100, "added")
        before = pids(daemon)
        daemon.write_config({"channel": [kept | {"daily_logins": 77}, changed | {"group": "J"}, added]})
        assert daemon.ctl("reload").stdout == "reloaded; added: added; changed: changed; removed: removed\n"
        after = pids(daemon)
        assert {name for name in after if after[name] == before.get(name)} == {"kept", "recovery", "publisher"}
        assert [channel["name"] for channel in daemon.status()["channels"]] == ["kept", "changed", "added"]
        assert not (daemon.run_dir / "removed.seg").exists()
        assert daemon.channel("kept")["quota"]["replay"]["login_limit"] == 77
        sim.wait_for_books(lambda: daemon.read_books("added"), "added")  # A late join, so recovery knows the channel.


def test_a_file_that_is_bad_or_cannot_run_changes_nothing(tmp_path):
    channel = quiet_channel()
    with Daemon(tmp_path, {"channel": [channel]}) as daemon, socket.socket(type=socket.SOCK_DGRAM) as taken:
        before = pids(daemon)
        daemon.write_config({"channel": [channel | {"grop": "H"}]})
        assert_one_sentence(daemon.ctl("reload"), 2, 'did you mean "group"?', "old configuration stays")
        daemon.write_config({"channel": [channel], "daemon": {"run_dir": tmp_path / "elsewhere"}})
        with pytest.raises(InputError, match="run_dir cannot change"):
            daemon.ask("reload")
        taken.bind(("127.0.0.1", 0))
        clashing = quiet_channel("clashing", line_b={"address": f"127.0.0.1:{taken.getsockname()[1]}"})
        daemon.write_config({"channel": [channel | {"group": "H"}, clashing]})
        with pytest.raises(GtpdError, match="in use"):
            daemon.ask("reload")
        for change, cause in (({"line_b": clashing["line_b"]}, "in use"), ({"cpu": 8000}, "no cpu 8000")):
            daemon.write_config({"channel": [channel | change]})
            with pytest.raises(GtpdError, match=cause):
                daemon.ask("reload")
        assert pids(daemon) == before
        assert [path.name for path in daemon.run_dir.glob("*.seg")] == ["mta.seg"]
        assert "reload_refused" in daemon.alarms()

        # This failure shows only after the channel has been restarted, so the channel is put back.
        unbindable = {"events": f"ipc://{tmp_path}/absent/events"}
        daemon.write_config({"channel": [channel | {"line_b": None}], "publisher": unbindable})
        with pytest.raises(GtpdError, match="absent/events"):
            daemon.ask("reload")
        assert daemon.channel("mta")["lines"]["b"]["in_use"]

        daemon.write_config({"channel": [channel]})
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "reload_refused" not in daemon.alarms(), "SIGHUP to reload")
