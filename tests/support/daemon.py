"""Runs the real daemon, and the real commands, for end-to-end tests."""

import json
import os
import socket
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gtpd.client import attach
from gtpd.daemon.admin_client import UnansweredError, ask
from gtpd.sim.configuring import SMALL_CAPACITIES, to_toml
from tests.support.waiting import wait_for

GTPD = [sys.executable, "-m", "gtpd"]
GTPCTL = [sys.executable, "-m", "gtpd.cli.gtpctl"]
_FIRST_PORT, _PORTS = 10_000, 20_000
_claims: list[socket.socket] = []


def free_port(kind: int = socket.SOCK_DGRAM) -> int:
    """A port that stays free until it is used: it is below the ephemeral range, and claimed against parallel tests."""
    start = os.getpid() * 97 + len(_claims)
    for port in (_FIRST_PORT + (start + step) % _PORTS for step in range(_PORTS)):
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0gtpd-test-port-{port}")
            with socket.socket(socket.AF_INET, kind) as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return port
    raise AssertionError("no free port")


def run_command(command: Sequence[object], **options: Any) -> subprocess.CompletedProcess[str]:
    return subprocess.run([str(word) for word in command], capture_output=True, text=True, timeout=90, **options)


def gtpd(*arguments: object, **options: Any) -> subprocess.CompletedProcess[str]:
    return run_command([*GTPD, *arguments], **options)


def cap(mib: int = 400, disk_bytes: int | None = None) -> list[str]:
    """A prefix that gives each process this much private memory, 20 s of processor time and 256 descriptors."""
    # Python would leave cut bytecode files behind.
    disk = [f"--fsize={disk_bytes}", "env", "PYTHONDONTWRITEBYTECODE=1"] if disk_bytes else []
    return ["prlimit", f"--data={mib << 20}", "--cpu=20", "--nofile=256", *disk]


class Daemon:
    """`gtpd run` on a configuration given as a dict or as TOML. As a context manager, it is up inside the block."""

    def __init__(
        self,
        folder: Path,
        config: dict[str, Any] | str,
        prefix: Sequence[str] = (),
        env: dict[str, str] | None = None,
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.run_dir = folder / "run"
        self.state_dir = folder / "state"
        self.socket = self.run_dir / "admin.sock"
        self.config_path = folder / "gtpd.toml"
        self._log_path = folder / "gtpd.log"
        self._prefix = prefix
        self._env = {**os.environ, **(env or {})}
        self.write_config(config)

    def write_config(self, config: dict[str, Any] | str) -> None:
        directories = {"run_dir": self.run_dir, "state_dir": self.state_dir}
        if isinstance(config, dict):
            text = to_toml({**config, "daemon": {**directories, **config.get("daemon", {})}})
        else:
            text = config if "[daemon]" in config else config + "\n" + to_toml({"daemon": directories})
        self.config_path.write_text(text)

    def __enter__(self) -> "Daemon":
        return self.start()

    def __exit__(self, failure: object, *_: object) -> None:
        self.stop()
        if failure:
            print(self.log())

    def launch(self) -> None:
        """Starts the process without waiting for it."""
        with self._log_path.open("ab") as log:
            command = [*self._prefix, *GTPD, "run", "--config", str(self.config_path)]
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self._env)

    def start(self) -> "Daemon":
        """Returns when the admin socket answers: every process is ready and every line is joined."""
        self.launch()
        try:
            wait_for(self._answers, lambda: f"the daemon to start:\n{self.log()}", 90)
        except BaseException:
            self.stop()
            raise
        return self

    def _answers(self) -> bool:
        assert self.process.poll() is None, f"the daemon exited with {self.process.returncode}:\n{self.log()}"
        try:
            return bool(self.status())
        except UnansweredError:
            return False

    def stop(self) -> int:
        self.process.terminate()
        try:
            return self.process.wait(20)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()

    def log(self) -> str:
        return self._log_path.read_text(errors="replace")

    def ask(self, command: str, **arguments: Any) -> dict[str, Any]:
        return ask(self.socket, command, **arguments)

    def status(self) -> dict[str, Any]:
        return self.ask("status")

    def channel(self, name: str) -> dict[str, Any]:
        return next(channel for channel in self.status()["channels"] if channel["name"] == name)

    def alarms(self) -> set[str]:
        return {alarm["code"] for alarm in self.status()["alarms"]}

    def pid_of(self, name: str) -> int | None:
        """Of a channel's worker, a gateway, "recovery", "publisher" or "refdata"; None between two processes."""
        return next(process["pid"] for process in self.status()["processes"] if process["name"] == name)

    def wait_state(self, name: str, *states: str) -> dict[str, Any]:
        def reached() -> dict[str, Any]:
            channel = self.channel(name)
            return channel if channel["state"] in states else {}

        return wait_for(reached, lambda: f"{name} to be {' or '.join(states)}: {self.channel(name)}")

    def ctl(self, *arguments: object) -> subprocess.CompletedProcess[str]:
        return run_command([*GTPCTL, "--socket", self.socket, *arguments])

    def read_books(self, name: str) -> list[dict[str, Any]]:
        """As `books`, without the cost of starting gtpctl."""
        with attach(name, self.run_dir) as feed:
            return [book.to_json() for book in feed.books(orders=True)]

    def books(self, name: str, orders: bool = True) -> list[dict[str, Any]]:
        result = self.ctl("books", name, "--json", *(["--orders"] if orders else []))
        assert result.returncode == 0, result.stderr
        return [json.loads(line) for line in result.stdout.splitlines()]


def quiet_channel(name: str = "mta", **keys: Any) -> dict[str, Any]:
    """A small [[channel]] table on loopback ports to which nothing is sent."""
    lines = {f"line_{line}": {"address": f"127.0.0.1:{free_port()}"} for line in "ab"}
    return {"name": name, **lines, **SMALL_CAPACITIES, **keys}


def assert_one_sentence(result: subprocess.CompletedProcess[str], exit_status: int, *words: str) -> None:
    assert result.returncode == exit_status, result.stderr
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr
