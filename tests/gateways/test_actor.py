"""A `[[gateway]]` in the real daemon."""

import os
import signal
import socket
import subprocess
import threading
import urllib.request
from contextlib import suppress
from pathlib import Path

import orjson
import pytest
import zmq

from gtpd.gateways import ReportSubscriber, places
from tests.support.daemon import GTPD, Daemon, free_port, gtpd
from tests.support.gateways import PASSWORD, execution_of, executions, gateway_table
from tests.support.waiting import wait_for


def gateway(daemon):
    return daemon.status()["gateways"][0]


def wait_until(daemon, **expected):
    wait_for(lambda: expected.items() <= gateway(daemon).items(), lambda: f"{expected} in {gateway(daemon)}")


def receive(subscriber, count):
    return [execution_of(subscriber.receive(60)) for _ in range(count)]


def test_reports_come_once_through_the_ladder_and_the_session_shows_everywhere(tmp_path, fix_exchange):
    fix_exchange.fail("alternate", "secondary")
    metrics = f"127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    config = {"gateway": [gateway_table(fix_exchange, tmp_path)], "metrics": {"listen": metrics}}
    with Daemon(tmp_path, config) as daemon, ReportSubscriber("copies", daemon.run_dir) as subscriber:
        for first, step in ((1, "primary"), (101, "alternate"), (201, "secondary")):
            fix_exchange.fail(*{"primary", "alternate", "secondary"} - {step})
            fix_exchange.publish(100)
            fix_exchange.restore(step)
            assert receive(subscriber, 100) == executions(first, first + 99)
        wait_until(daemon, state="live", gateway="secondary", reports=300, failovers=2)
        wait_for(lambda: "gateway_failover" in daemon.alarms(), "the alarm")
        row = next(line for line in daemon.ctl("status").stdout.splitlines() if "drop-copy" in line)
        assert all(word in row for word in ("copies", "live", "secondary", "300"))
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{metrics}/metrics") as page:
            assert 'gtpd_gateway_reports_total{gateway="copies"} 300' in page.read().decode()
        top = daemon.ctl("top")
        assert "drop-copy" in top.stdout, top.stderr

        fix_exchange.restore("primary")
        assert daemon.ctl("failover", "copies", "--to", "primary").returncode == 0
        assert gateway(daemon)["gateway"] != "secondary"
        fix_exchange.publish(5)
        assert receive(subscriber, 5) == executions(301, 305)
        os.kill(daemon.pid_of("copies"), signal.SIGKILL)
        wait_until(daemon, state="live", gateway="primary", forced="primary", reports=0, last_report=305)
        assert daemon.stop() == 0
    stored = gtpd("reports", "copies", "--config", daemon.config_path, "--after", 300)
    assert list(map(execution_of, stored.stdout.splitlines())) == executions(301, 305)
    assert PASSWORD not in daemon.log()


def test_doctor_tries_each_step_without_logging_on_and_names_the_one_that_is_down(tmp_path, fix_exchange):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        table = gateway_table(fix_exchange, tmp_path, alternate=f"127.0.0.1:{closed.getsockname()[1]}")
        result = gtpd("doctor", "--config", Daemon(tmp_path, {"gateway": [table]}).config_path)
    assert result.returncode == 1
    assert any("copies alternate" in line and "refused" in line for line in result.stdout.splitlines()), result.stdout
    wait_for(lambda: sorted(fix_exchange.attempts) == ["primary", "secondary"], "doctor's connections")
    assert fix_exchange.logons == []


def test_no_report_is_lost_across_kill_9_and_each_repeat_is_flagged(tmp_path, fix_exchange):
    with Daemon(tmp_path, {"gateway": [gateway_table(fix_exchange, tmp_path)]}) as daemon, zmq.Context() as context:
        with context.socket(zmq.SUB) as live, ReportSubscriber("copies", daemon.run_dir) as subscriber:
            live.setsockopt(zmq.RCVHWM, 0)
            live.setsockopt(zmq.RECONNECT_IVL, 1)
            live.subscribe(b"report.copies ")
            live.connect(places.endpoint(places.reports_directory(daemon.run_dir, "copies"), places.LIVE))
            received = []
            for _ in range(2):
                burst = threading.Thread(target=fix_exchange.play, args=(1500, {}, 10_000))
                burst.start()
                received += receive(subscriber, len(fix_exchange.reports) - len(received) + 300)
                os.kill(daemon.pid_of("copies"), signal.SIGKILL)
                burst.join()
            received += receive(subscriber, 3000 - len(received))
            assert received == executions(1, 3000)
            published = []
            while live.poll(0):
                published.append(orjson.loads(live.recv().partition(b" ")[2]))
        firsts = [report["n"] for report in published if not report["repeat"]]
        assert firsts and len(firsts) == len(set(firsts))
        highest = 0
        for report in published:
            assert report["n"] > highest or report["repeat"]
            highest = max(highest, report["n"])


@pytest.mark.skipif(
    subprocess.run("unshare -Urm mount -t tmpfs none /tmp", shell=True, capture_output=True).returncode != 0,
    reason="needs a mount namespace",
)
def test_a_full_disk_raises_an_alarm_and_loses_nothing_once_there_is_room(tmp_path, fix_exchange):
    (tmp_path / "state").mkdir()
    mount = ["unshare", "-Urm", "sh", "-c", 'mount -t tmpfs -o size=4m none "$0" && exec "$@"', str(tmp_path / "state")]
    config = {"gateway": [gateway_table(fix_exchange, tmp_path)]}
    with Daemon(tmp_path, config, mount) as daemon, ReportSubscriber("copies", daemon.run_dir) as subscriber:
        fix_exchange.publish(10)
        assert receive(subscriber, 10) == executions(1, 10)
        ballast = Path(f"/proc/{daemon.process.pid}/root{daemon.state_dir}/ballast")
        with suppress(OSError):
            ballast.write_bytes(bytes(4 * 2**20))
        fix_exchange.publish(200)
        wait_for(lambda: "gateway_store" in daemon.alarms(), "the alarm")
        assert (gateway(daemon)["last_report"], subscriber.receive(0)) == (10, None)
        ballast.unlink()
        assert receive(subscriber, 200) == executions(11, 210)
        wait_for(lambda: "gateway_store" not in daemon.alarms(), "the alarm to clear")


def test_the_simulator_command_feeds_a_daemon_whose_reports_can_be_followed(tmp_path):
    def start(*arguments):
        processes.append(subprocess.Popen([*GTPD, *map(str, arguments)], stdout=subprocess.PIPE, text=True))
        return processes[-1].stdout

    processes = []
    try:
        assert "gtpd run --config" in start("sim-gateway", tmp_path / "sim", "--post-trade", "--rate", 100).readline()
        text = (tmp_path / "sim" / "gtpd.toml").read_text()
        with Daemon(tmp_path / "sim", text) as daemon:
            lines = start("reports", "post-trade", "--config", daemon.config_path, "--follow")
            assert [execution_of(lines.readline()) for _ in range(30)] == executions(1, 30)
    finally:
        for process in processes:
            process.kill()
            process.communicate()
