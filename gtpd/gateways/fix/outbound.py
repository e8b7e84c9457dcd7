"""Checks on a caller's message, and the answer to a gateway's Resend Request."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import simplefix

from gtpd.errors import InputError
from gtpd.gateways.fix import tags
from gtpd.gateways.fix.frames import DATA_TAG_OF_LENGTH, MAX_BODY_BYTES, SOH, Message, Pairs, to_simplefix

ResendPolicy = Callable[[simplefix.FixMessage], bool]
"""Says whether a message that the gateway asks for may be sent again."""

_HEADER_ROOM_BYTES = 256
# The other standard header fields. FIX wants them ahead of the body.
_CALLERS_HEADER = frozenset({50, 57, tags.POSS_RESEND, 115, 116, 128, 129, 142, 143, 144, 145, 347, tags.APPL_VER_ID})


def application_body(message: simplefix.FixMessage) -> tuple[bytes, list[tuple[int, bytes]]]:
    """The type and fields of a caller's message, without those that the session writes."""
    kind = message.message_type
    if not kind or not kind.isalnum() or kind in tags.ADMINISTRATIVE:
        raise InputError("a message to send needs the MsgType (35) of an application message")
    body = [(int(tag), value) for tag, value in message.pairs if int(tag) not in tags.HEADER]
    for (previous, length), (tag, value) in zip([(0, b""), *body], body, strict=False):
        is_data = DATA_TAG_OF_LENGTH.get(previous) == tag and length == b"%d" % len(value)
        if tag <= 0 or not value or (SOH in value and not is_data):
            raise InputError(f"tag {tag} of the message to send is invalid, is empty or holds the field separator")
    if sum(len(value) + len(str(tag)) + 2 for tag, value in body) > MAX_BODY_BYTES - _HEADER_ROOM_BYTES:
        raise InputError(f"the message to send is over the limit of {MAX_BODY_BYTES:,} bytes")
    return kind, sorted(body, key=lambda pair: pair[0] not in _CALLERS_HEADER)


class Again(NamedTuple):
    """A message to send under an old sequence number."""

    sequence: int
    type: bytes
    body: Pairs


def split_by_policy(sent: dict[int, bytes], policy: ResendPolicy | None) -> tuple[list[Message], list[Message]]:
    """The messages that the caller allows to go again, and the rest."""
    allowed: list[Message] = []
    withheld: list[Message] = []
    for message in map(Message, sent.values()):
        (allowed if policy and policy(to_simplefix(message.pairs)) else withheld).append(message)
    return allowed, withheld


def answer_resend(first: int, last: int, messages: list[Message], now: str) -> Iterator[Again]:
    """Covers `first` to `last` with `messages` again, and a gap fill over each run between them."""

    def fill(start: int, end: int) -> Again:
        flags = ((tags.POSS_DUP, tags.YES), (tags.ORIG_SENDING_TIME, now), (tags.GAP_FILL, tags.YES))
        return Again(start, tags.SEQUENCE_RESET, (*flags, (tags.NEW_SEQ_NO, end)))

    for message in messages:
        if first < message.sequence:
            yield fill(first, message.sequence)
        flags = ((tags.POSS_DUP, tags.YES), (tags.ORIG_SENDING_TIME, message.fields[tags.SENDING_TIME]))
        yield Again(message.sequence, message.type, (*flags, *message.body))
        first = message.sequence + 1
    if first <= last:
        yield fill(first, last + 1)
