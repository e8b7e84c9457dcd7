"""A feed read from a running daemon's shared memory, which it follows from one worker's segment to the next."""

import contextlib
import hashlib
import os
import time
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from gtpd.client.event import Batch
from gtpd.client.segment_source import SegmentSource
from gtpd.client.stream import Stream
from gtpd.errors import GtpdError
from gtpd.shm.format import Kind, State
from gtpd.shm.segment import Segment

if TYPE_CHECKING:
    from gtpd.refdata.instrument import Instrument
    from gtpd.refdata.master import InstrumentMaster

LOOK_SECONDS = 0.02


def _inode(path: Path) -> tuple[int, int] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_dev, found.st_ino


class SharedSource(SegmentSource):
    live = True

    def __init__(self, path: Path, from_start: bool) -> None:
        self._path = path
        self._look_after = 0.0
        self._said_down = False
        self._rewind_loss = 0
        super().__init__(self._attach(), from_start)
        self.stream_writer = self.writer
        """`writer`, for the segment whose events are being read."""

    def _attach(self) -> Segment:
        while True:
            inode = _inode(self._path)
            segment = Segment.attach(self._path)
            if _inode(self._path) == inode:
                break
        self._inode = inode
        identity = repr((inode, segment["writer_pid"], segment["generation"])).encode()
        self.writer = int.from_bytes(hashlib.blake2b(identity, digest_size=8).digest(), "little")
        return segment

    def renew(self) -> None:
        # A daemon that starts in an emptied run_dir cannot set `superseded`, so look at the path itself.
        if self._books.state() != State.DOWN or time.monotonic() < self._look_after:
            return
        self._look_after = time.monotonic() + LOOK_SECONDS
        if _inode(self._path) not in (None, self._inode):
            with contextlib.suppress(GtpdError):
                self._bind(self._attach())

    def read(self, limit: int, message_bytes: int) -> Batch | None:
        if self._rewind_loss:
            lost, self._rewind_loss = self._rewind_loss, 0
            return self._notice(Kind.OVERRUN, lost)
        if batch := self.stream.read(limit, message_bytes):
            self._said_down = batch.says_down(self._said_down)
            return batch
        # A writer that dies or hangs cannot say so in its ring.
        state = self.stream.ring.state()
        if (state == State.DOWN) != self._said_down:
            self._said_down = not self._said_down
            return self._notice(Kind.STATE, state)
        self.renew()
        if self.stream.segment is self.segment:
            return None
        self.stream, self.stream_writer = Stream(self.segment, self.dialect, from_start=True), self.writer
        self._said_down, self._rewind_loss = False, self.stream.ring.position
        return self._notice(Kind.RESTART, self.stream.epoch)

    def _notice(self, kind: Kind, value: int) -> Batch:
        return Batch.of_notice(kind, value, self.stream.dialect, self.stream.epoch)

    @cached_property
    def master(self) -> "InstrumentMaster":
        from gtpd.client.instruments import master_in

        return master_in(self._path.parent)

    def _has_reference_files(self) -> bool:
        return self._path.with_name("instruments.db").exists()

    def name_of(self, instrument: int, venue: int) -> str:
        if self._has_reference_files():
            return self.master.name(self.name, instrument, venue)
        return super().name_of(instrument, venue)

    def reference(self, text: str) -> "list[Instrument]":
        # The master's own search reads the whole directory, which would hold up the publisher.
        listed = (self.master.get(self.name, *listing) for listing in self.listings(text))
        return [instrument for instrument in listed if instrument] or self.master.find(text, self.name)
