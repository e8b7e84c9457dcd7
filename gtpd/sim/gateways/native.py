"""A Native gateway and its twin at the secondary site, each with its own recovery gateway.

Only the session layer has published layouts. The body of a report here is the simulator's own, after the
partition and sequence: the text `report N`, or the body of the order that it answers.
"""

import socket

from gtpd.gateways.native import frames
from gtpd.gateways.native.frames import Frame, FrameStream
from gtpd.sim.gateways.exchange import Exchange, Peer

REPORT = "8"


class _NativePeer(Peer):
    def __init__(self, connection: socket.socket, gateway: str) -> None:
        super().__init__(connection, gateway)
        self.stream = FrameStream()


class NativeExchange(Exchange[_NativePeer]):
    """Spreads reports over the partitions, with sequence numbers that rise unevenly.

    A request for missed messages brings at most `message_limit`. Partitions in `unavailable` cannot be recovered.
    """

    def __init__(self, comp_id: str = "MEMBER", password: str = "simulated", partitions: tuple[int, ...] = (1, 2, 3)):
        super().__init__(("primary", "primary_recovery", "secondary", "secondary_recovery"), _NativePeer)
        self.comp_id, self.password, self.partitions = comp_id, password, partitions
        self.message_limit = 2000
        self.request_limit = 1000
        self.unavailable: set[int] = set()
        self.orders: list[Frame] = []
        self.reports: list[Frame] = []

    def publish(self, count: int = 1, body: bytes = b"") -> None:
        with self.lock:
            for _ in range(count):
                number = len(self.reports) + 1
                stamp = frames.STAMP.pack(self.partitions[number % len(self.partitions)], 7 * number + number % 5)
                self.reports.append(Frame.of(REPORT, stamp + (body or b"report %d" % number)))
                self.inject(self.reports[-1].data)

    def _heartbeat(self, peer: _NativePeer) -> None:
        peer.send(frames.encode(frames.HEARTBEAT))

    def _receive(self, peer: _NativePeer, data: bytes) -> None:
        for frame in peer.stream.feed(data):
            if not peer.logged_on:
                self._log_on(peer, frame)
            elif frame.type == frames.LOGOUT:
                peer.send(frames.encode(frames.LOGOUT, "User logout received"))
                peer.close()
            elif frame.type == frames.MISSED_REQUEST and peer.gateway.endswith("_recovery"):
                peer.send(b"".join(self._missed(frame.number(0), frame.number(1))))
            elif frame.type not in frames.BODIES and peer is self.member:
                self.orders.append(frame)
                self.publish(body=frame.body[: frames.MAX_LENGTH - 1 - frames.STAMP.size])
            if peer.closed:
                return

    def _log_on(self, peer: _NativePeer, logon: Frame) -> None:
        site, _, recovery = peer.gateway.partition("_")
        member = self.member
        known = logon.type == frames.LOGON and (logon.text(0), logon.text(1)) == (self.comp_id, self.password)
        if not known or (recovery and (member is None or member.gateway != site)):
            peer.close()
            return
        if member and not recovery:
            member.cut()
        self.password = logon.text(2) or self.password
        self.logons.append(peer.gateway)
        peer.logged_on = True
        peer.send(frames.encode(frames.LOGON_REPLY, 0, "30"))

    def _missed(self, partition: int, after: int) -> list[bytes]:
        self.request_limit -= 1
        if self.request_limit < 0:
            return [frames.encode(frames.MISSED_ACK, frames.LIMIT_REACHED)]
        if partition not in self.partitions:
            return [frames.encode(frames.MISSED_ACK, frames.BAD_PARTITION)]
        if partition in self.unavailable:
            return [frames.encode(frames.MISSED_ACK, frames.UNAVAILABLE)]
        missed = [report.data for report in self.reports if report.stamp[0] == partition and report.stamp[1] > after]
        outcome = frames.LIMIT_REACHED if len(missed) > self.message_limit else frames.COMPLETE
        accepted = frames.encode(frames.MISSED_ACK, frames.ACCEPTED)
        return [accepted, *missed[: self.message_limit], frames.encode(frames.MISSED_REPORT, outcome)]
