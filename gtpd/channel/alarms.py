"""What an operator should know about one channel, from its segment."""

from collections.abc import Iterator

from gtpd.actors import Alarm
from gtpd.channel.sockets import effective_rp_filter
from gtpd.channel.transfer import SECOND_NS
from gtpd.config import ChannelConfig
from gtpd.shm.format import Fault, Part, State
from gtpd.shm.segment import Segment

# An alarm about something that happened, rather than something that is, stays up this long.
LINGER_NS = 60 * SECOND_NS
# Recovering the rest of the state takes a few requests; only a longer wait is news.
STALE_PARTS_GRACE_NS = 30 * SECOND_NS
CAPACITIES = Fault.MAX_BOOKS | Fault.MAX_ORDERS | Fault.MAX_LEVELS | Fault.STATE_BYTES
CAUSES = {Fault.INTEGRITY: "a message contradicted them", Fault.RESYNC: "a snapshot of them is not complete"}


def _names(parts: Part) -> str:
    return ", ".join(str(part.name).lower().replace("_", " ") for part in parts)


class ChannelAlarms:
    def __init__(self, segment: Segment, config: ChannelConfig) -> None:
        self._segment, self._config = segment, config
        self._rises: dict[str, tuple[int, int]] = {}
        self._parts_whole_at: int | None = None

    def current(self, now: int, problem: str, awaited: Part) -> list[Alarm]:
        """`problem` is why healing last failed, and `awaited` the stale parts that it may still bring."""
        of_parts = self._of_parts(now, problem, awaited)
        return [*self._of_channel(problem), *self._of_integrity(now), *of_parts, *self._of_lines(now)]

    def _alarm(self, code: str, message: str, critical: bool = False) -> Alarm:
        return Alarm(code, self._config.name, message, "critical" if critical else "warning")

    def _has_risen(self, name: str, count: int, now: int) -> bool:
        before, at = self._rises.get(name, (0, -LINGER_NS))
        self._rises[name] = (count, now if count > before else at)
        return now < self._rises[name][1] + LINGER_NS

    def _of_channel(self, problem: str) -> Iterator[Alarm]:
        state, faults = self._segment.state, self._segment.faults
        if state is State.DOWN:
            yield self._alarm("channel_down", "no line in use is sending; the books are stale", critical=True)
        elif state is State.STALE:
            yield self._alarm("channel_stale", f"the books are stale: {self._why_stale(faults, problem)}", True)
        for fault in faults & CAPACITIES:
            key = str(fault.name).lower()
            yield self._alarm("capacity", f"{key} = {getattr(self._config, key):,} is reached; raise {key}", True)
        if faults & Fault.OVERFLOW:
            yield self._alarm("capacity", "a size or a level's total does not fit 64 bits at 8 decimals", True)

    def _why_stale(self, faults: Fault, problem: str) -> str:
        if faults & (CAPACITIES | Fault.OVERFLOW):
            return "a capacity is reached"
        cause = CAUSES.get(faults, "messages were lost on both lines")
        return (
            f"{cause}, and {problem or ('a retry is due' if self._config.recovery else 'no recovery service is set')}"
        )

    def _of_integrity(self, now: int) -> Iterator[Alarm]:
        counters = self._segment.counters()
        contradictions = counters["unknown_orders"] + counters["duplicate_orders"] + counters["mismatches"]
        if self._has_risen("integrity", contradictions, now):
            yield self._alarm("integrity", "messages have contradicted the books in the last minute")

    def _of_parts(self, now: int, problem: str, awaited: Part) -> Iterator[Alarm]:
        """What nothing can mend is told for a minute: an alarm that stood all day would hide the next one."""
        lost = self._segment.stale_parts & ~awaited
        is_news = self._has_risen("lost_parts", lost, now)
        if (self._has_risen("lost_through", self._segment["lost_through"], now) or is_news) and lost:
            message = f"messages were missed, and no service can make these whole again today: {_names(lost)}"
            yield self._alarm("state_lost", f"{message}; what comes from now on is right")
        if not awaited or self._parts_whole_at is None:
            self._parts_whole_at = now
        elif now > self._parts_whole_at + STALE_PARTS_GRACE_NS:
            message = f"lost messages may have changed what is not yet recovered: {_names(awaited)}"
            yield self._alarm("state_stale", f"{message}; {problem}" if problem else message)

    def _of_lines(self, now: int) -> Iterator[Alarm]:
        for name, line in self._config.lines.items():
            counters = self._segment.line(name)
            if counters["silent"]:
                message = f"line_{name} has missed three heartbeats"
                if counters["malformed"] or counters["foreign"]:
                    message += "; it has sent datagrams that were malformed or another group's: check dialect and group"
                elif line.multicast and (rp_filter := effective_rp_filter(line.interface)):
                    message += f"; rp_filter is {rp_filter} on {line.interface}, and may be discarding its packets"
                yield self._alarm("line_silent", message)
            if chr(counters["letter"]).islower():
                yield self._alarm("secondary_site", f"line_{name} comes from the secondary gateway")
            if self._has_risen(name, counters["kernel_drops"], now):
                yield self._alarm("kernel_drops", f"this host has dropped datagrams of line_{name} in the last minute")
