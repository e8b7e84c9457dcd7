"""The ways a gateway session fails its caller."""

from gtpd.errors import GtpdError


class NotLoggedOn(GtpdError):
    """The message was not sent, and will not be."""


class StoreError(GtpdError):
    """The session store cannot be read or written."""


class Garbled(GtpdError):
    """Bytes that are no frame. The stream cannot be trusted after them."""
