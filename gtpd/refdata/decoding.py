"""From a file's bytes to its lines: gzip, encodings and the limits on size."""

import codecs
import gzip
import io
import re
import zlib
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from gtpd.errors import InputError
from gtpd.refdata.schema import JOINER
from gtpd.text import decode_text, excerpt

MAX_FILE_BYTES = 512 << 20
MAX_LINES = 2_000_000
MAX_LINE_CHARACTERS = 65_536
_TOO_LARGE = f"it is larger than the limit of {MAX_FILE_BYTES >> 20} MiB"
_TOO_MANY_LINES = f"it has more than {MAX_LINES:,} lines, the limit"
_TOO_LONG = f"is longer than {MAX_LINE_CHARACTERS:,} characters, the limit"
_BLOCK_BYTES = 1 << 20
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    b"\xfd7zXZ": "an xz archive; unpack it",
    b"\x28\xb5\x2f\xfd": "a zstd archive; unpack it",
    b"BZh9": "a bzip2 archive; unpack it",
}
_ASCII = bytes(range(128))
_UTF8_LETTER = re.compile(rb"[\xc2\xc3\xc5][\x80-\xbf]|\xe2[\x80\x82][\x80-\xbf]")
# Windows-1252 for a copy of ISO-8859-15 text has no use for these; the DOS and Mac code pages keep letters there.
_NOT_WINDOWS = re.compile(
    rb"[\x81-\x89\x8b\x8d\x8f\x90\x95\x98\x9b\x9d]|(?<=[a-z])[\x8a\x8c\x8e\x9f]|(?<=[a-z])[\x91\x93\x94](?=[a-z])"
)
_GARBLED = re.compile("[\xc2\xc3][\x80-\xbf\u20ac\u2030\u02c6\u2019\u2122]|\xe2\u201a\xac|\xa4")


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(_TOO_LARGE)
        with path.open("rb") as file:
            return file.read() if path.is_file() else b"".join(_blocks(file, _TOO_LARGE))
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None


def unpacked(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
                # A bomb is refused before any of it is kept.
                deque(_blocks(stream, f"unpacked, {_TOO_LARGE}"), maxlen=0)
                stream.seek(0)
                data = stream.read()
        except (OSError, EOFError, zlib.error):
            raise InputError("its gzip data is cut short or damaged") from None
    for magic, what in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"it is {what}")
    return data


def _blocks(stream: io.BufferedIOBase, too_large: str) -> Iterator[bytes]:
    """A stream of unknown length, refused as soon as it passes a limit."""
    size = lines = 0
    while block := stream.read(_BLOCK_BYTES):
        breaks = _line_breaks(block)
        size, lines = size + len(block), lines + breaks
        if size > MAX_FILE_BYTES:
            raise InputError(too_large)
        if lines > MAX_LINES:
            raise InputError(_TOO_MANY_LINES)
        if not breaks and len(block) == _BLOCK_BYTES:
            raise InputError(f"line {lines + 1} {_TOO_LONG}")
        yield block


def _line_breaks(data: bytes) -> int:
    return max(data.count(b"\n"), data.count(b"\r"))


def decode_lines(data: bytes, encoding: str | None) -> tuple[list[str], list[str]]:
    """The lines, and warnings. A file that ends with a line break ends with an empty line."""
    if _line_breaks(data) > MAX_LINES:
        raise InputError(_TOO_MANY_LINES)
    warnings: list[str] = []
    if encoding:
        data = _transcoded(data, encoding)
    if b"\0" in data or data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) or _is_utf8(data):
        lines = decode_text(data, "it").replace("\n\ufeff", "\n").split("\n")
        _check_unicode(lines, warnings)
    else:
        lines = _legacy_lines(data, warnings)
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(f"line {number} {_TOO_LONG}")
        if JOINER in line:
            raise InputError(f"line {number} holds the control character 0x1F, so this is not a text file")
    return lines, warnings


def _transcoded(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise InputError(f"there is no encoding {excerpt(encoding)}; try cp850 or mac-roman") from None
    except ValueError:
        raise InputError(f"it is not {encoding} text") from None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _check_unicode(lines: list[str], warnings: list[str]) -> None:
    for number, line in enumerate(lines, 1):
        if line.isascii():
            continue
        if "\ufffd" in line:
            raise InputError(f"line {number} has lost a letter to a program that read it in the wrong encoding")
        if not warnings and (found := _GARBLED.search(line)):
            warnings.append(f"line {number}: {excerpt(found[0])} looks like a letter converted from the wrong encoding")


def _legacy_lines(data: bytes, warnings: list[str]) -> list[str]:
    """The exchange's ISO-8859-15, unless bytes 0x80 to 0x9F show Windows-1252. Without them, a copy is the same."""
    high = data.translate(None, _ASCII)
    # Letters that were apart come together in `high`, so a hit there is only a reason to search the whole.
    maybe_mixed = bool(_UTF8_LETTER.search(high) and _UTF8_LETTER.search(data))
    legacy = _UTF8_LETTER.sub(b"", data).translate(None, _ASCII) if maybe_mixed else high
    windows = bool(re.search(rb"[\x80-\x9f]", legacy))
    decode = codecs.getdecoder("cp1252" if windows else "iso8859-15")
    lines = []
    for number, line in enumerate(data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a").splitlines(), 1):
        if maybe_mixed and not line.isascii() and _is_utf8(line):
            warnings[:] = warnings or [f"it mixes encodings; line {number} and others like it were read as UTF-8"]
            lines.append(line.decode())
            continue
        if maybe_mixed and _UTF8_LETTER.search(line):
            if 2 * len(legacy) < len(high):
                raise InputError(f"line {number} has a byte that is not UTF-8, as the rest is; the file is damaged")
            warnings[:] = warnings or [f"line {number} seems to have UTF-8 letters, which were not read as such"]
        if windows and (found := _NOT_WINDOWS.search(line)):
            raise InputError(
                f"line {number} has byte 0x{found[0].hex().upper()}, so it is neither ISO-8859-15 nor a Windows-1252 "
                "copy; name its code page with --encoding (such as cp850, mac-roman or cp1252)"
            )
        lines.append(decode(line)[0])
    return [*lines, ""] if data.endswith((b"\n", b"\r", b"\x1a")) else lines
