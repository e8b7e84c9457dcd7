"""A FIX gateway with its alternate and its secondary site."""

import socket
import time
from dataclasses import dataclass, field

from gtpd.gateways.fix import tags
from gtpd.gateways.fix.frames import FrameStream, Message, Pairs, encode, timestamp
from gtpd.gateways.fix.outbound import answer_resend
from gtpd.gateways.route import site_of
from gtpd.sim.gateways.exchange import Exchange, Peer

ALTERNATE_JUMP = 5000
RESENT_AT_ALTERNATE = 20

Body = tuple[bytes, Pairs]


@dataclass
class _Site:
    next_in: int = 1
    next_out: int = 1
    log: dict[int, bytes] = field(default_factory=dict)


class _FixPeer(Peer):
    def __init__(self, connection: socket.socket, gateway: str) -> None:
        super().__init__(connection, gateway)
        self.stream = FrameStream()
        self.asked_through = 0


class FixExchange(Exchange[_FixPeer]):
    """Serves execution reports, or trade capture reports if `kind` is post-trade, and acknowledges orders.

    A logon on the other gateway of the primary site jumps the sequence by 5,000, and the last reports come only as
    PossResend. A logon at the other site brings the whole day again as PossResend.

    Set `available` false to answer orders with "application not available", `refusal` to a SessionStatus to refuse
    logons, and `deaf` to a number of application messages to lose on their way in.
    """

    def __init__(self, comp_id: str = "MEMBER", password: str = "simulated", kind: str = "drop-copy") -> None:
        super().__init__(("primary", "alternate", "secondary"), _FixPeer)
        self.comp_id, self.password, self.kind = comp_id, password, kind
        self.available = True
        self.refusal = 0
        self.deaf = 0
        self.orders: list[Message] = []
        self.reports: list[Body] = []
        self._sites = {"primary": _Site(), "secondary": _Site()}
        self._gateway = "primary"

    @property
    def _site(self) -> _Site:
        return self._sites[site_of(self._gateway)]

    def publish(self, count: int = 1, order: bytes = b"") -> None:
        with self.lock:
            self.inject(b"".join(self.prepare(count, order)))

    def prepare(self, count: int, order: bytes = b"") -> list[bytes]:
        """Makes and numbers reports without sending them, which leaves a gap. Report n has ExecID En."""
        with self.lock:
            first = len(self.reports)
            self.reports += [self._report(number + 1, order) for number in range(first, first + count)]
            return [self._number(*report) for report in self.reports[first:]]

    def _report(self, number: int, order: bytes) -> Body:
        ids = ((tags.APPL_ID, 1), (tags.CL_ORD_ID, order or f"C{number}"), (tags.EXEC_ID, f"E{number}"))
        trade = ((48, 1000 + number % 50), (22, 8), (54, 1 + number % 2), (32, 100), (31, "14.25"), (150, "F"))
        rest = ((453, 1), (448, self.comp_id), (447, "D"), (452, 76), (60, timestamp(time.time_ns())))
        if self.kind == "post-trade":
            return tags.TRADE_CAPTURE_REPORT, (*ids, (tags.APPL_SEQ_NUM, number), (571, f"T{number}"), *trade, *rest)
        return b"8", (*ids, (37, f"O{number}"), (39, 2), (38, 100), (14, 100), (151, 0), *trade, *rest)

    def _frame(self, sequence: int, kind: bytes, body: Pairs) -> bytes:
        return encode(kind, "FGW", self.comp_id, sequence, time.time_ns(), body)

    def _number(self, kind: bytes, body: Pairs = ()) -> bytes:
        site = self._site
        frame = self._frame(site.next_out, kind, body)
        if kind not in tags.ADMINISTRATIVE:
            site.log[site.next_out] = frame
        site.next_out += 1
        return frame

    def _heartbeat(self, peer: _FixPeer) -> None:
        peer.send(self._number(tags.HEARTBEAT))

    def _receive(self, peer: _FixPeer, data: bytes) -> None:
        for message in map(Message, peer.stream.feed(data)):
            if not peer.logged_on:
                self._log_on(peer, message)
            elif self.deaf and message.type not in tags.ADMINISTRATIVE:
                self.deaf -= 1
            else:
                self._in_session(peer, message)
            if peer.closed:
                return

    def _log_on(self, peer: _FixPeer, logon: Message) -> None:
        claim = (logon.type, logon.fields.get(tags.SENDER_COMP_ID), logon.fields.get(tags.PASSWORD))
        site = self._sites[site_of(peer.gateway)]
        if claim != (tags.LOGON, self.comp_id.encode(), self.password.encode()):
            peer.close()
        elif self.refusal:
            self._refuse(peer, self.refusal, "Logon refused")
        elif logon.sequence < site.next_in:
            site.next_out += 1
            text = f"MsgSeqNum too low, expecting {site.next_in} but received {logon.sequence}"
            self._refuse(peer, tags.SESSION_FAILURE, text)
        else:
            if member := self.member:
                member.cut()
            self._move_to(peer.gateway)
            self.logons.append(peer.gateway)
            self.password = logon.fields.get(tags.NEW_PASSWORD, self.password.encode()).decode()
            peer.logged_on, peer.heartbeat_seconds = True, logon.optional_number(tags.HEART_BT_INT) or 30
            reply = ((tags.ENCRYPT_METHOD, 0), (tags.HEART_BT_INT, int(peer.heartbeat_seconds)))
            peer.send(self._number(tags.LOGON, (*reply, (tags.SESSION_STATUS, 0), (tags.DEFAULT_APPL_VER_ID, 9))))
            self._in_session(peer, logon)

    def _refuse(self, peer: _FixPeer, status: int, text: str) -> None:
        peer.send(self._frame(1, tags.LOGOUT, ((tags.SESSION_STATUS, status), (tags.TEXT, text))))
        peer.close()

    def _move_to(self, gateway: str) -> None:
        previous, self._gateway = self._gateway, gateway
        if gateway == previous:
            return
        again = self.reports
        if site_of(gateway) == site_of(previous):
            again = again[-RESENT_AT_ALTERNATE:]
            reports = [sequence for sequence, frame in self._site.log.items() if b"\x0135=j\x01" not in frame]
            for sequence in reports[-RESENT_AT_ALTERNATE:]:
                del self._site.log[sequence]
            self._site.next_out += ALTERNATE_JUMP
        for kind, body in again:
            self._number(kind, ((tags.POSS_RESEND, tags.YES), *body))

    def _in_session(self, peer: _FixPeer, message: Message) -> None:
        site = self._site
        if message.type == tags.RESEND_REQUEST:
            self._resend(peer, message.optional_number(tags.BEGIN_SEQ_NO) or 1)
        elif message.type == tags.TEST_REQUEST:
            peer.send(self._number(tags.HEARTBEAT, [(tags.TEST_REQ_ID, message.fields.get(tags.TEST_REQ_ID, b"?"))]))
        elif message.type == tags.LOGOUT:
            peer.send(self._number(tags.LOGOUT))
            peer.close()
        if message.sequence == site.next_in:
            site.next_in = message.optional_number(tags.NEW_SEQ_NO) or site.next_in + 1
            if message.type not in tags.ADMINISTRATIVE:
                self._order(peer, message)
        elif message.sequence > site.next_in > peer.asked_through and not peer.closed:
            peer.asked_through = message.sequence
            peer.send(self._number(tags.RESEND_REQUEST, ((tags.BEGIN_SEQ_NO, site.next_in), (tags.END_SEQ_NO, 0))))

    def _resend(self, peer: _FixPeer, first: int) -> None:
        site = self._site
        messages = [Message(frame) for sequence, frame in site.log.items() if sequence >= first]
        answer = answer_resend(first, site.next_out - 1, messages, timestamp(time.time_ns()))
        peer.send(b"".join(self._frame(*again) for again in answer))

    def _order(self, peer: _FixPeer, order: Message) -> None:
        if self.available:
            self.orders.append(order)
            self.publish(order=order.fields.get(tags.CL_ORD_ID, b""))
            return
        refers = ((tags.REF_SEQ_NUM, order.sequence), (tags.REF_MSG_TYPE, order.type))
        reason = (
            (tags.BUSINESS_REJECT_REASON, tags.APPLICATION_NOT_AVAILABLE),
            (tags.TEXT, "Application not available"),
        )
        peer.send(self._number(tags.BUSINESS_REJECT, (*refers, *reason)))
