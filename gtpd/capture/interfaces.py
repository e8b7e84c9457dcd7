"""Reads pcapng's description of an interface: its link type, and how its times become nanoseconds."""

import struct
from typing import NamedTuple

_RESOLUTION, _OFFSET = 9, 14
_SECOND_NS = 10**9


class Clock(NamedTuple):
    """A fraction of a second in ticks becomes `(ticks >> shift) * multiplier // divisor` ns, all within 64 bits."""

    ticks_per_second: int
    shift: int
    multiplier: int
    divisor: int
    offset_ns: int
    """Modulo 2**64, so that adding it also subtracts."""


def read_interface(body: bytes, big_endian: bool) -> tuple[int, Clock]:
    """The link type and clock in the body of an interface description block. Raises ValueError with the cause."""
    order = ">" if big_endian else "<"
    if len(body) < 8:
        raise ValueError("an interface description is too short")
    resolution, offset_seconds = 6, 0
    position = 8
    while position + 4 <= len(body):
        code, length = struct.unpack_from(order + "HH", body, position)
        value = body[position + 4 : position + 4 + length]
        if code == 0:
            break
        if len(value) != length:
            raise ValueError("an option runs past the end of its interface description")
        if code == _RESOLUTION and value:
            resolution = value[0]
        elif code == _OFFSET and length == 8:
            (offset_seconds,) = struct.unpack(order + "q", value)
        position += 4 + length + -length % 4
    return struct.unpack_from(order + "H", body)[0], clock(resolution, offset_seconds)


def clock(resolution: int, offset_seconds: int = 0) -> Clock:
    """Ticks are 10**-resolution seconds, or with the top bit set a power of two."""
    binary, exponent = divmod(resolution, 0x80)
    ticks_per_second: int = (2 if binary else 10) ** exponent
    if ticks_per_second >= 1 << 64:
        raise ValueError("an interface has an impossible time resolution")
    offset_ns = offset_seconds * _SECOND_NS % (1 << 64)
    if binary:
        shift = max(0, exponent - 34)
        return Clock(ticks_per_second, shift, _SECOND_NS, ticks_per_second >> shift, offset_ns)
    multiplier, divisor = max(1, _SECOND_NS // ticks_per_second), max(1, ticks_per_second // _SECOND_NS)
    return Clock(ticks_per_second, 0, multiplier, divisor, offset_ns)
