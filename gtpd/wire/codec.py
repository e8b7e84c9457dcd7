"""Encodes and decodes one kind of message, for everything but the engine, which has a compiled decoder."""

import codecs
import re
import struct
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

from gtpd.text import WINDOWS_1252, decimal_string, windows_1252
from gtpd.wire.layout import DECIMALS, SIGN_BIT, SIGNED_KINDS, TEXT_KINDS, Field, Layout

Convert = Callable[[Any], Any]

_INTEGER_FORMATS = {1: "B", 2: "H", 4: "I", 8: "Q"}
_TO_WINDOWS_1252 = codecs.charmap_build(WINDOWS_1252)
# Prices and sizes repeat, so remembering them saves most of the work.
_DECIMAL_FORMATTERS = {n: lru_cache(16384)(partial(decimal_string, decimals=n)) for n in set(DECIMALS.values())}
# Printable ASCII, and the letters, quotes, dashes and currency signs of Windows-1252.
_READABLE_RUN = re.compile(rb"[\x20-\x7e\x80\x91-\x97\xa3\xb0\xc0-\xfc]{4,}")


class Codec:
    def __init__(self, layout: Layout, header_length: int) -> None:
        fields = list(layout.fields.values())
        self._layout = layout
        self._struct = _compile(layout, header_length)
        self._blank = [layout.length, layout.code, *(b" " * f.length if f.kind in TEXT_KINDS else 0 for f in fields)]
        self._writers = {field.name: (2 + index, _writer(field)) for index, field in enumerate(fields)}
        self._readers = [(field.name, read) for field in fields if (read := _reader(field))]
        self._formatters = [(field.name, show) for field in fields if (show := _formatter(field))]

    def encode(self, fields: Mapping[str, Any]) -> bytes:
        values = self._blank.copy()
        writers = self._writers
        try:
            for name, value in fields.items():
                index, write = writers[name]
                values[index] = write(value) if write else value
            return self._struct.pack(*values)
        except KeyError as error:
            raise ValueError(f"{self._layout.name} has no field {error}") from None
        except struct.error as error:
            raise ValueError(f"a value does not fit its field of {self._layout.name}: {error}") from None

    def decode(self, message: bytes) -> dict[str, Any]:
        layout = self._layout
        whole = message if len(message) >= layout.length else bytes(message).ljust(layout.length, b"\0")
        values = dict(zip(layout.fields, self._struct.unpack_from(whole)[2:], strict=True))
        for name, read in self._readers:
            values[name] = read(values[name])
        if whole is message:
            return values
        return {name: value for name, value in values.items() if layout.fields[name].end <= len(message)}

    def to_json(self, message: bytes) -> dict[str, Any]:
        values = self.decode(message)
        for name, show in self._formatters:
            if name in values:
                values[name] = show(values[name])
        return values


def readable_runs(body: bytes) -> list[str]:
    """The stretches of text in bytes of unknown layout. A wide run of padding parts two stretches."""
    parts = (part.strip() for run in _READABLE_RUN.findall(body) for part in run.split(b"   "))
    return [windows_1252(part) for part in parts if len(part) >= 4]


def _compile(layout: Layout, header_length: int) -> struct.Struct:
    parts = ["<BB" if header_length == 2 else "<HB"]
    position = header_length
    for field in layout.fields.values():
        parts.append(f"{field.offset - position}x")
        parts.append(f"{field.length}s" if field.kind in TEXT_KINDS else _INTEGER_FORMATS[field.length])
        position = field.end
    parts.append(f"{layout.length - position}x")
    return struct.Struct("".join(parts))


def _writer(field: Field) -> Convert | None:
    if field.kind in TEXT_KINDS:
        return partial(_write_text, field)
    return _write_signed if field.kind in SIGNED_KINDS else None


def _reader(field: Field) -> Convert | None:
    if field.kind in TEXT_KINDS:
        return _read_text
    return _read_signed if field.kind in SIGNED_KINDS else None


def _formatter(field: Field) -> Convert | None:
    if field.kind in DECIMALS:
        return _DECIMAL_FORMATTERS[DECIMALS[field.kind]]
    # JavaScript and jq round numbers of this size.
    return str if field.length == 8 and field.kind not in TEXT_KINDS else None


def _write_text(field: Field, text: str) -> bytes:
    data = codecs.charmap_encode(text, "replace", _TO_WINDOWS_1252)[0]
    if len(data) > field.length:
        # The text may be a password, so it is not quoted.
        raise ValueError(f"{field.name} holds at most {field.length} characters")
    return data.ljust(field.length)


def _read_text(data: bytes) -> str:
    text = data.strip(b" \0")
    return text.decode() if text.isascii() else windows_1252(text)


def _write_signed(value: int) -> int:
    if not -SIGN_BIT < value < SIGN_BIT:
        raise ValueError(f"{value} does not fit a signed field")
    return SIGN_BIT - value if value < 0 else value


def _read_signed(value: int) -> int:
    return SIGN_BIT - value if value >= SIGN_BIT else value
