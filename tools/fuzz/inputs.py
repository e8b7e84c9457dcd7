"""What the targets share: inputs as a series of steps, a folder for files, and the rule for refusals."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from gtpd.wire import Dialect
from gtpd.wire.units import UNIT_HEADER

# Steps are parted by a mark. Length prefixes would make every insertion garble all the steps after it.
MARK = b"\xf7\x9d\xe3"


def join(steps: Iterable[tuple[int, bytes]]) -> bytes:
    return MARK.join(bytes([operation]) + payload for operation, payload in steps)


def split(data: bytes) -> list[tuple[int, bytes]]:
    """Each step's operation and payload. There is always at least one step."""
    return [(step[0], step[1:]) for step in data.split(MARK) if step] or [(0, b"")]


def pieces(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]


def mend_unit(dialect: Dialect, unit: bytes) -> bytes:
    """Makes a unit's lengths and count agree with its bytes, so that a mutation gets past the framing checks."""
    mended = bytearray(unit[:60000].ljust(UNIT_HEADER.size, b"\0"))
    header, at, count = dialect.header_length, UNIT_HEADER.size, 0
    while len(mended) - at >= header and count < 255:
        length = min(max(int.from_bytes(mended[at : at + header - 1], "little"), header), len(mended) - at)
        mended[at : at + header - 1] = length.to_bytes(header - 1, "little")
        at, count = at + length, count + 1
    mended[:3] = at.to_bytes(2, "little") + bytes([count])
    return bytes(mended[:at])


@cache
def scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="gtpd-fuzz-", dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def as_file(name: str, data: bytes) -> Path:
    path = scratch() / name
    path.write_bytes(data)
    return path


def check_sentence(text: object) -> None:
    """Refusals and warnings go to terminals and logs."""
    sentence = str(text)
    assert sentence.isprintable(), f"a sentence has control characters: {sentence!r}"
    assert 0 < len(sentence) < 1000, f"a sentence has {len(sentence)} characters: {sentence[:200]!r}"
