"""Text at the edges: exact decimals, strings that are safe to show, and the files that people write."""

import codecs
import re
from pathlib import Path

from gtpd.errors import InputError

# Python's cp1252 refuses five unassigned bytes. Windows reads them as the control characters of the same number.
WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decimal_string(value: int, decimals: int = 8) -> str:
    """An integer with implied decimals as an exact decimal, with no trailing zeros and no exponent."""
    whole, fraction = divmod(abs(value), 10**decimals)
    digits = f"{whole}.{fraction:0{decimals}d}".rstrip("0") if fraction else str(whole)
    return "-" + digits if value < 0 else digits


def printable(text: object) -> str:
    """The text with control and invisible characters spelled out, so that it cannot drive a terminal."""
    string = str(text)
    if string.isprintable():
        return string
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode("ascii") for c in string)


def escape_controls(json: bytes) -> bytes:
    """JSON in UTF-8 with DEL and the C1 controls escaped too, since some terminals obey them."""
    if json.isascii() and b"\x7f" not in json:
        return json
    return re.sub(rb"\x7f|\xc2[\x80-\x9f]", lambda found: b"\\u%04x" % found[0][-1], json)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def excerpt(text: object, limit: int = 40) -> str:
    """A short, quoted and printable piece of someone's input, for an error message."""
    string = str(text)
    return f'"{printable(string[:limit])}{"..." if len(string) > limit else ""}"'


def windows_1252(data: bytes) -> str:
    return codecs.charmap_decode(data, "strict", WINDOWS_1252)[0]


def decode_text(data: bytes, name: str = "the file") -> str:
    """A text file as any editor may have saved it: UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{name} starts as {encoding.upper()} text but is damaged; save it as UTF-8") from None
        text = windows_1252(data.removeprefix(codecs.BOM_UTF8))
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit_bytes: int, what: str = "file") -> str:
    """Reads a user's text file with `decode_text`, refusing one past the limit without reading it all."""
    name = f"{what} {printable(path)}"
    try:
        with open(path, "rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    if len(data) > limit_bytes:
        raise InputError(f"{name} is larger than the limit of {limit_bytes:,} bytes")
    return decode_text(data, name)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that accompanies each ASCII character.
    even, odd = data[0:8:2], data[1:8:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return None
