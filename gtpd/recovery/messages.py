"""What a worker and the recovery actor say to each other, one message a ZeroMQ frame."""

from typing import Literal

import msgspec

Kind = Literal["replay", "books", "directory", "status", "statistics", "system_event", "trades", "announcements"]
Reason = Literal["out_of_range", "quota", "refused"]

MAX_CHUNK_BYTES = 256 * 1024


class Request(msgspec.Struct, tag=True, frozen=True, array_like=True):
    """Asks for a replay of `count` messages from `first`, or for one kind of recovery.

    A channel has at most one replay and one other request open; a new id replaces the old one of its class. Sending
    an open request again is harmless, and changes its range if the exchange has not been asked yet. `first` is also
    where trades and announcements start. `segment` is for MITCH snapshots; `group` is the letter seen on the line.
    """

    channel: str
    id: int
    kind: Kind
    first: int = 0
    count: int = 0
    segment: str = ""
    group: str = ""


class Cancel(msgspec.Struct, tag=True, frozen=True, array_like=True):
    """The worker no longer needs the answer. Nothing is sent back."""

    channel: str
    id: int


class Started(msgspec.Struct, tag=True, frozen=True, array_like=True):
    """The exchange accepted the request. It comes again, voiding what came before, when a cut transfer is retried.

    For a replay, `sequence` and `count` are the range that follows. For a GTP recovery they are the last real-time
    message that the answer reflects and the number of messages in it. For a MITCH snapshot both are 0.
    """

    id: int
    sequence: int
    count: int


class Data(msgspec.Struct, tag=True, frozen=True, array_like=True):
    """Whole units as they came on the TCP stream. `index` counts from 0 after each `Started`."""

    id: int
    index: int
    units: bytes


class Finished(msgspec.Struct, tag=True, frozen=True, array_like=True):
    """The answer is whole, and took `chunks` `Data` messages."""

    id: int
    chunks: int


class Delayed(msgspec.Struct, tag=True, frozen=True, array_like=True):
    """The request cannot be served now. It stays open, and the actor keeps trying slowly."""

    id: int
    reason: str


class Failed(msgspec.Struct, tag=True, frozen=True, array_like=True):
    """The request is closed without an answer."""

    id: int
    reason: Reason
    detail: str = ""


Question = Request | Cancel
Answer = Started | Data | Finished | Delayed | Failed
Message = Question | Answer

_encoder = msgspec.msgpack.Encoder()
_decoder: msgspec.msgpack.Decoder[Message] = msgspec.msgpack.Decoder(Message)


def service_of(request: Request) -> str:
    return "replay" if request.kind == "replay" else "recovery"


def encode(message: Message) -> bytes:
    return _encoder.encode(message)


def decode(frame: bytes | memoryview) -> Message:
    """Raises `ValueError` for a frame that is none of these messages."""
    try:
        return _decoder.decode(frame)
    except msgspec.DecodeError as error:
        raise ValueError(f"not a recovery message: {error}") from None
