"""Records the lines of a configuration as pcapng, beside a running daemon or without one."""

import os
import selectors
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from operator import itemgetter
from pathlib import Path
from typing import Self

from gtpd.capture.rotation import RotatingFiles, Rotation
from gtpd.capture.taps import Received, Tap
from gtpd.capture.writer import ethernet_frame, pcapng_packet
from gtpd.config import ChannelConfig
from gtpd.errors import InputError

_IDLE_SECONDS = 0.1


class Recorder:
    def __init__(self, channels: Sequence[ChannelConfig], directory: Path, rotation: Rotation) -> None:
        self.taps: list[Tap] = []
        self.warnings = [f'channel "{c.name}" is fed over TCP and is not recorded' for c in channels if c.lite]
        with ExitStack() as opened:
            self._selector = opened.enter_context(selectors.DefaultSelector())
            self._open_taps(channels, opened)
            self.files = RotatingFiles(directory, rotation)
            opened.callback(self.files.close)
            self.files.flush()
            self._opened = opened.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._opened.close()

    def run(self, stopping: Callable[[], bool]) -> None:
        """Records until told to stop, and then what had arrived by that time."""
        while not stopping():
            if not any(tap.queue for tap in self.taps):
                self._selector.select(_IDLE_SECONDS)
            self._write_round()
        stopped_ns = time.time_ns()
        while self._write_round() < stopped_ns and any(tap.queue or tap.behind for tap in self.taps):
            pass

    def _open_taps(self, channels: Sequence[ChannelConfig], opened: ExitStack) -> None:
        # Channels of different groups may share a line.
        lines = {line: (channel, name) for channel in channels for name, line in channel.lines.items()}
        if not lines:
            raise InputError("the configuration has no UDP lines to record")
        for line, (channel, name) in lines.items():
            tap = Tap(f'channel "{channel.name}", line_{name}', line, channel.receive_buffer_bytes)
            self._selector.register(opened.enter_context(tap.socket), selectors.EVENT_READ)
            self.taps.append(tap)
            if tap.warning:
                self.warnings.append(tap.warning)

    def _write_round(self) -> int:
        """Writes in order of arrival across the lines, since a reader's gap timer runs on the times in the file.

        Returns the time up to which the recording is complete.
        """
        complete_ns = time.time_ns()
        for tap in self.taps:
            tap.read()
            if tap.queue and tap.behind:
                complete_ns = min(complete_ns, tap.queue[-1].time_ns)
        now_ns = time.time_ns()
        due: list[Received] = []
        for tap in self.taps:
            # A time in the future means that the clock was set back.
            while tap.queue and not complete_ns < tap.queue[0].time_ns <= now_ns:
                due.append(tap.queue.popleft())
        for time_ns, destination, payload, source in sorted(due, key=itemgetter(0)):
            self.files.write(time_ns, pcapng_packet(time_ns, ethernet_frame(destination, payload, source)))
        self.files.flush()
        return complete_ns


def avoid_worker_cpus(channels: Sequence[ChannelConfig]) -> None:
    """Keeps this process off the CPUs that workers are pinned to, if there are others."""
    if free := os.sched_getaffinity(0) - {channel.cpu for channel in channels}:
        os.sched_setaffinity(0, free)
