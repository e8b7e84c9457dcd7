import json
import os
import signal
import socket

import psutil
import pytest

from gtpd.daemon.metrics import render_metrics
from gtpd.errors import InputError
from gtpd.shm.format import State
from gtpd.shm.segment import Segment
from gtpd.sim.channel import ChannelSpec
from tests.support.daemon import Daemon, assert_one_sentence, free_port, gtpd, quiet_channel
from tests.support.market import SimulatedExchange
from tests.support.waiting import wait_for

PROCESSES = ["mta", "recovery", "publisher", "refdata", "copy"]
STATUS_KEYS = {"name", "state", "pid", "next_seq", "gaps", "replays", "snapshots", "gateway", "lines"}


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def ready_pids(daemon):
    return {process["name"]: process["pid"] for process in daemon.status()["processes"] if process["ready"]}


def wait_replaced(daemon, old):
    wait_for(
        lambda: all(ready_pids(daemon).get(name, pid) != pid for name, pid in old.items()), f"{old} to be replaced"
    )
    assert all(map(gone, old.values()))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A daemon with one process of each kind, on a market that trades."""
    folder = tmp_path_factory.mktemp("whole")
    (folder / "password").write_text("secret")
    gateway = {"name": "copy", "kind": "drop-copy", "comp_id": "ACME", "password_file": "password"}
    gateway["primary"] = f"127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    sim = SimulatedExchange(ChannelSpec(name="mta"))
    config = sim.config(folder) | {"refdata": {"folder": folder}, "gateway": [gateway], "daemon": {"hang_seconds": 3}}
    with Daemon(folder, config) as daemon, sim:
        yield daemon, sim


@pytest.fixture
def running(whole):
    daemon, sim = whole
    wait_for(lambda: set(ready_pids(daemon)) == set(PROCESSES), "every process to be ready")
    daemon.wait_state("mta", "live")
    return daemon, sim


@pytest.mark.parametrize("name", PROCESSES)
def test_a_killed_process_is_replaced_alone_and_the_books_end_exact(running, name):
    daemon, sim = running
    pids = ready_pids(daemon)
    os.kill(pids[name], signal.SIGKILL)
    sim.publish(100)
    sim.lose(20)
    wait_replaced(daemon, {name: pids.pop(name)})
    sim.wait_for_books(lambda: daemon.read_books("mta"))
    assert pids.items() <= ready_pids(daemon).items()
    assert ("process_restarted", name) in {(alarm["code"], alarm["subject"]) for alarm in daemon.status()["alarms"]}


def test_a_fix_gateway_obeys_failover_across_a_restart_and_shows_in_the_metrics(running):
    daemon, _ = running
    with pytest.raises(InputError, match="no line_b or secondary gateway"):
        daemon.ask("failover", channel="copy", to="secondary")
    daemon.ask("failover", channel="copy", to="primary")
    assert daemon.status()["gateways"][0]["forced"] == "primary"
    os.kill(old := daemon.pid_of("copy"), signal.SIGKILL)
    wait_replaced(daemon, {"copy": old})
    wait_for(lambda: daemon.status()["gateways"][0]["forced"] == "primary", "the choice to be repeated")
    assert b'gtpd_gateway_logons_total{gateway="copy"} 0.0' in render_metrics(daemon.status())


def test_processes_that_hang_are_killed_and_replaced(running):
    daemon, sim = running
    pids = ready_pids(daemon)
    for pid in pids.values():
        os.kill(pid, signal.SIGSTOP)
    sim.publish(100)
    assert daemon.wait_state("mta", "down").keys() >= STATUS_KEYS
    wait_replaced(daemon, pids)
    sim.wait_for_books(lambda: daemon.read_books("mta"))
    assert daemon.log().count(": hung for 3 s") >= len(PROCESSES)


def test_a_hung_supervisor_stops_neither_the_feed_nor_status_and_blames_no_child_afterwards(running):
    daemon, sim = running
    pids = ready_pids(daemon)
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        sim.publish(100)
        sim.wait_for_books(lambda: daemon.read_books("mta"))
        status = json.loads(daemon.ctl("status", "--json").stdout)  # Waits as long as hang_seconds.
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    assert [alarm["code"] for alarm in status["alarms"]] == ["supervisor_unreachable"]
    assert status["channels"][0]["next_seq"] == sim.sequence() + 1
    uptime = daemon.status()["supervisor"]["uptime_seconds"]
    wait_for(lambda: daemon.status()["supervisor"]["uptime_seconds"] > uptime + 0.3, "a few rounds of supervision")
    assert ready_pids(daemon) == pids


def test_a_second_daemon_on_one_run_dir_is_refused_and_disturbs_nothing(running):
    daemon, _ = running
    assert_one_sentence(gtpd("run", "--config", daemon.config_path), 1, f"pid {daemon.process.pid}", "already running")
    assert daemon.channel("mta")["state"] == "live"


def test_children_die_with_a_killed_supervisor_and_the_next_one_starts_from_the_leftovers(tmp_path):
    folder = tmp_path / ("long" * 30)  # Its sockets' paths are too long for the kernel.
    with Daemon(folder, {"channel": [quiet_channel("kept"), quiet_channel("dropped")]}) as daemon:
        pids = ready_pids(daemon)
        os.kill(pids["kept"], signal.SIGSTOP)
        daemon.process.kill()
        wait_for(lambda: all(map(gone, pids.values())), "the children to die")
        assert_one_sentence(daemon.ctl("status"), 1, "no daemon is listening")
    (daemon.run_dir / "new.seg").write_bytes(b"cut short")
    (daemon.run_dir / "notes.seg").write_text("not gtpd's")
    daemon.write_config({"channel": [quiet_channel("kept"), quiet_channel("new")]})
    with daemon:
        assert sorted(path.stem for path in daemon.run_dir.glob("*.seg")) == ["kept", "new", "notes"]
        segment = Segment.attach(daemon.run_dir / "kept.seg")
        assert segment["generation"] == 2
        pids = ready_pids(daemon)
        os.kill(pids["kept"], signal.SIGSTOP)
        assert daemon.stop() == 0
    assert all(map(gone, pids.values()))
    assert segment["state"] == State.DOWN
    assert not daemon.socket.exists()


def test_a_worker_that_cannot_come_back_is_retried_with_backoff_and_stays_in_status(tmp_path):
    layouts = tmp_path / "layouts.tsv"
    layouts.write_text(text := "message\ttype\tfield\toffset\tlength\tkind\nnotice\t0x99\ttext\t3\t8\ttext\n")
    with Daemon(tmp_path, {"channel": [quiet_channel(layouts=layouts)]}) as daemon:
        segment = Segment.attach(daemon.run_dir / "mta.seg")
        layouts.unlink()
        os.kill(old := daemon.pid_of("mta"), signal.SIGKILL)
        wait_for(lambda: daemon.pid_of("mta") != old, "the death to be noticed")
        assert segment["state"] == State.DOWN  # The header's own word, whatever the age of its heartbeat.

        def waiting_to_retry():
            channel = daemon.channel("mta")
            assert channel.keys() >= STATUS_KEYS and channel["state"] == "down" and "packets" in channel["lines"]["b"]
            return channel["pid"] is None

        wait_for(waiting_to_retry, "a pause between two attempts")
        (alarm,) = [alarm for alarm in daemon.status()["alarms"] if alarm["code"] == "process_down"]
        assert "layouts.tsv" in alarm["message"]
        layouts.write_text(text)
        wait_for(lambda: "process_down" not in daemon.alarms(), "the worker to come back")
        assert segment["superseded"]


def test_a_child_that_cannot_start_fails_the_daemon_with_its_sentence(tmp_path):
    channel = quiet_channel()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        channel["line_b"] = {"address": f"127.0.0.1:{taken.getsockname()[1]}"}
        daemon = Daemon(tmp_path, {"channel": [channel]})
        assert_one_sentence(gtpd("run", "--config", daemon.config_path), 1, '"mta"', "line_b", "in use")
    assert not daemon.socket.exists()


@pytest.mark.parametrize(
    ("config", "exit_status", "words"),
    [
        ({"channel": []}, 2, "nothing to run"),
        ({"daemon": {"run_dir": "/dev/null/run"}}, 1, "set run_dir"),
        ({"daemon": {"admin_group": "no-such-group"}}, 2, "does not exist"),
    ],
)
def test_a_daemon_that_cannot_start_says_why(tmp_path, config, exit_status, words):
    daemon = Daemon(tmp_path, {"channel": [quiet_channel()]} | config)
    assert_one_sentence(gtpd("run", "--config", daemon.config_path), exit_status, words)
