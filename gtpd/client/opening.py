"""The ways to get a feed."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from gtpd.client.feed import Feed
from gtpd.client.segment_source import SegmentSource
from gtpd.client.shared_source import SharedSource
from gtpd.errors import GtpdError, InputError
from gtpd.shm.segment import Segment
from gtpd.text import excerpt

if TYPE_CHECKING:
    from gtpd.refdata.master import InstrumentMaster

PathLike = str | os.PathLike[str]


def _run_dir(given: PathLike | None) -> Path:
    return Path(given or os.environ.get("GTPD_RUN_DIR") or "/run/gtpd").absolute()


def channels(run_dir: PathLike | None = None) -> list[str]:
    """The names of the channels that have a segment."""
    try:
        return sorted(path.stem for path in _run_dir(run_dir).iterdir() if path.suffix == ".seg")
    except OSError as error:
        raise GtpdError(f"cannot read {_run_dir(run_dir)}: {error.strerror}; is the daemon running there?") from None


def attach(channel: str, run_dir: PathLike | None = None, *, from_start: bool = False, spin: bool = False) -> Feed:
    """A channel of the daemon on this host, through shared memory.

    `run_dir` defaults to $GTPD_RUN_DIR, or /run/gtpd. Events begin now, or with `from_start` at the oldest that the
    ring holds. With `spin`, waiting for events takes a whole core and adds no delay.
    """
    if channel not in (known := channels(run_dir)):
        choice = ", ".join(known) or "none"
        raise InputError(f"there is no channel {excerpt(channel)} in {_run_dir(run_dir)}; it has {choice}")
    return Feed(SharedSource(_run_dir(run_dir) / f"{channel}.seg", from_start), spin)


def subscribe(
    channel: str,
    events: str | None = None,
    snapshots: str | None = None,
    *,
    run_dir: PathLike | None = None,
    server_key: str | None = None,
    secret_key_file: PathLike | None = None,
    timeout: float = 5.0,
    spin: bool = False,
) -> Feed:
    """A channel through the daemon's publisher, on this host or another.

    `events` and `snapshots` are the addresses under [publisher]; by default, the sockets in `run_dir`. A publisher
    with CURVE needs its public `server_key`, and your own `secret_key_file`. `timeout` limits each request.
    """
    from gtpd.client.link import Link
    from gtpd.client.remote_source import RemoteSource
    from gtpd.client.requests import ipc_address

    if (events is None) != (snapshots is None):
        raise InputError("give both the events and the snapshots address, or neither")
    events = events or ipc_address(_run_dir(run_dir) / "events.pub")
    snapshots = snapshots or ipc_address(_run_dir(run_dir) / "snapshots.pub")
    return Feed(RemoteSource(channel, Link(events, snapshots, server_key, secret_key_file, timeout)), spin)


def open_capture(
    path: PathLike,
    channel: str | None = None,
    *,
    dialect: str = "gtp-lseg",
    layouts: PathLike | None = None,
    config: PathLike | None = None,
) -> Feed:
    """A channel of a pcap or pcapng file, which moves on only as its events are read.

    `channel` is a group letter, or a name in `config`; it is needed only if the capture holds several.
    """
    from gtpd.client.capture_source import CaptureSource

    files = {"layouts": Path(layouts) if layouts else None, "config": Path(config) if config else None}
    return Feed(CaptureSource(Path(path), channel=channel, dialect=dialect, **files))


def open_segment(segment: Segment) -> Feed:
    """The one segment given, such as an engine's in this process, with events from the oldest that it holds."""
    return Feed(SegmentSource(segment, from_start=True))


def open_master(run_dir: PathLike | None = None) -> "InstrumentMaster":
    """Every channel's directory on this host, joined to the daily files if the daemon has any."""
    from gtpd.client.instruments import master_in

    return master_in(_run_dir(run_dir))
