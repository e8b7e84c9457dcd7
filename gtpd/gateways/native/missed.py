"""The conversation with a recovery gateway: log on, ask each partition for what was missed, log out."""

from typing import TYPE_CHECKING, Final

from gtpd.gateways.events import Close, Send
from gtpd.gateways.native import frames
from gtpd.gateways.native.frames import Frame, FrameStream
from gtpd.recovery.ladder import ATTEMPTS_PER_GATEWAY

if TYPE_CHECKING:
    from gtpd.gateways.native.core import NativeCore

SILENT_INTERVALS: Final = 5
SLOW_RETRY_ATTEMPTS: Final = 5


class MissedMessages:
    """Lives as long as one real-time logon, and uses only that gateway's own recovery gateway.

    `pending` holds the partitions still to recover, in the order in which they will be asked.
    """

    def __init__(self, core: "NativeCore", address: str, partitions: list[int]) -> None:
        self.pending = partitions
        self.link = 0
        self._core = core
        self._address = address
        self._stream = FrameStream()
        self._asking: tuple[int, int] | None = None
        self._postponed: set[int] = set()
        self._failures = 0
        self._due_ns = self._deadline_ns = self._sent_ns = 0

    def tick(self, now_ns: int) -> None:
        if not self.link:
            if self.pending and now_ns >= self._due_ns:
                self.link = self._core.open_link(self._address)
                self._deadline_ns = self._due_ns = now_ns + self._core.route.attempt_ns
        elif now_ns >= self._deadline_ns:
            self.failed("no answer in time")
        elif self._asking and now_ns - self._sent_ns >= self._core.heartbeat_ns:
            self._send(frames.encode(frames.HEARTBEAT))

    def connected(self) -> None:
        self._send(self._core.logon_frame())

    def receive(self, data: bytes) -> None:
        for frame in self._stream.feed(data):
            if self._asking:
                self._answered(frame, *self._asking)
            elif frame.type == frames.LOGON_REPLY and frame.number() == 0:
                self._ask_next()
            elif frame.type != frames.HEARTBEAT:
                self.failed("logon refused")
            if not self.link:
                return

    def resume(self) -> None:
        """The gateway says that recovery is available again."""
        self._due_ns = 0

    def failed(self, reason: str) -> None:
        self.close()
        self._failures += 1
        if self._failures >= ATTEMPTS_PER_GATEWAY:
            self._due_ns = self._core.clock.monotonic_ns() + SLOW_RETRY_ATTEMPTS * self._core.route.attempt_ns
            self._core.problem("recovery", f"missed messages are not recovered yet: {self._address}: {reason}")

    def close(self) -> None:
        if self.link:
            self._core.act(Close(self.link))
        self.link, self._asking, self._stream = 0, None, FrameStream()
        self._postponed.clear()

    def _send(self, data: bytes) -> None:
        self._core.act(Send(self.link, data))
        self._sent_ns = self._core.clock.monotonic_ns()

    def _expect_progress(self) -> None:
        # Heartbeats do not count: a gateway that only sends those would hold the recovery open for ever.
        self._deadline_ns = self._core.clock.monotonic_ns() + SILENT_INTERVALS * self._core.heartbeat_ns

    def _ask_next(self) -> None:
        partition = next((partition for partition in self.pending if partition not in self._postponed), None)
        if partition is None:
            self._send(frames.encode(frames.LOGOUT, "Done"))
            if self.pending:
                self.failed(f"partition {self.pending[0]} is unavailable")
            self.close()
            return
        self._asking = (partition, self._core.complete_to(partition))
        self._core.counters["gaps"] += 1
        self._send(frames.encode(frames.MISSED_REQUEST, *self._asking))
        self._expect_progress()

    def _answered(self, frame: Frame, partition: int, after: int) -> None:
        if frame.type not in frames.BODIES:
            self._core.recovered(frame)
            self._expect_progress()
        elif frame.type == frames.MISSED_ACK:
            self._acknowledged(frame.number(), partition)
        elif frame.type == frames.MISSED_REPORT:
            if frame.number() == frames.COMPLETE:
                self._finish(partition)
            elif frame.number() != frames.LIMIT_REACHED or self._core.complete_to(partition) == after:
                self._postponed.add(partition)
            self._ask_next()
        elif frame.type in (frames.LOGOUT, frames.REJECT):
            self.failed(f"ended by the gateway ({frame.text(int(frame.type == frames.REJECT))})")

    def _acknowledged(self, status: int, partition: int) -> None:
        if status == frames.ACCEPTED:
            return
        if status == frames.LIMIT_REACHED:
            self._send(frames.encode(frames.LOGOUT, "Request limit"))
            self.close()
            self._due_ns = 2**63
            self._core.problem("recovery", "missed messages are not recovered: the day's request limit is reached")
            return
        if status == frames.BAD_PARTITION:
            self._core.unknown_partition(partition)
            self._finish(partition)
        else:
            self._postponed.add(partition)
        self._ask_next()

    def _finish(self, partition: int) -> None:
        self.pending.remove(partition)
        self._failures = 0
        self._core.partition_recovered(partition)
