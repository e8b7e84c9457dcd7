"""A feed that runs the engine over a capture file, no faster than its events are read."""

from pathlib import Path

from gtpd.capture.playback import Playback
from gtpd.client.event import Batch
from gtpd.client.segment_source import SegmentSource
from gtpd.errors import InputError
from gtpd.shm.segment import Segment
from gtpd.text import excerpt

SINGLE_EVENTS = 4096
"""A read of no more than this steps one datagram at a time, so that books are as of the events just read."""


class CaptureSource(SegmentSource):
    def __init__(self, path: Path, playback: Playback, channel: str | None) -> None:
        self._path = path
        self.playback = playback
        self._wanted = channel
        self._more = True
        try:
            super().__init__(self._find(), from_start=True)
        except BaseException:
            playback.close()
            raise

    def _find(self) -> Segment:
        while True:
            for channel in self.playback.channels:
                if self._wanted in (None, channel.name, channel.group):
                    return channel.segment
            if not self._more:
                raise InputError(f"{self._path} has no channel {excerpt(self._wanted)}; it has {self._found()}")
            self._more = self.playback.step(datagrams=1)

    def _found(self) -> str:
        return ", ".join(channel.name for channel in self.playback.channels) or "none"

    def read(self, limit: int, message_bytes: int) -> Batch | None:
        while not (batch := self.stream.read(limit, message_bytes)) and self._more:
            self._more = self.playback.step(datagrams=1) if limit <= SINGLE_EVENTS else self.playback.step()
        if self._wanted is None and len(self.playback.channels) > 1:
            raise InputError(f"{self._path} has more than one channel; name one of {self._found()}")
        self.ended = batch is None
        return batch

    def close(self) -> None:
        super().close()
        self._more = False
        self.playback.close()
