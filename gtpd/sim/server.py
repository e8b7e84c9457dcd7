"""Real sockets in front of the exchange's TCP services."""

import selectors
import socket
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from gtpd.errors import GtpdError
from gtpd.sim.exchange import Exchange
from gtpd.sim.services.session import Session

Address = tuple[str, int]
_SEND_BYTES = 1 << 20


class Door(NamedTuple):
    channel: str
    service: str
    gateway: str


@dataclass(eq=False)
class _Connection:
    socket: socket.socket
    session: Session
    unsent: memoryview


class GatewayServer:
    """Call `wait`, then `serve`, in a loop. A gateway that is out keeps its port and hangs up on each connection."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._selector = selectors.DefaultSelector()
        self._doors: dict[socket.socket, Door] = {}
        self._connections: list[_Connection] = []

    def listen(self, door: Door, address: Address) -> Address:
        try:
            listener = socket.create_server(address, backlog=64)
        except OSError as error:
            cause = f"cannot listen on {address[0]}:{address[1]}: {error.strerror}"
            raise GtpdError(f'channel "{door.channel}", {door.gateway} {door.service} gateway: {cause}') from None
        listener.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ)
        self._doors[listener] = door
        return address[0], listener.getsockname()[1]

    def wait(self, seconds: float) -> set[object]:
        return {key.fileobj for key, _ in self._selector.select(seconds)}

    def serve(self, ready: set[object], now_ns: int) -> None:
        # Oldest first, so that a member's disconnect is seen before its next login.
        for connection in list(self._connections):
            try:
                finished = (connection.socket in ready and not self._read(connection, now_ns)) or self._write(
                    connection, now_ns
                )
            except OSError:
                finished = True
            if finished:
                self._drop(connection, now_ns)
        for listener in ready.intersection(self._doors):
            assert isinstance(listener, socket.socket)
            self._accept(listener, now_ns)

    def close(self) -> None:
        for connection in list(self._connections):
            self._drop(connection, self._exchange.now_ns)
        for listener in self._doors:
            listener.close()
        self._selector.close()

    def _accept(self, listener: socket.socket, now_ns: int) -> None:
        try:
            accepted, (peer, _) = listener.accept()
        except OSError:
            return
        session = self._exchange.connect(*self._doors[listener], now_ns, peer)
        if session is None:
            accepted.close()
            return
        accepted.setblocking(False)
        accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(accepted, selectors.EVENT_READ)
        self._connections.append(_Connection(accepted, session, memoryview(b"")))

    @staticmethod
    def _read(connection: _Connection, now_ns: int) -> bool:
        """False once the member has closed."""
        try:
            data = connection.socket.recv(65536)
        except BlockingIOError:
            return True
        connection.session.receive(data, now_ns)
        return bool(data)

    def _write(self, connection: _Connection, now_ns: int) -> bool:
        """True once the server has said all and closed."""
        session, was_busy = connection.session, bool(connection.unsent)
        if was_busy:
            session.sending(now_ns)
        else:
            connection.unsent = memoryview(session.poll(now_ns))
        if connection.unsent:
            with suppress(BlockingIOError):
                connection.unsent = connection.unsent[connection.socket.send(connection.unsent[:_SEND_BYTES]) :]
        writing = selectors.EVENT_WRITE if connection.unsent else 0
        self._selector.modify(connection.socket, selectors.EVENT_READ | writing)
        return session.closed and not connection.unsent

    def _drop(self, connection: _Connection, now_ns: int) -> None:
        connection.session.disconnect(now_ns)
        self._selector.unregister(connection.socket)
        connection.socket.close()
        self._connections.remove(connection)
