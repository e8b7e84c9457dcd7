"""The Native client, without I/O.

Sequence numbers rise but are not consecutive, so a loss cannot be seen; every logon is followed by a recovery.
`complete_to` is the number up to which a partition has nothing missing. Live messages move it only once the
partition is recovered, so that a crash or another failover in mid-recovery asks again from the right place.
"""

from typing import Final

from gtpd.errors import InputError
from gtpd.gateways.core import Clock, Core, Durable, Phase
from gtpd.gateways.errors import Garbled
from gtpd.gateways.events import CaughtUp, Kind, Notice
from gtpd.gateways.native import frames
from gtpd.gateways.native.frames import Frame, FrameStream
from gtpd.gateways.native.missed import SILENT_INTERVALS, MissedMessages
from gtpd.gateways.settings import NativeSettings
from gtpd.gateways.store import Store
from gtpd.recovery.ladder import SECOND_NS

MAX_PASSWORD_LENGTH: Final = 25
MAX_HELD_FRAMES: Final = 10_000
PASSWORD_WARNING_DAYS: Final = 7
PROTOCOL_VERSION: Final = 1

_STATUSES: Final = {
    frames.RECOVERY_RESUMED: "recovery has resumed",
    frames.RECOVERY_UNAVAILABLE: "recovery is unavailable",
    frames.PARTITION_UNAVAILABLE: "the partition is unavailable",
}


class NativeDurable(Durable):
    complete_to: dict[int, int] = {}  # noqa: RUF012 (msgspec copies it)


def store_owner(settings: NativeSettings) -> str:
    return f"Native {settings.comp_id}"


