"""The FIXT.1.1 initiator, without I/O."""

import re
from typing import Any, Final

import msgspec
import simplefix

from gtpd.gateways.core import Clock, Core, Durable, Phase
from gtpd.gateways.events import CaughtUp, Kind, Notice
from gtpd.gateways.fix import tags
from gtpd.gateways.fix.frames import FrameStream, Invalid, Message, Pairs, encode, timestamp
from gtpd.gateways.fix.gap import Gap
from gtpd.gateways.fix.identity import identity, is_retransmission
from gtpd.gateways.fix.outbound import ResendPolicy, answer_resend, application_body, split_by_policy
from gtpd.gateways.route import site_of
from gtpd.gateways.settings import FixSettings
from gtpd.gateways.store import Store
from gtpd.recovery.ladder import SECOND_NS
from gtpd.text import printable

MAX_PASSWORD_LENGTH: Final = 128
RESEND_PATIENCE_NS: Final = 10 * SECOND_NS
ACCOUNT_RETRY_NS: Final = 60 * SECOND_NS

_REFUSALS: Final = {
    tags.NEW_PASSWORD_REFUSED: "the new password was refused",
    tags.ACCOUNT_LOCKED: "the account is locked",
    tags.LOGINS_NOT_ALLOWED: "logins are not allowed now",
    tags.PASSWORD_EXPIRED: "the password has expired",
    tags.SESSION_FAILURE: "session failure",
}
_EXPECTED_NUMBER: Final = re.compile(rb"too low.{0,20}?expect(?:ing|ed)\D{1,3}([0-9]{1,9})\b", re.IGNORECASE)


class Numbers(msgspec.Struct):
    next_in: int = 1
    next_out: int = 1
    answered: int = 0
    """The highest outbound message that the caller has been told the gateway asked for."""


class FixDurable(Durable):
    """Each site has its own numbers, so a failed try at the secondary site costs nothing at the primary."""

    sites: dict[str, Numbers] = {}  # noqa: RUF012 (msgspec copies it)


def store_owner(settings: FixSettings) -> str:
    return f"FIX {settings.comp_id} to {settings.target_comp_id}"


