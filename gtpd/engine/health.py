"""Takes the channel out of `live` at the instant that a book may be wrong, before the book is touched."""

import cython
from cython.cimports.gtpd.engine.parts import Words, address
from cython.cimports.gtpd.shm.records import FAULT_INTEGRITY, LIVE, RECOVERING, STALE, Header, publish, u64

from gtpd.shm.segment import Segment


class Health:
    def __init__(self, segment: Segment) -> None:
        self.header = cython.cast(Header, address(segment.memory))
        self.healing = False
        self.changed = False

    def fault(self, fault: u64) -> cython.void:
        if self.header.state == LIVE:
            publish(cython.address(self.header.state), RECOVERING if self.healing else STALE)
        if not self.header.faults & fault:
            self.header.faults |= fault
            self.changed = True

    def contradiction(self, counter: Words) -> cython.void:
        """A message disagrees with the books. That is no news if they are already known to be wrong."""
        if not self.header.faults & ~FAULT_INTEGRITY:
            counter[0] += 1
            self.fault(FAULT_INTEGRITY)
