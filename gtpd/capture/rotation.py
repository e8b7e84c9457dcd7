"""A series of pcapng files, each whole on its own, that also read as one when joined with `cat`."""

import contextlib
import io
import itertools
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from gtpd.capture.writer import pcapng_header
from gtpd.errors import GtpdError, InputError


@dataclass(frozen=True)
class Rotation:
    max_bytes: int = 256 << 20
    max_seconds: float = 3600
    keep: int | None = None
    """How many files to keep. Only those of this recording are ever deleted."""


class RotatingFiles:
    def __init__(self, directory: Path, rotation: Rotation) -> None:
        self.paths: deque[Path] = deque()
        self._directory = directory
        self._rotation = rotation
        self._numbers = itertools.count(1)
        self._header = pcapng_header()
        self._size = 0
        self._first_ns: int | None = None
        self._waiting: list[bytes] = []
        try:
            directory.mkdir(parents=True, exist_ok=True)
            self._file = self._create()
        except OSError as error:
            raise InputError(f"cannot record into {directory}: {error.strerror}") from None
        self._add(self._header)

    def write(self, time_ns: int, block: bytes) -> None:
        if self._first_ns is not None and (
            self._size + len(block) > self._rotation.max_bytes
            or time_ns - self._first_ns >= self._rotation.max_seconds * 1e9
        ):
            self._rotate()
        if self._first_ns is None:
            self._first_ns = time_ns
        self._add(block)

    def flush(self) -> None:
        """When the disk is full, the file is left ending on a whole block."""
        blocks, self._waiting = self._waiting, []
        data = memoryview(b"".join(blocks))
        done = 0
        try:
            while done < len(data):
                done += self._file.write(data[done:]) or 0
        except OSError as error:
            whole = max((end for end in itertools.accumulate(map(len, blocks)) if end <= done), default=0)
            self._cut_back(self._size - len(data) + whole)
            raise self._failure(error) from None

    def close(self) -> None:
        try:
            self.flush()
        finally:
            self._file.close()

    def _add(self, block: bytes) -> None:
        self._waiting.append(block)
        self._size += len(block)

    def _cut_back(self, size: int) -> None:
        with contextlib.suppress(OSError):
            self._file.truncate(size)
            if size == 0:
                self.paths.pop().unlink()

    def _rotate(self) -> None:
        self.close()
        try:
            while self._rotation.keep and len(self.paths) >= self._rotation.keep:
                self.paths.popleft().unlink(missing_ok=True)
            self._file = self._create()
        except OSError as error:
            raise self._failure(error) from None
        self._size, self._first_ns = 0, None
        self._add(self._header)

    def _create(self) -> io.FileIO:
        while True:
            name = f"gtpd-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{next(self._numbers):06d}.pcapng"
            with contextlib.suppress(FileExistsError):
                file = io.FileIO(self._directory / name, "x")
                self.paths.append(self._directory / name)
                return file

    def _failure(self, error: OSError) -> GtpdError:
        return GtpdError(
            f"cannot write to {self._directory}: {error.strerror}; the recording has stopped, and what was written "
            "is readable; make room, or limit the files with --keep"
        )
