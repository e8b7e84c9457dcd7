"""Gives the scheduler its sockets and its clock."""

import time
from collections.abc import Iterable

import zmq

from gtpd.config import ChannelConfig
from gtpd.recovery.connection import Connection, LostError
from gtpd.recovery.messages import MAX_CHUNK_BYTES
from gtpd.recovery.quota import Quotas
from gtpd.recovery.scheduler import Scheduler
from gtpd.recovery.session import Session
from gtpd.recovery.workers import Workers

# Leaves room for the unfinished unit of the last read, so that one read makes one chunk.
READ_BYTES = MAX_CHUNK_BYTES - 0xFFFF


class Service:
    def __init__(
        self,
        context: "zmq.Context[zmq.Socket[bytes]]",
        endpoint: str,
        channels: Iterable[ChannelConfig],
        quotas: Quotas,
    ) -> None:
        self.scheduler = Scheduler(channels, quotas, time.monotonic_ns())
        self._workers = Workers(context, endpoint, self.scheduler.forget)
        self._connections: dict[Session, Connection] = {}

    def wait(self, *others: "zmq.Socket[bytes]") -> None:
        """Sleeps until there may be something to do, here or on `others`."""
        poller = zmq.Poller()
        for socket in (self._workers.socket, *others):
            poller.register(socket, zmq.POLLIN)
        behind = self._workers.behind
        sessions = self.scheduler.sessions
        for session, connection in self._connections.items():
            reading = 0 if sessions[session] in behind and session.answering else zmq.POLLIN
            poller.register(connection.fileno(), reading | (zmq.POLLOUT if connection.wants_write else 0))
        now_ns = time.monotonic_ns()
        due_ms = max(0, -((now_ns - self.scheduler.next_ns(now_ns)) // 1_000_000))
        # A ROUTER socket cannot be polled for room in one peer's queue.
        poller.poll(min(due_ms, 1) if behind else due_ms)

    def work(self) -> None:
        now_ns = time.monotonic_ns()
        for question in self._workers.questions(now_ns):
            self.scheduler.submit(question, now_ns)
        behind = self._workers.behind
        for session, channel in self.scheduler.sessions.items():
            self._exchange(session, channel in behind, now_ns)
        self.scheduler.step(now_ns)
        self._workers.deliver(self.scheduler.take_answers(), now_ns)
        for session in self.scheduler.sessions:
            self._attend(session)
        self._workers.deliver(self.scheduler.take_answers(), now_ns)

    def close(self) -> None:
        for session, connection in self._connections.items():
            session.abandon(time.monotonic_ns())
            connection.send(session.take_output())
            connection.close()
        self._workers.socket.close()

    def _exchange(self, session: Session, behind: bool, now_ns: int) -> None:
        connection = self._connections[session]
        try:
            if connection.establish():
                session.connected()
                if behind and session.answering:
                    session.hold(now_ns)
                elif data := connection.receive(READ_BYTES):
                    session.receive(data, now_ns)
        except LostError as error:
            session.lost(str(error), now_ns)

    def _attend(self, session: Session) -> None:
        """Opens the connection of a new session, sends what a session has to say, and hangs up a closed one."""
        connection = self._connections.get(session)
        if connection is not None:
            connection.send(session.take_output())
        elif not session.closed:
            try:
                self._connections[session] = Connection(session.address)
            except LostError as error:
                session.lost(str(error), time.monotonic_ns())
        if session.closed:
            if connection is not None:
                self._connections.pop(session).close()
            self.scheduler.hung_up(session, time.monotonic_ns())
