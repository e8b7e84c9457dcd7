"""The frames of the `raw.CHANNEL ` topic: a header, ring records, and their messages."""

from struct import Struct
from typing import NamedTuple

from gtpd.errors import InputError
from gtpd.shm.copies import EVENT

VERSION = 1
HEADER = Struct("<BB2xIQQQQQ")


class RawHeader(NamedTuple):
    version: int
    state: int
    """The channel's, when the frame was sent."""
    events: int
    """0 in the heartbeat of an idle channel."""
    n: int
    writer: int
    epoch: int
    position: int
    sent_ns: int
    """The publisher's CLOCK_MONOTONIC."""


def raw_topic(channel: str) -> bytes:
    return f"raw.{channel} ".encode()


def split_frame(frame: bytes) -> tuple[RawHeader, bytes, bytes]:
    """The header, the records and the messages."""
    start = frame.find(b" ") + 1
    if frame[start : start + 1] != bytes([VERSION]) or len(frame) < start + HEADER.size:
        raise InputError(f"the publisher's raw frames are not of version {VERSION}; use the gtpd that it runs")
    header = RawHeader._make(HEADER.unpack_from(frame, start))
    start += HEADER.size
    end = start + header.events * EVENT.size
    if end > len(frame):
        raise InputError("a raw frame from the publisher is shorter than its header says")
    return header, frame[start:end], frame[end:]
