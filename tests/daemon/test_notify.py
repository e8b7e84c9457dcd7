import os
import signal
import socket

from gtpd.daemon.notify import Notifier
from tests.support.daemon import Daemon, quiet_channel


def read_until(manager, wanted):
    """The messages up to and including the first one that starts with `wanted`."""
    messages = [manager.recv(4096).decode()]
    while not messages[-1].startswith(wanted):
        messages.append(manager.recv(4096).decode())
    return messages


def test_systemd_hears_of_readiness_status_the_watchdog_a_reload_and_the_stop(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")  # An abstract name of the kernel's choice.
        manager.settimeout(45)
        environment = {"NOTIFY_SOCKET": "@" + manager.getsockname()[1:].decode(), "WATCHDOG_USEC": "1000000"}
        daemon = Daemon(tmp_path, {"channel": [quiet_channel(heartbeat_seconds=3600)]}, env=environment)
        daemon.launch()
        try:
            assert any(message.startswith("STATUS=channels: 1 ") for message in read_until(manager, "READY=1"))
            worker = daemon.pid_of("mta")  # Ready means that the admin socket answers.
            read_until(manager, "WATCHDOG=1")
            os.kill(worker, signal.SIGKILL)
            while "process_" not in read_until(manager, "STATUS=")[-1]:
                pass
            daemon.process.send_signal(signal.SIGHUP)
            assert "\nMONOTONIC_USEC=" in read_until(manager, "RELOADING=1")[-1]
            read_until(manager, "READY=1")
            daemon.process.terminate()
            read_until(manager, "STOPPING=1")
            assert daemon.process.wait(45) == 0
        finally:
            daemon.stop()


def test_a_failure_to_notify_is_logged_once(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "absent"))
    notifier = Notifier()
    notifier.ready()
    notifier.stopping()
    assert [message.startswith("cannot notify systemd at") for message in caplog.messages] == [True]
