"""What the three readers share: checked pointers into a segment, the writer's state, and waiting for the writer."""

import cython
from cython.cimports.gtpd.shm.records import DOWN, LIVE, WRITER_TIMEOUT_NS, Bytes, Header, i64, load, pause, u64
from cython.cimports.gtpd.shm.view import Moment, Patience
from cython.cimports.posix.time import CLOCK_MONOTONIC_COARSE, clock_gettime, timespec
from cython.cimports.posix.unistd import usleep

from gtpd.errors import InputError
from gtpd.shm.segment import Segment

SPINS = cython.declare(u64, 200)
PATIENCE_NS = cython.declare(i64, 250_000_000)


def coarse_now() -> i64:
    now: timespec = cython.declare(timespec)
    clock_gettime(CLOCK_MONOTONIC_COARSE, cython.address(now))
    return now.tv_sec * 1_000_000_000 + now.tv_nsec


class View:
    """Sizes and offsets are read once, so nothing that is later written to the segment can lead a reader out of it."""

    def __init__(self, segment: Segment) -> None:
        self.segment = segment
        self.memory = segment.memory
        self.header = cython.cast(Header, cython.address(self.memory[0]))
        self.attended = segment.path is not None

    def part(self, name: str, size: object) -> Bytes:
        offset = self.segment[f"{name}_offset"]
        if offset % 64 or offset + size > len(self.segment.memory):  # type: ignore[operator]
            raise InputError(f"{self.segment.path} is a damaged segment: its {name} do not fit the file")
        return cython.cast(Bytes, self.header) + cython.cast(u64, offset)

    def state(self) -> cython.int:
        """The channel's state, as a number: DOWN if the writer is dead, hung or replaced."""
        state: u64 = load(cython.address(self.header.state))
        if state > DOWN or self.header.superseded:
            return DOWN
        if self.attended:
            # The coarse clock lags the writer's, so the age can be negative.
            age: i64 = cython.cast(i64, coarse_now() - load(cython.address(self.header.heartbeat_ns)))
            if age > WRITER_TIMEOUT_NS:
                return DOWN
        return state

    def moment(self) -> Moment:
        moment: Moment = cython.declare(Moment)
        moment.stale = load(cython.address(self.header.state)) != LIVE
        moment.epoch = load(cython.address(self.header.epoch))
        next_seq: u64 = load(cython.address(self.header.next_seq))
        moment.seq = next_seq - 1 if next_seq else 0
        moment.stale |= self.state() != LIVE
        return moment

    def wait(self, patience: cython.pointer[Patience]) -> cython.bint:
        """Pauses before another try. False once the writer is gone, or has had long enough to get its CPU back."""
        patience.tries += 1
        if patience.tries < SPINS:
            pause()
            return True
        if patience.tries == SPINS:
            patience.deadline = coarse_now() + PATIENCE_NS
        if self.state() == DOWN or coarse_now() > patience.deadline:
            return False
        with cython.nogil:
            usleep(20)
        return True
