import contextlib
import grp
import os
import socket
import tempfile
import warnings
from pathlib import Path

import pytest
from typer.testing import CliRunner

import gtpd.daemon.counters  # noqa: F401 - see `allowed`
from gtpd.cli.gtpctl import app
from gtpd.daemon.admin_client import ask
from gtpd.errors import GtpdError
from gtpd.shm.segment import Segment
from tests.support.daemon import Daemon, quiet_channel

USER, READERS, STRANGERS = 60001, 60002, 60003

pytestmark = pytest.mark.skipif(
    "4294967295" not in Path("/proc/self/uid_map").read_text() or os.geteuid() != 0, reason="changing uid needs root"
)


def allowed(groups, daemon):
    """What another user, with these groups, can do."""

    def connect(name):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(str(daemon.run_dir / name))

    attempts = {
        "map": lambda: Segment.attach(daemon.run_dir / "mta.seg"),
        "subscribe": lambda: connect("events.pub"),
        "write": lambda: Segment.attach(daemon.run_dir / "mta.seg", writable=True),
        "replace": lambda: (daemon.run_dir / "other.seg").touch(),
        "lock": lambda: (daemon.run_dir / "gtpd.lock").read_text(),
        "report": lambda: connect("supervisor.sock"),
        "status": lambda: (
            CliRunner()
            .invoke(app, ["-s", str(daemon.socket), "status", "--json"], catch_exceptions=False)
            .stdout.index("mta")
        ),
        "admin": lambda: ask(daemon.socket, "status"),
    }
    attempts["status"]()  # Its imports happen now: the other user may be unable to read the installation.
    with tempfile.TemporaryFile("w+") as outcome, warnings.catch_warnings(action="ignore"):
        if (pid := os.fork()) == 0:
            try:
                os.setgroups(groups)
                os.setgid(STRANGERS)
                os.setuid(USER)
                for name, attempt in attempts.items():
                    with contextlib.suppress(PermissionError, GtpdError):
                        attempt()
                        print(name, file=outcome, flush=True)
                os._exit(0)
            finally:
                os._exit(1)
        assert os.waitpid(pid, 0)[1] == 0
        outcome.seek(0)
        return set(outcome.read().split())


@contextlib.contextmanager
def daemon_of_the_readers_group(**daemon_keys):
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folders are closed to other users.
        os.chmod(folder, 0o755)
        config = {"daemon": daemon_keys, "channel": [quiet_channel()]}
        with Daemon(Path(folder), config, prefix=["setpriv", f"--regid={READERS}", "--keep-groups"]) as daemon:
            yield daemon


def test_the_group_may_read_and_do_nothing_else_and_others_may_do_nothing():
    with daemon_of_the_readers_group() as daemon:
        assert allowed([READERS], daemon) == {"map", "subscribe", "status"}
        assert allowed([], daemon) == set()
        assert f"refused the admin socket to uid {USER}" in daemon.log()


def test_admin_group_grants_the_admin_socket_to_its_members_alone():
    admins = next(group for group in grp.getgrall() if group.gr_gid not in (0, READERS, STRANGERS))
    with daemon_of_the_readers_group(admin_group=admins.gr_name) as daemon:
        assert allowed([READERS, admins.gr_gid], daemon) == {"map", "subscribe", "status", "admin"}
        assert allowed([READERS], daemon) == {"map", "subscribe", "status"}
