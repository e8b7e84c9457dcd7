"""Takes possession of run_dir, whatever an earlier daemon left in it."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from gtpd.config import Config, DaemonConfig
from gtpd.errors import GtpdError
from gtpd.refdata.catalogue import CATALOGUE_NAME
from gtpd.shm.format import State
from gtpd.shm.segment import Segment


@contextlib.contextmanager
def own_run_dir(config: Config) -> Iterator[None]:
    """The lock goes with the process, so a killed daemon never blocks the next."""
    daemon = config.daemon
    _make_directory("run_dir", daemon.run_dir)
    try:
        # Private, because whoever can open a file can lock it.
        lock = os.open(daemon.run_dir / "gtpd.lock", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    except OSError as error:
        raise GtpdError(f"cannot write to run_dir {daemon.run_dir}: {error.strerror}") from None
    try:
        _lock(lock, daemon.run_dir)
        make_state_dir(config)
        daemon.admin_socket.unlink(missing_ok=True)
        for path in daemon.run_dir.glob("*.seg"):
            mark_down(path)
        remove_unconfigured(config)
        yield
    finally:
        os.close(lock)


def make_state_dir(config: Config) -> None:
    try:
        _make_directory("state_dir", config.daemon.state_dir)
    except GtpdError:
        # A user who has not chosen one may run without: only quota counts are lost, and an alarm says so.
        if config.daemon.state_dir != DaemonConfig().state_dir or config.refdata.enabled or config.gateways:
            raise


def mark_down(path: Path) -> None:
    """Tells readers at once; they would otherwise wait for the writer's heartbeat to age."""
    with contextlib.suppress(GtpdError):
        Segment.attach(path, writable=True)["state"] = State.DOWN


def remove_unconfigured(config: Config) -> None:
    """Removes what nothing will update any more. A file that only has a segment's name is left alone."""
    run_dir, names = config.daemon.run_dir, {channel.name for channel in config.channels}
    for path in run_dir.glob("*.seg"):
        if path.stem not in names:
            with contextlib.suppress(GtpdError):
                Segment.attach(path)
                path.unlink()
    for path in (*run_dir.glob(".*.seg.new"), *run_dir.glob("*.ask.sock")):
        if path.name.lstrip(".").partition(".")[0] not in names:
            path.unlink()
    if not config.refdata.enabled:
        (run_dir / CATALOGUE_NAME).unlink(missing_ok=True)


def _make_directory(key: str, path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GtpdError(f"cannot create {path}: {error.strerror}; set {key} in [daemon]") from None


def _lock(lock: int, run_dir: Path) -> None:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        pid = os.read(lock, 20).decode(errors="replace").strip() or "unknown"
        raise GtpdError(
            f"another gtpd (pid {pid}) is already running in {run_dir}; stop it, or choose another run_dir"
        ) from None
    with contextlib.suppress(OSError):  # A full file system gets a better sentence from the first worker.
        os.ftruncate(lock, 0)
        os.write(lock, b"%d\n" % os.getpid())
