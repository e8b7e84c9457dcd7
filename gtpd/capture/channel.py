"""One channel found in a capture: its engine, and what there is to say about it at the end."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from gtpd.capture.agreement import Agreement
from gtpd.capture.writer import Address
from gtpd.engine.engine import Engine
from gtpd.shm.format import Fault
from gtpd.shm.segment import Segment
from gtpd.text import counted
from gtpd.wire import Dialect

_CAPACITIES = (Fault.MAX_BOOKS, Fault.MAX_ORDERS, Fault.MAX_LEVELS, Fault.STATE_BYTES)


@dataclass(eq=False)
class CaptureChannel:
    name: str
    """As configured; without a configuration, the group letter."""
    group: str
    dialect: Dialect
    engine: Engine
    agreement: Agreement | None = None
    """Set where the lines were paired by their letter alone."""
    destinations: list[Address] = field(default_factory=list)

    @property
    def segment(self) -> Segment:
        return self.engine.segment

    def warnings(self, books: bool) -> Iterator[str]:
        """What was lost or wrong; with `books`, also what that means for them."""
        subject = f"group {self.group}" if self.agreement else f'channel "{self.name}"'
        counters, faults = self.segment.counters(), self.segment.faults
        if malformed := sum(self.segment.line(line)["malformed"] for line in "ab"):
            yield f"{subject}: dropped {counted(malformed, 'malformed datagram')}"
        if counters["lost_messages"]:
            lost = f"{counted(counters['lost_messages'], 'message')} in {counted(counters['gaps'], 'gap')}"
            yield f"{subject}: no line brought {lost}" + ("; its books are stale" if books and faults else "")
        if not books:
            return
        if Fault.INTEGRITY in faults and not counters["lost_messages"]:
            wrong = counters["unknown_orders"] + counters["duplicate_orders"] + counters["mismatches"]
            yield f"{subject}: {counted(wrong, 'message')} contradicted the books, which are stale"
        if Fault.OVERFLOW in faults:
            yield f"{subject}: a size does not fit in 64 bits; its books are stale"
        for fault in _CAPACITIES:
            if fault in faults:
                yield f"{subject}: its books are stale; raise {str(fault.name).lower()} in a --config file"
