"""Native frames: byte 2, a little-endian i16 length counted from the type byte, the type and the body.

The layouts are those of London Stock Exchange's MIT203 issue 21.2; Milan's own specification was not available.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from gtpd.errors import InputError
from gtpd.gateways.errors import Garbled
from gtpd.text import printable

MAX_LENGTH: Final = 4096
START: Final = 2

LOGON: Final = "A"
LOGON_REPLY: Final = "B"
LOGOUT: Final = "5"
HEARTBEAT: Final = "0"
MISSED_REQUEST: Final = "M"
MISSED_ACK: Final = "N"
MISSED_REPORT: Final = "P"
REJECT: Final = "3"
SYSTEM_STATUS: Final = "n"

BODIES: Final = {
    LOGON: struct.Struct("<25s25s25sB"),  # user, password, new password, version
    LOGON_REPLY: struct.Struct("<i30s"),  # reject code, days to password expiry
    LOGOUT: struct.Struct("<20s"),  # reason
    HEARTBEAT: struct.Struct(""),
    MISSED_REQUEST: struct.Struct("<Bi"),  # partition, last sequence received
    MISSED_ACK: struct.Struct("<B"),
    MISSED_REPORT: struct.Struct("<B"),
    REJECT: struct.Struct("<i30sc20s"),  # code, reason, rejected type, client order id
    SYSTEM_STATUS: struct.Struct("<BB"),  # partition, status
}
STAMP: Final = struct.Struct("<Bi")
"""Partition and sequence, which begin every application message from the gateway."""

_HEADER: Final = struct.Struct("<Bh")
_BODY_OFFSET: Final = 4

# MISSED_ACK and MISSED_REPORT
ACCEPTED: Final = 0
COMPLETE: Final = 0
LIMIT_REACHED: Final = 1
BAD_PARTITION: Final = 2
UNAVAILABLE: Final = 3

# SYSTEM_STATUS
RECOVERY_RESUMED: Final = 1
RECOVERY_UNAVAILABLE: Final = 2
PARTITION_UNAVAILABLE: Final = 3


@dataclass(frozen=True, slots=True)
class Frame:
    """One whole frame. Offsets in the exchange's tables count from the start of `data`."""

    data: bytes

    @classmethod
    def of(cls, kind: str, body: bytes = b"") -> "Frame":
        if len(kind) != 1 or not kind.isascii():
            raise InputError("the type of a Native frame is one ASCII character")
        if len(body) >= MAX_LENGTH:
            raise InputError(f"a Native frame is limited to {MAX_LENGTH:,} bytes")
        return cls(_HEADER.pack(START, len(body) + 1) + kind.encode() + body)

    @property
    def type(self) -> str:
        return chr(self.data[3])

    @property
    def body(self) -> bytes:
        return self.data[_BODY_OFFSET:]

    @property
    def stamp(self) -> tuple[int, int]:
        """The partition and sequence of an application message from the gateway."""
        partition, sequence = self._unpack(STAMP)
        return int(partition), int(sequence)

    def number(self, index: int = 0) -> int:
        """A numeric field of a session message."""
        return int(self._unpack(BODIES[self.type])[index])

    def text(self, index: int = 0) -> str:
        """A text field of a session message, safe to print."""
        value = self._unpack(BODIES[self.type])[index]
        assert isinstance(value, bytes)
        return printable(value.partition(b"\0")[0].decode("latin-1").strip())

    def _unpack(self, layout: struct.Struct) -> tuple[int | bytes, ...]:
        if len(self.data) < _BODY_OFFSET + layout.size:
            raise Garbled(f"a Native frame of type {self.data[3]:#04x} is too short for its fields")
        return layout.unpack_from(self.data, _BODY_OFFSET)


def encode(kind: str, *values: int | str) -> bytes:
    """A session message."""
    return Frame.of(kind, BODIES[kind].pack(*(v.encode() if isinstance(v, str) else v for v in values))).data


class FrameStream:
    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> Iterator[Frame]:
        """Yields the frames that `data` completes; raises Garbled on reaching one that is not sound."""
        buffer, start = self._rest + data, 0
        while len(buffer) - start >= _HEADER.size:
            marker, length = _HEADER.unpack_from(buffer, start)
            if marker != START:
                raise Garbled("bytes that do not begin a Native frame")
            if not 0 < length <= MAX_LENGTH:
                raise Garbled(f"a Native frame claims {length:,} bytes; the limit is {MAX_LENGTH:,}")
            end = start + _HEADER.size + length
            if end > len(buffer):
                break
            yield Frame(buffer[start:end])
            start = end
        self._rest = buffer[start:]
