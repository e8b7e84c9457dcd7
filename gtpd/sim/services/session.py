"""The server's side of one connection: what GTP, MITCH and GTP Lite sessions have in common."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from gtpd.sim.channel import Channel
from gtpd.sim.lines import split
from gtpd.sim.services.faults import Fault
from gtpd.sim.services.rules import LITE, SECONDARY, Ledger, Served
from gtpd.wire.units import FramingError, UnitStream, pack_unit, unpack_unit

ACCEPTED = "A"
_MAX_UNIT_BYTES = 8000


def pack_stream(group: str, first: int, messages: Sequence[bytes]) -> bytes:
    """Messages packed anew for TCP. A `first` of 0 leaves them unsequenced."""
    return b"".join(
        pack_unit(group, first and first + part.start, messages[part.start : part.stop])
        for part in split(messages, _MAX_UNIT_BYTES)
    )


class Session:
    """Give it the member's bytes with `receive`, take the server's with `poll`, and stop once it is `closed`."""

    def __init__(
        self, ledger: Ledger, channel: Channel, service: str, gateway: str, fault: Fault, peer: str, now_ns: int
    ) -> None:
        self.service = service
        self.gateway = gateway
        self.channel = channel
        self.closed = False
        self.comp_id = ""
        self._ledger = ledger
        self._feed = channel.feed
        self._fault = fault
        self._peer = peer
        self._now_ns = self._active_ns = now_ns
        self._group = channel.spec.group.lower() if gateway == SECONDARY else channel.spec.group
        self._stream = UnitStream()
        self._outbox: deque[tuple[int, bytes]] = deque()
        self._seat: tuple[str, str] | None = None
        self._closing = False
        self._stalled = fault.silent

    def receive(self, data: bytes, now_ns: int) -> None:
        self._now_ns = self._active_ns = now_ns
        try:
            for packed in self._stream.feed(data):
                if self.closed or self._stalled:
                    return
                unit = unpack_unit(self._feed.dialect, packed)
                if len(unit.messages) > 1 or unit.sequence:
                    raise FramingError("an administrative message must travel alone, under sequence number 0")
                for message in unit.messages:
                    self._handle(message)
        except FramingError as error:
            self._breach("protocol", str(error))
            self._closing = True

    def poll(self, now_ns: int) -> bytes:
        """The bytes that are due. If `closed` is then true, the server has closed after them."""
        self._now_ns = now_ns
        if self.closed:
            return b""
        self._work()
        parts = []
        while self._outbox and self._outbox[0][0] <= now_ns:
            parts.append(self._outbox.popleft()[1])
            self._active_ns = now_ns
        if (
            not (self._outbox or self._stalled or self._closing)
            and now_ns - self._active_ns > self._ledger.rules.idle_ns
        ):
            if self._seat:
                self._breach("idle", "logged in, then said nothing until the server hung up")
            self._closing = True
        if self._closing and not self._outbox:
            self.disconnect(now_ns)
        return b"".join(parts)

    def sending(self, now_ns: int) -> None:
        """The transport is still busy with earlier bytes, so the member is not idle."""
        self._active_ns = now_ns

    def disconnect(self, now_ns: int) -> None:
        """The connection has ended, from either side."""
        self.closed = True
        if self._seat:
            self._ledger.leave_seat(self._seat, now_ns)
            self._seat = None

    def _handle(self, message: bytes) -> None:
        raise NotImplementedError

    def _work(self) -> None:
        """Produce whatever does not wait for the member."""

    def _decode(self, message: bytes, *expected: str) -> tuple[str, dict[str, Any]]:
        name, fields = self._feed.dialect.decode(message)
        if name not in expected:
            raise FramingError(f"got {name} where {' or '.join(expected)} was due")
        if len(message) < self._feed.dialect.by_name[name].length:
            raise FramingError(f"{name} is cut short")
        return name, fields

    def _admin(self, name: str, **fields: int | str) -> bytes:
        return pack_unit(self._group, 0, [self._feed.dialect.encode(name, **fields)])

    def _send(self, data: bytes, delay_ns: int = 0) -> None:
        due_ns = max(self._now_ns, self._outbox[-1][0] if self._outbox else 0) + delay_ns
        self._outbox.append((due_ns, data))

    def _send_answer(self, data: bytes) -> None:
        """Send an answer, or as much of it as the scripted fault lets through."""
        fault = self._fault
        fraction = fault.cut_at if fault.cut_at is not None else fault.stall_at
        if fraction is not None:
            data = data[: int(len(data) * fraction)]
            self._closing, self._stalled = fault.cut_at is not None, fault.cut_at is None
        self._send(data, fault.delay_ns)

    def _breach(self, rule: str, detail: str) -> None:
        self._ledger.breach(rule, self.comp_id, self._now_ns, f"{self.channel.spec.name} {self.service}: {detail}")

    def _known_member(self, comp_id: str) -> bool:
        self.comp_id = comp_id
        addresses = self._ledger.rules.addresses
        known = comp_id == self.channel.spec.comp_id and (not addresses or self._peer in addresses)
        if not known:
            self._breach("credentials", f"unknown CompID or address {self._peer}")
        return known

    def _admit(self, seat: str) -> str:
        """The status of a known member's login. A CompID holds one session a seat."""
        ledger, account = self._ledger, (self.comp_id, self.service)
        if self.service != LITE and not ledger.spend(ledger.logins, ledger.rules.daily_logins, account, self._now_ns):
            return "b"
        if self._fault.login_status not in ("", ACCEPTED):
            return self._fault.login_status
        if self.gateway == SECONDARY and not ledger.primary_failed:
            self._breach("standby", "a login at the secondary gateway while the primary has not failed")
            return "c"
        if not ledger.take_seat((self.comp_id, seat), self._now_ns):
            return "d"
        self._seat = (self.comp_id, seat)
        return ACCEPTED

    def _answer_login(self, status: str, delay_ns: int = 0) -> None:
        self._send(self._admin("login_response", status=status), delay_ns)
        self._closing = status != ACCEPTED

    def _refusal(self, over_quota: str) -> str:
        """Count a request. The status that refuses it before it is looked at, or an empty string."""
        ledger = self._ledger
        if not ledger.spend(ledger.requests, ledger.rules.daily_requests, (self.comp_id, self.service), self._now_ns):
            return over_quota
        return self._fault.request_status

    def _in_cache(self, first: int, count: int) -> bool:
        journal = self._feed.journal
        oldest = max(journal.first_kept, journal.last - self._ledger.rules.replay_cache + 1)
        return count > 0 and oldest <= first and first + count - 1 <= journal.last

    def _log(self, kind: str, first: int, count: int, status: str) -> None:
        served = Served(self._now_ns, self.gateway, self.channel.spec.name, kind, first, count, status)
        self._ledger.served.append(served)
