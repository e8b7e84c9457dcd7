"""How a report is known again when the gateway sends it under a new sequence number."""

import hashlib

from gtpd.gateways.fix import tags
from gtpd.gateways.fix.frames import SOH, Message


def _content(message: Message) -> list[tuple[int, bytes]]:
    return sorted(pair for pair in message.body if pair[0] != tags.POSS_RESEND)


def is_retransmission(message: Message, earlier: bytes) -> bool:
    """Whether a gap at one site is being filled with a report that the other site has already delivered."""
    return message.flag(tags.POSS_DUP) and bool(earlier) and _content(message) == _content(Message(earlier))


def identity(message: Message) -> bytes | None:
    """A key for the day, or None when the message has nothing that tells it from another."""
    fields = message.fields
    application, number = fields.get(tags.APPL_ID), fields.get(tags.APPL_SEQ_NUM)
    if message.type == tags.TRADE_CAPTURE_REPORT:
        # Both sides of a trade, and its cancellation, may share their ExecID.
        return SOH.join((message.type, application, number)) if application and number else None
    order, execution = fields.get(tags.CL_ORD_ID, b""), fields.get(tags.EXEC_ID)
    if execution == b"0":
        return None  # Every answer to a status request has this ExecID.
    if execution:
        return SOH.join((message.type, execution, order))
    if order:
        # One ClOrdID can get several different answers, such as a mass cancel report from each partition.
        content = repr(_content(message)).encode()
        return SOH.join((message.type, hashlib.blake2b(content, digest_size=16).digest()))
    return None
