"""Turns ring records into the columns of an export."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import orjson
from numpy.typing import NDArray

from gtpd.capture.channel import CaptureChannel
from gtpd.shm.format import Flag, Kind
from gtpd.text import escape_controls

VERSION = 1

Form = Literal["text", "number", "time", "decimal", "flag"]

FLAGS = (Flag.STALE, Flag.DERIVED, Flag.MARKET, Flag.KEEPS_PRIORITY, Flag.CANCELLATION, Flag.CORRECTION)
COLUMNS: dict[str, tuple[Form, str]] = {
    "channel": ("text", "O"),
    "epoch": ("number", "u4"),
    "seq": ("number", "u4"),
    "receive_time": ("time", "i8"),
    "venue_time": ("time", "i8"),
    "kind": ("text", "O"),
    "type": ("text", "O"),
    "instrument": ("number", "u8"),
    "venue": ("number", "u2"),
    "book_type": ("number", "u1"),
    "side": ("text", "O"),
    "id": ("number", "u8"),
    "price": ("decimal", "i8"),
    "size": ("decimal", "u8"),
    **{str(flag.name).lower(): ("flag", "?") for flag in FLAGS},
    "fields": ("text", "O"),
}
"""Each column's form, and the NumPy type of its values."""

_ORDERS_AND_TRADES = [Kind.ADD, Kind.MODIFY, Kind.DELETE, Kind.ENTRY, Kind.TRADE]
_SOMETIMES_PRICED = [Kind.TOP, Kind.SUMMARY, Kind.STATISTICS, Kind.INDEX]
_KIND_NAMES = np.array([{k.value: k.name.lower() for k in Kind}.get(number) for number in range(256)], object)
_SIDES = np.array([{ord("B"): "B", ord("S"): "S"}.get(number) for number in range(256)], object)


@dataclass(frozen=True)
class Rows:
    values: dict[str, NDArray[Any]]
    """By column. Missing text is None."""
    present: dict[str, NDArray[np.bool_]]
    """For the times and decimals, which rows have a value."""

    def __len__(self) -> int:
        return len(self.values["seq"])


class Tabulator:
    """For the events of one channel, in order."""

    def __init__(self, channel: CaptureChannel, all_fields: bool) -> None:
        self._channel = channel
        self._all_fields = all_fields
        self._epoch = 1
        layouts = channel.dialect.by_code
        self._types = np.array([layouts[code].name if code in layouts else "unknown" for code in range(256)], object)

    def rows(self, records: NDArray[np.void], message_at: Callable[[int], bytes]) -> Rows:
        # A capture's channel state only repeats what the gaps and the stale column say.
        events = records[records["kind"] != Kind.STATE]
        kinds = events["kind"]
        values = {name: events[name] for name in COLUMNS if name in (events.dtype.names or ())}
        values |= {str(flag.name).lower(): events["flags"] & flag.value for flag in FLAGS}
        values |= {
            "channel": np.full(len(events), self._channel.name, object),
            "epoch": self._epochs(kinds),
            "kind": _KIND_NAMES[kinds],
            "type": np.where(kinds < Kind.GAP, self._types[events["code"]], np.array(None)),
            "side": _SIDES[events["side"]],
            "fields": self._fields(events, message_at),
        }
        values = {name: values[name].astype(dtype) for name, (_, dtype) in COLUMNS.items()}
        sized = np.isin(kinds, _ORDERS_AND_TRADES) | (values["size"] != 0)
        priced = (sized & ~values["market"]) | (np.isin(kinds, _SOMETIMES_PRICED) & (values["price"] != 0))
        times = {name: values[name] > 0 for name in ("receive_time", "venue_time")}
        return Rows(values, {"price": priced, "size": sized, **times})

    def _epochs(self, kinds: NDArray[np.uint8]) -> NDArray[np.int64]:
        epochs: NDArray[np.int64] = self._epoch + np.cumsum(kinds == Kind.RESET)
        self._epoch = int(epochs[-1]) if len(epochs) else self._epoch
        return epochs

    def _fields(self, events: NDArray[np.void], message_at: Callable[[int], bytes]) -> NDArray[Any]:
        wanted = (events["kind"] < Kind.GAP) & (events["flags"] & Flag.DERIVED.value == 0)
        if not self._all_fields:
            wanted &= ~np.isin(events["kind"], _ORDERS_AND_TRADES)
        to_json = self._channel.dialect.to_json
        messages = map(message_at, events["raw"][wanted].tolist())
        fields = np.full(len(events), None, object)
        fields[wanted] = [escape_controls(orjson.dumps(to_json(message))).decode() for message in messages]
        return fields
