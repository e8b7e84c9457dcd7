"""A feed that runs the engine over a capture file, no faster than its events are read."""

import warnings
from collections import deque
from pathlib import Path
from typing import Any

from gtpd.capture.channel import CaptureChannel
from gtpd.capture.playback import Playback
from gtpd.client.event import Batch
from gtpd.client.segment_source import SegmentSource
from gtpd.errors import InputError

FEW_EVENTS = 4096
"""A read of no more than this plays one datagram at a time, so that books are as of the events just read."""


class CaptureSource(SegmentSource):
    def __init__(self, path: Path, **settings: Any) -> None:
        self._early: deque[Batch] = deque()
        self._more = True
        self._bound = False
        self._playback = Playback(path, on_publish=self._set_aside, **settings)
        try:
            while not self._playback.channels:
                self._step(1)
            self._bind_once()
        except BaseException:
            self._playback.close()
            raise

    def _bind_once(self) -> None:
        if not self._bound:
            self._bound = True
            super().__init__(self._playback.channels[0].segment, from_start=True)

    def _set_aside(self, channel: CaptureChannel) -> None:
        """One datagram can release more events than the ring holds."""
        self._bind_once()
        while batch := self.stream.read(FEW_EVENTS, 1 << 20):
            self._early.append(batch)

    def _step(self, datagrams: int) -> None:
        self._more = self._playback.step(datagrams)
        if len(self._playback.channels) > 1:
            names = ", ".join(channel.name for channel in self._playback.channels)
            raise InputError(f"{self._playback.source.name} has more than one channel; name one, such as {names}")
        if not self._more:
            for sentence in self._playback.warnings():
                warnings.warn(sentence, stacklevel=2)

    def read(self, limit: int, message_bytes: int) -> Batch | None:
        while not self._early:
            if batch := self.stream.read(limit, message_bytes):
                return batch
            if not self._more:
                self.ended = True
                return None
            self._step(1 if limit <= FEW_EVENTS else 256)
        return self._early.popleft()

    def close(self) -> None:
        super().close()
        self._playback.close()
