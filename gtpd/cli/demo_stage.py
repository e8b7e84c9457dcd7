"""What the demo runs: four simulated channels and a daemon, in a temporary folder."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from gtpd.actors.lifetime import die_with_parent
from gtpd.client import Feed, attach
from gtpd.daemon.admin_client import UnansweredError, ask
from gtpd.errors import GtpdError
from gtpd.sim.channel import ChannelSpec
from gtpd.sim.configuring import SMALL_CAPACITIES, to_toml
from gtpd.sim.daily_files import write_daily_files
from gtpd.sim.lines import LineFaults
from gtpd.sim.live import LiveExchange

PATIENCE_SECONDS = 90
LONDON, MILAN, MITCH, INDICES = "london-l2i", "milan-mbp", "mitch-l2i", "indices"
_SHARED_MEMORY = Path("/dev/shm")
_ROOM_BYTES = 32 << 20

_FLAKY = LineFaults(loss=0.01, duplication=0.005)
_channel = partial(ChannelSpec, instruments=8, depth=60, rate=600, line_a=_FLAKY, line_b=_FLAKY, heartbeat_seconds=0.4)
CHANNELS = (
    _channel("gtp-lseg", "l2i", "A", seed=1, name=LONDON),
    _channel("gtp-milan", "mbp", "Q", seed=2, name=MILAN),
    _channel("mitch", "l2i", "R", seed=3, name=MITCH),
    _channel("gtp-milan", "indices", "O", seed=2, name=INDICES),
)


class Stage:
    """The exchange, and the daemon as its users see it: through the admin socket and shared memory."""

    def __init__(self, live: LiveExchange, daemon: "subprocess.Popen[bytes]", folder: Path) -> None:
        self.live = live
        self.linger_seconds = 0.0  # How long a fault stays on show once gtpd has reported it.
        self.feeds: dict[str, Feed] = {}
        self._daemon = daemon
        self._folder = folder

    def status(self) -> dict[str, Any]:
        if self._daemon.poll() is not None:
            last_words = (self._folder / "gtpd.log").read_text(errors="replace").strip().rpartition("\n")[2]
            raise GtpdError(f"the daemon ended with status {self._daemon.returncode}: {last_words}")
        return ask(self._folder / "run" / "admin.sock", "status")

    def wait_for_daemon(self) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                self.status()
                return
            except UnansweredError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.05)


@contextmanager
def open_stage(multicast: bool) -> Iterator[Stage]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gtpd-demo-", dir=_memory_folder())))
        live = stack.enter_context(closing(LiveExchange(CHANNELS, multicast=multicast)))
        daemon = _start_daemon(_write_config(live, folder), folder / "gtpd.log")
        stack.callback(_stop_daemon, daemon)
        stage = Stage(live, daemon, folder)
        stage.wait_for_daemon()
        stage.feeds = {spec.name: stack.enter_context(attach(spec.name, folder / "run")) for spec in CHANNELS}
        live.start()
        yield stage


def _memory_folder() -> Path | None:
    """Shared memory if it has room; otherwise the usual temporary folder does as well."""
    usable = os.access(_SHARED_MEMORY, os.W_OK) and shutil.disk_usage(_SHARED_MEMORY).free >= _ROOM_BYTES
    return _SHARED_MEMORY if usable else None


def _write_config(live: LiveExchange, folder: Path) -> Path:
    write_daily_files(folder / "files", [live.exchange.channels[name].feed for name in (MILAN, MITCH)])
    path = folder / "gtpd.toml"
    daemon = {"run_dir": "run", "state_dir": "state"}
    channels = live.channel_tables(folder, **SMALL_CAPACITIES)
    path.write_text(to_toml({"daemon": daemon, "refdata": {"folder": "files"}, "channel": channels}), encoding="utf-8")
    return path


def _start_daemon(config: Path, log_path: Path) -> "subprocess.Popen[bytes]":
    with log_path.open("wb") as log:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "gtpd", "run", "--config", str(config)],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C is for the demo, which then stops the daemon in good order.
            preexec_fn=partial(die_with_parent, os.getpid()),
        )


def _stop_daemon(daemon: "subprocess.Popen[bytes]") -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # A second Ctrl-C must not leave the folder behind.
    daemon.terminate()
    try:
        daemon.wait(10)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()
