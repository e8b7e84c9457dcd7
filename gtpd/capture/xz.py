"""Reads xz streams within a limit on memory. `lzma.open` has none, and a header may ask for a 4 GiB dictionary."""

import io
import lzma

MAX_MEMORY_BYTES = 256 << 20
_READ_BYTES = 1 << 16


class XzReader:
    def __init__(self, file: io.RawIOBase) -> None:
        self._file = file
        self._stream: lzma.LZMADecompressor | None = None
        self._packed = b""

    def read1(self, size: int) -> bytes:
        """Empty only at the end. A file that stops inside a stream raises EOFError."""
        while True:
            if not self._packed and (self._stream is None or self._stream.needs_input):
                self._packed = self._file.read(_READ_BYTES) or b""
                if not self._packed and self._stream:
                    raise EOFError
                if not self._packed:
                    return b""
            if data := self._unpack(size):
                return data

    def _unpack(self, size: int) -> bytes:
        packed, self._packed = self._packed, b""
        if self._stream is None:
            if not (packed := packed.lstrip(b"\0")):  # Streams may have padding between them.
                return b""
            self._stream = lzma.LZMADecompressor(lzma.FORMAT_XZ, MAX_MEMORY_BYTES)
        try:
            data = self._stream.decompress(packed, size)
        except lzma.LZMAError as error:
            if "limit" not in str(error):
                raise
            cause = f"unpacking it needs more than {MAX_MEMORY_BYTES >> 20} MiB, the limit; pipe `xzcat` of it to `-`"
            raise OSError(0, cause) from None
        if self._stream.eof:
            self._packed, self._stream = self._stream.unused_data, None
        return data