class FixCore(Core[FixDurable]):
    def __init__(self, settings: FixSettings, store: Store, clock: Clock, resend: ResendPolicy | None = None) -> None:
        super().__init__(settings, store, clock, FixDurable, MAX_PASSWORD_LENGTH)
        self.settings = settings
        self._resend_policy = resend
        self._comp_ids = (settings.target_comp_id.encode(), settings.comp_id.encode())
        self._heartbeat_ns = settings.heartbeat_seconds * SECOND_NS
        self._forget_connection()

    def _forget_connection(self) -> None:
        self._stream = FrameStream()
        self._gap = Gap(RESEND_PATIENCE_NS)
        self._tested_ns: int | None = None
        self._caught_up = False

    @property
    def numbers(self) -> Numbers:
        site = site_of(self.gateway)
        if site not in self.durable.sites:
            self.durable.sites[site] = Numbers()
        return self.durable.sites[site]

    @property
    def recovering(self) -> bool:
        return self._gap.is_open(self.numbers.next_in)

    def status(self) -> dict[str, Any]:
        numbers = self.durable.sites.get(site_of(self.gateway), Numbers())
        return super().status() | {"next_in": numbers.next_in, "next_out": numbers.next_out}

    # Sending.

    def send(self, message: simplefix.FixMessage) -> int:
        """Queues an application message and returns its sequence number."""
        kind, body = application_body(message)
        self._require_logon()
        sequence = self.numbers.next_out
        self.store.keep_sent(site_of(self.gateway), sequence, self._send(kind, body))
        return sequence

    def _send(self, kind: bytes, body: Pairs = ()) -> bytes:
        self.numbers.next_out += 1
        return self._send_as(self.numbers.next_out - 1, kind, body)

    def _send_as(self, sequence: int, kind: bytes, body: Pairs) -> bytes:
        data = encode(kind, self.settings.comp_id, self.settings.target_comp_id, sequence, self.clock.time_ns(), body)
        self.write(data)
        return data

    def _send_logon(self) -> None:
        password, new_password = self._passwords
        fields: Pairs = (
            (tags.ENCRYPT_METHOD, 0),
            (tags.HEART_BT_INT, self.settings.heartbeat_seconds),
            (tags.PASSWORD, password),
            *([(tags.NEW_PASSWORD, new_password)] if new_password else []),
            (tags.DEFAULT_APPL_VER_ID, tags.FIX_50_SP2),
        )
        self._send(tags.LOGON, fields)

    def _send_logout(self, reason: str) -> None:
        self._send(tags.LOGOUT, [(tags.TEXT, reason)])

    def _abort(self, reason: str) -> None:
        self._send_logout(reason)
        self.tell(Notice("protocol", reason))
        self.drop(reason)

    def _reject(self, message: Message, fault: Invalid) -> None:
        self.counters["rejects"] += 1
        self.tell(Notice("protocol", f"rejected message {message.sequence} from the gateway: {fault}"))
        fields: Pairs = (
            (tags.REF_SEQ_NUM, message.sequence),
            *([(tags.REF_TAG_ID, fault.tag)] if fault.tag else []),
            (tags.REF_MSG_TYPE, message.type[:8]),
            (tags.SESSION_REJECT_REASON, fault.reason),
            (tags.TEXT, str(fault)),
        )
        self._send(tags.REJECT, fields)

    def _keep_alive(self, now_ns: int) -> None:
        if self._tested_ns is not None and now_ns - self._tested_ns >= self._heartbeat_ns:
            self._send_logout("Test Request not answered")
            self.drop("silent, and did not answer a Test Request")
            return
        if self._tested_ns is None and now_ns - self.heard_ns >= self._heartbeat_ns * 6 // 5:
            self._tested_ns = now_ns
            self._send(tags.TEST_REQUEST, [(tags.TEST_REQ_ID, timestamp(self.clock.time_ns()))])
        if now_ns - self.sent_ns >= self._heartbeat_ns:
            self._send(tags.HEARTBEAT)
        self._mind_gap()

    def _mind_gap(self) -> None:
        expected = self.numbers.next_in
        if self._gap.should_ask(expected, self.clock.monotonic_ns()):
            if self._gap.hopeless:
                self._abort(f"Resend Request from {expected} not answered")
                return
            self.counters["gaps"] += 1
            self._send(tags.RESEND_REQUEST, [(tags.BEGIN_SEQ_NO, expected), (tags.END_SEQ_NO, 0)])
        if not self._caught_up and not self.recovering:
            self.tell(CaughtUp())
        self._caught_up = not self.recovering

    # Receiving.

    def _receive(self, data: bytes) -> None:
        for frame in self._stream.feed(data):
            message = Message(frame)
            self.heard_ns, self._tested_ns = self.clock.monotonic_ns(), None
            if self.phase is Phase.LOGGING_ON:
                self._answer_to_logon(message)
            else:
                self._arrived(message)
            if self.phase is Phase.WAITING:
                return
        if self.phase is Phase.LOGGED_ON:
            self._mind_gap()

    def _is_for_us(self, message: Message) -> bool:
        return (message.fields.get(tags.SENDER_COMP_ID), message.fields.get(tags.TARGET_COMP_ID)) == self._comp_ids

    def _answer_to_logon(self, message: Message) -> None:
        if message.type == tags.LOGOUT:
            self._refused(message)
        elif message.type != tags.LOGON or message.fault or not self._is_for_us(message):
            self.drop("answered the logon with something other than a Logon for this CompID")
        else:
            self._accepted(message)

    def _accepted(self, logon: Message) -> None:
        numbers, status = self.numbers, logon.optional_number(tags.SESSION_STATUS)
        self._logged_on(password_changed=status != tags.NEW_PASSWORD_REFUSED)
        if status == tags.PASSWORD_EXPIRING:
            self.problem("password", "the password is about to expire")
        elif status == tags.NEW_PASSWORD_REFUSED:
            self.problem("password", _REFUSALS[status])
        if logon.sequence < numbers.next_in:
            # Going back cannot lose a report, and any that comes twice is flagged by its identity.
            self.tell(Notice("protocol", f"the gateway went back from {numbers.next_in} to {logon.sequence} at logon"))
            numbers.next_in = 1
        self._in_turn(logon)

    def _refused(self, logout: Message) -> None:
        """The Logout's own number never counts. If it did advance the gateway's, the next logon shows a gap."""
        status = logout.optional_number(tags.SESSION_STATUS) or 0
        expected = _EXPECTED_NUMBER.search(logout.fields.get(tags.TEXT, b""))
        if expected and int(expected[1]) >= self.numbers.next_out:
            self.numbers.next_out = int(expected[1])
        elif status in _REFUSALS and status != tags.SESSION_FAILURE:
            self.numbers.next_out -= 1
        if status in (tags.NEW_PASSWORD_REFUSED, tags.ACCOUNT_LOCKED, tags.PASSWORD_EXPIRED):
            self.route.wait_until(self.clock.monotonic_ns() + ACCOUNT_RETRY_NS)
        reason = f"logon refused: {_REFUSALS.get(status, 'no reason given')}{_text_of(logout)}"
        self.problem("refused", reason)
        self.drop(reason)

    def _arrived(self, message: Message) -> None:
        expected = self.numbers.next_in
        if not self._is_for_us(message):
            self._reject(message, Invalid(tags.COMP_ID_PROBLEM, "CompID problem"))
            self._abort("CompID problem")
        elif message.type == tags.SEQUENCE_RESET and not message.flag(tags.GAP_FILL):
            self._apply(message)
            self._release()
        elif message.type == tags.LOGON and message.flag(tags.RESET_SEQ_NUM):
            self._abort("Logon in an established session")
        elif message.sequence >= expected:
            self._in_turn(message)
        elif message.type == tags.SEQUENCE_RESET and (message.optional_number(tags.NEW_SEQ_NO) or 0) > expected:
            self._apply(message)  # A gap fill that starts among messages which were held.
            self._release()
        elif message.flag(tags.POSS_DUP):
            self.counters["duplicates"] += message.type not in tags.ADMINISTRATIVE
        else:
            self._abort(f"MsgSeqNum too low, expecting {expected} but received {message.sequence}")

    def _in_turn(self, message: Message) -> None:
        if message.sequence == self.numbers.next_in:
            self.numbers.next_in += 1
            self._apply(message)
            self._release()
            return
        self._gap.hold(message)
        if message.type in _URGENT:
            self._apply(message)

    def _release(self) -> None:
        while message := self._gap.take(self.numbers.next_in):
            self.numbers.next_in += 1
            if message.type not in _URGENT:
                self._apply(message)

    def _apply(self, message: Message) -> None:
        try:
            if message.fault:
                raise message.fault
            if message.type not in tags.ADMINISTRATIVE or message.type == tags.REJECT:
                self._deliver(message)
            elif message.type == tags.TEST_REQUEST:
                self._send(tags.HEARTBEAT, [(tags.TEST_REQ_ID, message.required(tags.TEST_REQ_ID))])
            elif message.type == tags.RESEND_REQUEST:
                self._resend(message.number(tags.BEGIN_SEQ_NO), message.number(tags.END_SEQ_NO))
            elif message.type == tags.SEQUENCE_RESET:
                self._skip_to(message.number(tags.NEW_SEQ_NO))
            elif message.type == tags.LOGOUT:
                if self.phase is Phase.LOGGED_ON:
                    self._send(tags.LOGOUT)
                self.drop(f"logged out by the gateway{_text_of(message)}")
        except Invalid as fault:
            self._reject(message, fault)

    def _skip_to(self, sequence: int) -> None:
        if sequence < self.numbers.next_in:
            raise Invalid(tags.VALUE_INCORRECT, "Attempt to lower the sequence number", tags.NEW_SEQ_NO)
        for message in self._gap.take_below(sequence):
            if message.type not in tags.ADMINISTRATIVE or message.type == tags.REJECT:
                self._apply(message)
        self.numbers.next_in = sequence

    def _deliver(self, message: Message) -> None:
        key = identity(message)
        earlier = self.store.seen(key) if key else None
        resent = message.flag(tags.POSS_RESEND)
        if earlier is not None and (resent or is_retransmission(message, earlier)):
            self.counters["duplicates"] += 1
            return
        kind: Kind = "report"
        request = None
        if message.type in (tags.REJECT, tags.BUSINESS_REJECT):
            unavailable = message.fields.get(tags.BUSINESS_REJECT_REASON) == tags.APPLICATION_NOT_AVAILABLE
            kind = "not_accepted" if unavailable else "rejected"
            sequence = message.optional_number(tags.REF_SEQ_NUM) or 0
            request = self.store.sent(site_of(self.gateway), sequence, sequence).get(sequence)
        self.journal(kind, message.data, key, request, repeat=earlier is not None or (resent and key is None))

    def _resend(self, first: int, last: int) -> None:
        numbers = self.numbers
        last = min(last or numbers.next_out, numbers.next_out - 1)
        if not 0 < first <= last:
            raise Invalid(tags.VALUE_INCORRECT, "No such messages", tags.BEGIN_SEQ_NO)
        allowed, withheld = split_by_policy(self.store.sent(site_of(self.gateway), first, last), self._resend_policy)
        for again in answer_resend(first, last, allowed, timestamp(self.clock.time_ns())):
            self._send_as(*again)
        for message in withheld:
            self.journal("unconfirmed", message.data, repeat=message.sequence <= numbers.answered)
        numbers.answered = max(numbers.answered, last)


# Acted on even ahead of a gap: if both sides waited for their own resend first, neither would get it.
_URGENT: Final = (tags.RESEND_REQUEST, tags.TEST_REQUEST, tags.LOGOUT)


def _text_of(message: Message) -> str:
    text = message.fields.get(tags.TEXT)
    return f" ({printable(text[:200].decode('latin-1'))})" if text else ""
