"""What a new worker takes over from a dead one's segment, so that no trade comes twice or goes missing unsaid."""

import time
from pathlib import Path
from typing import NamedTuple

from gtpd.errors import GtpdError
from gtpd.shm.copies import EVENT, EVENT_FIELDS
from gtpd.shm.format import Flag, Kind, Part
from gtpd.shm.ring_reader import RingReader
from gtpd.shm.segment import Segment

# A segment whose writer stopped longer ago than this belongs to another run, not to a worker that was just replaced.
SUCCESSION_NS = 600 * 10**9


class Legacy(NamedTuple):
    trades_from: int
    """No trade from this message on has been delivered."""
    trades_missing: bool
    """Whether some before it have not been either. Recovered trades bear no number, so nobody can now say which."""

    @classmethod
    def of(cls, previous: Segment) -> "Legacy":
        trades_from = max(previous["trades_from"], previous["next_seq"], _after_last_event(previous))
        return cls(trades_from, bool(previous.stale_parts & Part.TRADES))

    def pass_to(self, segment: Segment) -> None:
        segment["trades_from"] = self.trades_from
        segment["stale_parts"] |= Part.TRADES if self.trades_missing else 0


def legacy_at(path: Path) -> Legacy | None:
    """None if no worker has just left a segment there."""
    try:
        previous = Segment.attach(path)
        return Legacy.of(previous) if 0 <= time.monotonic_ns() - previous["heartbeat_ns"] <= SUCCESSION_NS else None
    except GtpdError:
        return None


def _after_last_event(segment: Segment) -> int:
    """A worker can die between publishing a packet's events and raising `next_seq`."""
    ring = RingReader(segment)
    ring.position = max(ring.head - 1, 0)
    records, _ = ring.read(1, 0)
    if not records:
        return 0
    event: dict[str, int] = dict(zip(EVENT_FIELDS, EVENT.unpack(records), strict=True))
    return 0 if event["kind"] >= Kind.GAP or event["flags"] & Flag.SNAPSHOT else event["seq"] + 1
