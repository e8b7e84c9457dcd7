"""The bytes of a capture: from a file, a pipe or standard input, and decompressed if need be."""

import bz2
import gzip
import io
import lzma
import os
import stat
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gtpd.capture.xz import XzReader
from gtpd.errors import InputError
from gtpd.text import printable

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": XzReader}
_OTHER_PACKINGS = {b"\x28\xb5\x2f\xfd": "zstdcat", b"\x04\x22\x4d\x18": "lz4cat", b"PK\x03\x04": "unzip -p"}
_MAGIC_BYTES = 5


class Source:
    """`-` is standard input. Nothing is read twice, so a pipe serves as well as a file."""

    def __init__(self, path: Path) -> None:
        standard_input = str(path) == "-"
        self.name = "standard input" if standard_input else printable(path)
        self.cut = False
        """Whether a compressed stream ended before its end marker."""
        try:
            self._file = _Rewound(io.FileIO(0, closefd=False) if standard_input else io.FileIO(path))
        except OSError as error:
            raise InputError(f"cannot read {self.name}: {error.strerror}") from None
        try:
            self._decompressed = self._recognise()
        except BaseException:
            self.close()
            raise

    @property
    def size(self) -> int | None:
        """The bytes on disk; None for a pipe."""
        return self._file.size

    @property
    def position(self) -> int:
        """How many of those have been read."""
        return self._file.position

    def readinto(self, space: memoryview) -> int:
        """Reads what there is, at least one byte unless the capture has ended."""
        try:
            if self._decompressed is None:
                return self._file.readinto(space)
            data = self._decompressed.read1(len(space))
        except EOFError:
            self.cut = True
            return 0
        except (OSError, zlib.error, lzma.LZMAError) as error:
            cause = getattr(error, "strerror", None) or f"its compression is damaged ({printable(error)})"
            raise InputError(f"cannot read {self.name}: {cause}") from None
        space[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._file.close()

    def _recognise(self) -> Any:
        if self._file.isatty():
            raise InputError(f"{self.name} is a terminal; name a capture, or pipe one in")
        start = self._file.peek(_MAGIC_BYTES)
        for magic, tool in _OTHER_PACKINGS.items():
            if start.startswith(magic):
                raise InputError(f"{self.name} is packed in a way that gtpd cannot read; pipe `{tool}` of it to `-`")
        return next((opener(self._file) for magic, opener in _DECOMPRESSORS.items() if start.startswith(magic)), None)


class _Rewound(io.RawIOBase):
    """An unbuffered file whose first bytes can be looked at and then read again."""

    def __init__(self, file: io.FileIO) -> None:
        status = os.fstat(file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self.position = 0
        self._file = file
        self._peeked = b""

    def peek(self, count: int) -> bytes:
        while len(self._peeked) < count and (more := self._file.read(count - len(self._peeked))):
            self._peeked += more
        return self._peeked

    def readinto(self, space: Any) -> int:
        if self._peeked:
            count = min(len(space), len(self._peeked))
            space[:count], self._peeked = self._peeked[:count], self._peeked[count:]
        else:
            count = self._file.readinto(space) or 0
        self.position += count
        return count

    def readable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._file.isatty()

    def close(self) -> None:
        self._file.close()
        super().close()
