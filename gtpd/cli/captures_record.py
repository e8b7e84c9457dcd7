"""Runs the recorder until a signal or its time is up, and says what it did."""

import math
import signal
import time
from pathlib import Path

from gtpd.capture.recorder import Recorder, avoid_worker_cpus
from gtpd.capture.rotation import Rotation
from gtpd.cli.shell import say, warn
from gtpd.config import load_config
from gtpd.text import counted


def record_lines(path: Path, names: list[str], directory: Path, rotation: Rotation, seconds: float | None) -> None:
    config = load_config(path)
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    avoid_worker_cpus(config.channels)
    with Recorder([config.channel(name) for name in names] or config.channels, directory, rotation) as recorder:
        for sentence in recorder.warnings:
            warn(sentence)
        say(f"recording {counted(len(recorder.taps), 'line')} into {directory}; Ctrl-C stops")
        deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        recorder.run(lambda: bool(signals) or time.monotonic() >= deadline)
    for tap in recorder.taps:
        if tap.kernel_drops:
            warn(f"{tap.label}: the recorder fell behind and missed {counted(tap.kernel_drops, 'datagram')}")
        if not tap.received:
            warn(f"{tap.label}: nothing arrived")
    received = sum(tap.received for tap in recorder.taps)
    say(f"recorded {counted(received, 'datagram')}; the last file is {recorder.files.paths[-1]}")
