# cython: annotation_typing=False
"""Checks the framing of an answer and finds its end. Compiled, since a snapshot may come one message a unit."""

from gtpd.wire import Dialect


class GarbledError(Exception):
    """The stream is not the answer that was asked for. The text completes "the gateway ..."."""


class Tally:
    """Counts the messages of one answer.

    The answer is `whole` after `count` messages and then `completes` completion messages. With no `count` it is a
    MITCH snapshot, which ends with the completion of its segment. A replay must be numbered from `first`.
    """

    def __init__(self, dialect: Dialect, count: int | None, first: int = 0, completes: int = 0) -> None:
        complete = dialect.by_name["snapshot_complete" if dialect.mitch else "complete"]
        self._header_length = dialect.header_length
        self._complete_code = complete.code
        self._count = -1 if count is None else count
        self._next_sequence = first
        self._completes_due = completes
        self._completes = 0
        self.messages = 0
        self.whole = count == 0 and completes == 0
        if count is None:
            self._sequence_at = complete.fields["sequence_number"].offset
            self._instrument_at = complete.fields["instrument"].offset
            self._instrument_length = complete.fields["instrument"].length

    def scan(self, data: bytes, start: int, most: int) -> int:
        """Takes whole units from `start`, up to `most` bytes or the end of the answer; returns where it stopped."""
        raw = data
        size = len(data)
        at = start
        while not self.whole and size - at >= 2:
            length = raw[at] | raw[at + 1] << 8
            if length < 8:
                raise GarbledError(f"sent a unit of {length} bytes")
            if length > size - at or at + length - start > most:
                break
            self._unit(raw, at, at + length)
            at += length
        return at

    def _unit(self, raw: bytes, start: int, end: int) -> int:
        before = self.messages
        at = start + 8
        for _ in range(raw[start + 2]):
            if end - at < self._header_length:
                raise GarbledError("sent a unit with fewer messages than its header counts")
            size = raw[at] | raw[at + 1] << 8 if self._header_length == 3 else raw[at]
            if size < self._header_length or size > end - at:
                raise GarbledError("sent a message whose length does not fit its unit")
            if raw[at + self._header_length - 1] != self._complete_code:
                self.messages += 1
                self._completes = 0
            elif self._count >= 0:
                self._completes += 1
            else:
                self.messages += 1
                self.whole = self._ends_segment(raw, at, size)
            at += size
        if at != end:
            raise GarbledError("sent a unit that is longer than its messages")
        if self._next_sequence and self.messages > before:
            sequence = _u32(raw, start + 4)
            if sequence != self._next_sequence:
                raise GarbledError(f"replayed message {sequence} where {self._next_sequence} was due")
            self._next_sequence += self.messages - before
        if self._count >= 0:
            if self.messages > self._count:
                raise GarbledError(f"sent more than the {self._count} messages that it announced")
            self.whole = self.messages == self._count and self._completes >= self._completes_due
        return 0

    def _ends_segment(self, raw: bytes, start: int, size: int) -> bool:
        """A book's completion has an instrument; the segment's has a zero or blank one, and sequence 0."""
        if size < self._sequence_at + 4 or _u32(raw, start + self._sequence_at):
            return False
        blank = raw[start + self._instrument_at] if size > self._instrument_at else 0
        for at in range(start + self._instrument_at, start + min(size, self._instrument_at + self._instrument_length)):
            if raw[at] != blank:
                return False
        return blank in (0, 32)


def _u32(raw: bytes, at: int) -> int:
    return (raw[at] | raw[at + 1] << 8 | raw[at + 2] << 16) + raw[at + 3] * _TOP_BYTE


_TOP_BYTE = 1 << 24
