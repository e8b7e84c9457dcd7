"""FIX on the wire: cutting a stream into checked frames, reading their fields and writing messages.

simplefix writes every message and is the type that callers see. Its parser checks neither length nor checksum, has
no size limit and takes a Python step a byte, so inbound frames are cut and split here.
"""

import re
import time
from collections.abc import Iterable, Iterator
from typing import Final

import simplefix
from simplefix.data import RAW_DATA

from gtpd.gateways.errors import Garbled
from gtpd.gateways.fix import tags

MAX_BODY_BYTES: Final = 65536
BEGIN_STRING: Final = b"FIXT.1.1"
SOH: Final = b"\x01"

Pairs = Iterable[tuple[int, bytes | str | int]]

_START: Final = b"8=FIXT.1.1\x019="
_HEAD: Final = re.compile(rb"8=FIXT\.1\.1\x019=([0-9]{1,10})\x01")
_PART_OF_HEAD: Final = re.compile(rb"8=FIXT\.1\.1\x019=[0-9]{0,10}")
_TRAILER_BYTES: Final = len(b"10=000\x01")
DATA_TAG_OF_LENGTH: Final[dict[int, int]] = {length: data for length, data in RAW_DATA if length != data}
_PLAIN_TAGS: Final = {b"%d" % tag: tag for tag in range(1, 3000) if tag not in DATA_TAG_OF_LENGTH}


class Invalid(Exception):
    """A whole frame whose content breaks the protocol. It is answered with a Reject."""

    def __init__(self, reason: int, text: str, tag: int | None = None) -> None:
        super().__init__(text)
        self.reason = reason
        self.tag = tag


class FrameStream:
    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        """Yields the frames that `data` completes; raises Garbled on reaching one that is not sound."""
        buffer, start = self._rest + data, 0
        while head := _HEAD.match(buffer, start):
            length = int(head[1])
            if length > MAX_BODY_BYTES:
                raise Garbled(f"a FIX frame claims {length:,} bytes; the limit is {MAX_BODY_BYTES:,}")
            trailer = head.end() + length
            end = trailer + _TRAILER_BYTES
            if end > len(buffer):
                break
            if buffer[trailer - 1 : end] != b"\x0110=%03d\x01" % (sum(buffer[start:trailer]) % 256):
                raise Garbled("a FIX frame has a wrong length or checksum")
            yield buffer[start:end]
            start = end
        self._rest = buffer[start:]
        if not (head or _START.startswith(self._rest) or _PART_OF_HEAD.fullmatch(self._rest)):
            raise Garbled("bytes that do not begin a FIXT.1.1 frame")


def split_fields(frame: bytes) -> tuple[list[tuple[int, bytes]], Invalid | None]:
    """The fields that can be read, in order, and the first fault. A data field may hold SOH."""
    pairs: list[tuple[int, bytes]] = []
    fault = None
    data_tag = data_length = -1
    pieces = iter(frame[:-1].split(SOH))
    for piece in pieces:
        name, equals, value = piece.partition(b"=")
        if data_tag < 0 and equals and (tag := _PLAIN_TAGS.get(name)):
            pairs.append((tag, value))  # Nearly every field, in half the time.
            continue
        if not (equals and name.isdigit() and len(name) < 10):
            fault = fault or Invalid(tags.INVALID_TAG, "Invalid tag number")
            continue
        tag = int(name)
        if tag == data_tag:
            value = _whole_data(value, data_length, pieces)
            data_tag = -1
            if len(value) != data_length:
                fault = fault or Invalid(tags.BAD_FORMAT, "Data does not have its stated length", tag)
        elif tag in DATA_TAG_OF_LENGTH and value.isdigit() and len(value) < 10:
            data_tag, data_length = DATA_TAG_OF_LENGTH[tag], int(value)
        pairs.append((tag, value))
    return pairs, fault


def _whole_data(first: bytes, length: int, pieces: Iterator[bytes]) -> bytes:
    value = bytearray(first)
    while len(value) < length and (piece := next(pieces, None)) is not None:
        value += SOH + piece
    return bytes(value)


class Message:
    """An inbound frame. `fields` holds the first value of each tag."""

    __slots__ = ("data", "fault", "fields", "pairs", "sequence", "type")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.pairs, self.fault = split_fields(data)
        self.fields = dict(reversed(self.pairs))
        self.type = self.fields.get(tags.MSG_TYPE, b"")
        self.sequence = self.optional_number(tags.MSG_SEQ_NUM) or 0
        if not self.type or not self.sequence:
            raise Garbled("a FIX frame has no usable MsgType or MsgSeqNum")

    def flag(self, tag: int) -> bool:
        return self.fields.get(tag) == tags.YES

    def optional_number(self, tag: int) -> int | None:
        value = self.fields.get(tag, b"")
        return int(value) if value.isdigit() and len(value) <= 18 else None

    def required(self, tag: int) -> bytes:
        if not (value := self.fields.get(tag)):
            raise Invalid(tags.TAG_MISSING, "Required tag missing", tag)
        return value

    def number(self, tag: int) -> int:
        self.required(tag)
        if (number := self.optional_number(tag)) is None:
            raise Invalid(tags.BAD_FORMAT, "Incorrect data format for value", tag)
        return number

    @property
    def body(self) -> list[tuple[int, bytes]]:
        return [(tag, value) for tag, value in self.pairs if tag not in tags.HEADER]


def to_simplefix(pairs: Pairs) -> simplefix.FixMessage:
    message = simplefix.FixMessage()
    for tag, value in pairs:
        message.append_pair(tag, value)
    return message


def timestamp(time_ns: int) -> str:
    seconds, nanoseconds = divmod(time_ns, 10**9)
    return f"{time.strftime('%Y%m%d-%H:%M:%S', time.gmtime(seconds))}.{nanoseconds // 1000:06d}"


def encode(kind: bytes, sender: str, target: str, sequence: int, time_ns: int, body: Pairs) -> bytes:
    header: Pairs = (
        (tags.BEGIN_STRING, BEGIN_STRING),
        (tags.MSG_TYPE, kind),
        (tags.SENDER_COMP_ID, sender),
        (tags.TARGET_COMP_ID, target),
        (tags.MSG_SEQ_NUM, sequence),
        (tags.SENDING_TIME, timestamp(time_ns)),
    )
    data: bytes = to_simplefix((*header, *body)).encode()
    return data