class NativeCore(Core[NativeDurable]):
    def __init__(self, settings: NativeSettings, store: Store, clock: Clock) -> None:
        super().__init__(settings, store, clock, NativeDurable, MAX_PASSWORD_LENGTH)
        self.settings = settings
        self.heartbeat_ns = int(settings.heartbeat_seconds * SECOND_NS)
        self._stream = FrameStream()
        self._missed = MissedMessages(self, "", [])
        self._held: list[Frame] = []
        self._hold_until_ns = 0
        self._highest_live: dict[int, int] = {}

    def _forget_connection(self) -> None:
        self._release()
        self._missed.close()
        self._missed = MissedMessages(self, "", [])
        self._stream = FrameStream()
        self._highest_live = {}

    @property
    def recovering(self) -> bool:
        return bool(self._missed.pending)

    def send(self, frame: Frame) -> None:
        """Queues an application message. It is sent once, and never again."""
        try:
            whole = list(FrameStream().feed(frame.data)) == [frame]
        except Garbled:
            whole = False
        if not whole or frame.type in frames.BODIES:
            raise InputError("a message to send must be one whole Native frame of an application type")
        self._require_logon()
        self.write(frame.data)

    # The recovery gateway's link.

    def connected(self, link: int) -> None:
        if link == self._missed.link:
            self._missed.connected()
        super().connected(link)

    def received(self, link: int, data: bytes) -> None:
        if link == self._missed.link:
            self._guarded(lambda: self._missed.receive(data), self._missed.failed)
        super().received(link, data)

    def lost(self, link: int, reason: str) -> None:
        if link == self._missed.link:
            self._missed.failed(reason)
        super().lost(link, reason)

    def complete_to(self, partition: int) -> int:
        return self.durable.complete_to.get(partition, 0)

    def recovered(self, frame: Frame) -> None:
        self._deliver("recovered", frame)
        self._advance(*frame.stamp)

    def unknown_partition(self, partition: int) -> None:
        self.tell(Notice("recovery", f"the gateway knows no partition {partition}; take it out of `partitions`"))

    def partition_recovered(self, partition: int) -> None:
        self._release(partition)
        self._advance(partition, self._highest_live.get(partition, 0))
        if not self.recovering:
            self.problems.pop("recovery", None)
            self.tell(CaughtUp())

    # The real-time gateway's link.

    def logon_frame(self) -> bytes:
        password, new_password = self._passwords
        return frames.encode(frames.LOGON, self.settings.comp_id, password, new_password or "", PROTOCOL_VERSION)

    def _send_logon(self) -> None:
        self.write(self.logon_frame())

    def _send_logout(self, reason: str) -> None:
        self.write(frames.encode(frames.LOGOUT, reason))

    def _keep_alive(self, now_ns: int) -> None:
        if now_ns - self.heard_ns >= SILENT_INTERVALS * self.heartbeat_ns:
            self.drop(f"silent for {SILENT_INTERVALS} heartbeat intervals")
            return
        if now_ns - self.sent_ns >= self.heartbeat_ns:
            self.write(frames.encode(frames.HEARTBEAT))
        if now_ns >= self._hold_until_ns:
            self._release()
        self._missed.tick(now_ns)

    def _receive(self, data: bytes) -> None:
        for frame in self._stream.feed(data):
            self.heard_ns = self.clock.monotonic_ns()
            if self.phase is Phase.LOGGING_ON:
                self._answer_to_logon(frame)
            elif frame.type not in frames.BODIES:
                self._live(frame)
            elif frame.type == frames.REJECT:
                frame.number()  # A short one is garbled, and must not reach the caller.
                self.journal("rejected", frame.data)
            elif frame.type == frames.SYSTEM_STATUS:
                self._system_status(frame.number(0), frame.number(1))
            elif frame.type == frames.LOGOUT:
                self.drop(f"logged out by the gateway ({frame.text()})")
            if self.phase is Phase.WAITING:
                return

    def _answer_to_logon(self, frame: Frame) -> None:
        if frame.type == frames.LOGON_REPLY and frame.number() == 0:
            self._accepted(days_left=frame.text(1))
        elif frame.type in (frames.LOGON_REPLY, frames.REJECT, frames.LOGOUT):
            cause = frame.text() if frame.type == frames.LOGOUT else f"code {frame.number()}"
            self.problem("refused", f"logon refused: {cause}")
            self.drop(f"logon refused: {cause}")
        elif frame.type != frames.HEARTBEAT:
            self.drop("answered the logon with something other than a Logon Reply")

    def _accepted(self, days_left: str) -> None:
        self._logged_on()
        if days_left.isdecimal() and int(days_left) <= PASSWORD_WARNING_DAYS:
            self.problem("password", f"the password expires in {int(days_left)} days")
        now_ns = self.clock.monotonic_ns()
        partitions = sorted({*self.settings.partitions, *self.durable.complete_to})
        self._missed = MissedMessages(self, self.settings.recovery[self.gateway], partitions)
        self._hold_until_ns = now_ns + int(self.settings.hold_seconds * SECOND_NS)
        self._missed.tick(now_ns)

    def _system_status(self, partition: int, status: int) -> None:
        self.tell(Notice("recovery", f"partition {partition}: {_STATUSES.get(status, f'status {status}')}"))
        if status == frames.RECOVERY_RESUMED:
            self._missed.resume()

    def _live(self, frame: Frame) -> None:
        partition, sequence = frame.stamp
        pending = self._missed.pending
        if sequence > 0 and partition not in self.durable.complete_to and partition not in self.settings.partitions:
            self.durable.complete_to[partition] = 0
            pending.append(partition)  # Unlisted, so never asked for: it may have earlier messages.
        if sequence <= 0 or partition not in pending:
            self._deliver("report", frame)
            self._advance(partition, sequence)
            return
        # Held back for a moment, so that a fill does not reach the caller ahead of the acknowledgement it missed.
        self._highest_live[partition] = max(sequence, self._highest_live.get(partition, 0))
        self._held.append(frame)
        if len(self._held) >= MAX_HELD_FRAMES or self.heard_ns >= self._hold_until_ns:
            self._release()

    def _release(self, partition: int | None = None) -> None:
        held, self._held = self._held, []
        for frame in held:
            if partition in (None, frame.stamp[0]):
                self._deliver("report", frame)
            else:
                self._held.append(frame)

    def _advance(self, partition: int, sequence: int) -> None:
        if sequence > self.complete_to(partition):
            self.durable.complete_to[partition] = sequence

    def _deliver(self, kind: Kind, frame: Frame) -> None:
        partition, sequence = frame.stamp
        key = b"%d:%d" % (partition, sequence) if sequence > 0 else None
        if key and self.store.seen(key) is not None:
            self.counters["duplicates"] += 1
        else:
            self.journal(kind, frame.data, key)
