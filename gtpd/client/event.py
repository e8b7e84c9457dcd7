"""Events, one at a time and in batches."""

from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

import msgspec

from gtpd.client import unpack
from gtpd.client.prices import Priced, to_decimal
from gtpd.shm.copies import EVENT, EVENT_FIELDS, event_field, notice
from gtpd.shm.format import Flag, Kind, State
from gtpd.text import decimal_string
from gtpd.wire import Dialect
from gtpd.wire.layout import DECIMALS

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

KIND_OFFSET = 60
_KNOWN_FLAGS = sum(Flag)


@cache
def event_dtype() -> "np.dtype[np.void]":
    """A ring record, for NumPy. `price` and `size` have 8 implied decimals."""
    import numpy as np

    return np.dtype([(name, f"<{code}") for name, code in zip(EVENT_FIELDS, EVENT.format[1:], strict=True)])


class Event(Priced, frozen=True, gc=False):
    """One thing that happened, in the same words for every dialect. Times are nanoseconds since the Unix epoch."""

    kind: Kind
    instrument: int
    id: int
    """The order, trade or count that the kind concerns."""
    side: str
    """"B", "S" or blank."""
    venue: int
    book_type: int
    seq: int
    epoch: int
    venue_time: int
    receive_time: int
    raw_flags: int
    message: bytes
    """As the exchange sent it."""
    dialect: Dialect

    @property
    def flags(self) -> Flag:
        return Flag(self.raw_flags & _KNOWN_FLAGS)

    @property
    def is_notice(self) -> bool:
        """True if it is about the feed and not the market: a gap, reset, restatement, state, overrun or restart."""
        return self.kind >= Kind.GAP

    @property
    def type(self) -> str:
        """The message's name in the layout table; blank if there is no message."""
        if len(self.message) < self.dialect.header_length:
            return ""
        layout = self.dialect.layout_of(self.message)
        return layout.name if layout else "unknown"

    @property
    def raw_fields(self) -> dict[str, Any]:
        """Every field of the message, with prices and sizes as the integers on the wire."""
        return self.dialect.decode(self.message)[1] if self.type else {}

    @property
    def fields(self) -> dict[str, Any]:
        """Every field of the message, with prices and sizes as `Decimal`."""
        values = self.raw_fields
        for name, value in values.items():
            if decimals := DECIMALS.get(self.dialect.by_name[self.type].fields[name].kind):
                values[name] = to_decimal(value, decimals)
        return values

    def message_json(self) -> dict[str, Any]:
        """The message as `gtpd decode` prints it."""
        return self.dialect.to_json(self.message) if self.type else {}

    def to_json(self) -> dict[str, Any]:
        """`message_json`, with the event's sequence number, epoch and time."""
        return self.message_json() | {"seq": self.seq, "epoch": self.epoch, "venue_time": str(self.venue_time)}

    def __str__(self) -> str:
        return repr(self)

    def __repr__(self) -> str:
        if self.kind is Kind.STATE:
            return f"<STATE {State(min(self.id, State.DOWN)).name.lower()}>"
        if self.is_notice:
            meaning = {Kind.GAP: f" {self.id} messages lost from {self.seq}", Kind.OVERRUN: f" {self.id} events lost"}
            return f"<{self.kind.name}{meaning.get(self.kind, f' epoch {self.epoch}')}>"
        words = [self.kind.name, f"seq {self.seq}", self.instrument and f"instrument {self.instrument}"]
        words += [self.id and f"id {self.id}", self.side]
        if self.raw_price or self.raw_size:
            words.append(f"{decimal_string(self.raw_size)} @ {decimal_string(self.raw_price)}")
        words += [str(flag.name) for flag in self.flags & ~Flag.LAST]
        return f"<{' '.join(str(word) for word in words if word)}>"


class Batch(msgspec.Struct, frozen=True, gc=False):
    """Consecutive events. Iterate it for `Event`s, or use `array`. A record's `raw` is an offset into `messages`."""

    records: bytes | bytearray
    messages: bytes
    dialect: Dialect
    epoch: int
    """That of the first event; a RESET in the batch raises it."""
    position: int | None
    """The first event's number in the channel's ring. None for a notice that the reader made."""

    @classmethod
    def of_notice(cls, kind: Kind, value: int, dialect: Dialect, epoch: int) -> "Batch":
        return cls(notice(kind, value), b"", dialect, epoch, None)

    @property
    def array(self) -> "NDArray[np.void]":
        """The records as a NumPy structured array, without a copy. It is the caller's to keep."""
        import numpy as np

        return np.frombuffer(self.records, event_dtype())

    @property
    def kinds(self) -> bytes | bytearray:
        return self.records[KIND_OFFSET :: EVENT.size]

    @property
    def has_notices(self) -> bool:
        return unpack.has_notices(self.records)

    def epoch_at(self, index: int) -> int:
        """The epoch once the events before `index` have happened."""
        reset = self.kinds.rfind(Kind.RESET, 0, index) if self.has_notices else -1
        return self.epoch if reset < 0 else event_field(self.records, reset * EVENT.size, "id")

    def says_down(self, otherwise: bool) -> bool:
        """Whether the last STATE event, if there is one, is `down`."""
        index = self.kinds.rfind(Kind.STATE) if self.has_notices else -1
        return otherwise if index < 0 else self[index].id == State.DOWN

    def message_at(self, raw: int) -> bytes:
        return unpack.message_at(self.messages, raw, self.dialect.mitch)

    def __len__(self) -> int:
        return len(self.records) // EVENT.size

    def __getitem__(self, index: int) -> Event:
        index = range(len(self))[index]
        return self.event_at(index, self.epoch_at(index))

    def event_at(self, index: int, epoch: int) -> Event:
        record = self.records[index * EVENT.size : (index + 1) * EVENT.size]
        return unpack.events(Event, record, self.messages, epoch, self.dialect)[0]

    def __iter__(self) -> Iterator[Event]:
        return iter(unpack.events(Event, self.records, self.messages, self.epoch, self.dialect))

    def __repr__(self) -> str:
        return f"<Batch of {len(self)} events>"
