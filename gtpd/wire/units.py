"""Units: the header and messages of one datagram, or of one step of a TCP stream."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from gtpd.errors import GtpdError
from gtpd.wire.dialect import Dialect

UNIT_HEADER = struct.Struct("<HBBI")
"""Length, message count, market data group, sequence number of the first message."""
MAX_MESSAGES = 255


class FramingError(GtpdError):
    """Bytes that are not a well-formed unit."""


class Unit(NamedTuple):
    group: str
    """As sent: lower case from a secondary gateway."""
    sequence: int
    messages: list[bytes]


def pack_unit(group: str, sequence: int, messages: Sequence[bytes] = ()) -> bytes:
    """A unit; without messages, a heartbeat. An empty group is sent as a zero byte."""
    body = b"".join(messages)
    return UNIT_HEADER.pack(UNIT_HEADER.size + len(body), len(messages), ord(group or "\0"), sequence) + body


def unpack_unit(dialect: Dialect, data: bytes) -> Unit:
    if len(data) < UNIT_HEADER.size:
        raise FramingError(f"{len(data)} bytes are too few for a unit header")
    length, count, group, sequence = UNIT_HEADER.unpack_from(data)
    if length != len(data):
        raise FramingError(f"a unit of {len(data)} bytes gives its length as {length}")
    header = dialect.header_length
    messages: list[bytes] = []
    start = UNIT_HEADER.size
    for _ in range(count):
        end = start + int.from_bytes(data[start : start + header - 1], "little")
        if not start + header <= end <= length:
            raise FramingError(f"message {len(messages) + 1} of a unit has an impossible length for {dialect.name}")
        messages.append(bytes(data[start:end]))
        start = end
    if start != length:
        raise FramingError(f"a unit has {length - start} bytes after its last message")
    return Unit(chr(group), sequence, messages)


class UnitStream:
    """Cuts a TCP stream into whole units, however it arrives."""

    def __init__(self) -> None:
        self._rest = b""

    @property
    def pending(self) -> int:
        """How many bytes of an unfinished unit are held."""
        return len(self._rest)

    def feed(self, data: bytes) -> list[bytes]:
        """Raises FramingError at a length that no unit can have, after which the stream cannot be followed."""
        buffer = self._rest + data
        units = []
        start = 0
        while len(buffer) - start >= 2:
            length = buffer[start] | buffer[start + 1] << 8
            if length < UNIT_HEADER.size:
                raise FramingError(f"a unit gives its length as {length}, less than its own header")
            if start + length > len(buffer):
                break
            units.append(buffer[start : start + length])
            start += length
        self._rest = buffer[start:]
        return units
