"""What both simulated exchanges share: listeners on loopback that can be failed, and the failover script."""

import select
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from queue import SimpleQueue
from typing import Generic, Self, TypeVar

from gtpd.gateways.errors import Garbled

POLL_SECONDS = 0.1


class Peer:
    """One connection. It has its own writer, so that a client that stops reading never blocks the exchange."""

    def __init__(self, connection: socket.socket, gateway: str) -> None:
        self.connection = connection
        self.gateway = gateway
        self.logged_on = False
        self.closed = False
        self.heartbeat_seconds = 3.0
        self.sent_at = time.monotonic()
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        self.writer = threading.Thread(target=self._write, daemon=True)
        self.writer.start()

    def send(self, data: bytes) -> None:
        self.sent_at = time.monotonic()
        self._outbox.put(data)

    def close(self) -> None:
        """Hangs up after what has been sent."""
        self.closed = True
        self._outbox.put(None)

    def cut(self) -> None:
        """Hangs up at once, as a gateway that dies does."""
        self.close()
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)

    def _write(self) -> None:
        with suppress(OSError):
            while (data := self._outbox.get()) is not None:
                self.connection.sendall(data)
        self.cut()


P = TypeVar("P", bound=Peer)


class Exchange(ABC, Generic[P]):
    """One member's gateways, on ephemeral ports. Its methods may be called from any thread."""

    def __init__(self, gateways: Iterable[str], peer_type: type[P]) -> None:
        self.lock = threading.RLock()
        self.logons: list[str] = []
        self.attempts: list[str] = []
        self._peer_type = peer_type
        self._peers: list[P] = []
        self._failed: dict[str, bool] = {}
        self._listeners = {socket.create_server(("127.0.0.1", 0)): gateway for gateway in gateways}
        self.addresses = {name: f"127.0.0.1:{each.getsockname()[1]}" for each, name in self._listeners.items()}
        self._closing = False
        self._acceptor = threading.Thread(target=self._accept, daemon=True)

    @abstractmethod
    def publish(self, count: int = 1) -> None:
        """Makes reports, and sends them if the member is logged on."""

    @abstractmethod
    def _receive(self, peer: P, data: bytes) -> None: ...

    @abstractmethod
    def _heartbeat(self, peer: P) -> None: ...

    def __enter__(self) -> Self:
        self._acceptor.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        for listener in self._listeners:
            listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        for listener in self._listeners:
            listener.close()
        self.disconnect()

    @property
    def member(self) -> P | None:
        """The member's real-time connection, when it is logged on."""
        with self.lock:
            peers = (peer for peer in self._peers if peer.logged_on and not peer.closed)
            return next((peer for peer in peers if not peer.gateway.endswith("_recovery")), None)

    def fail(self, *gateways: str, silent: bool = False) -> None:
        """Cuts these gateways' connections. They then hang up on callers or, if `silent`, never answer them."""
        with self.lock:
            self._failed |= dict.fromkeys(gateways, silent)
            for peer in self._peers:
                if peer.gateway in gateways:
                    peer.cut()

    def restore(self, *gateways: str) -> None:
        with self.lock:
            self._failed = {name: silent for name, silent in self._failed.items() if name not in gateways}

    def disconnect(self) -> None:
        with self.lock:
            for peer in self._peers:
                peer.cut()

    def inject(self, data: bytes) -> None:
        """Sends the member raw bytes."""
        if member := self.member:
            member.send(data)

    def play(self, total: int, failures: Mapping[int, str], per_second: float = 1000) -> None:
        """Publishes `total` reports, and fails gateway `failures[n]` after the nth, once the member is on it."""
        started = time.monotonic()
        for number in range(1, total + 1):
            time.sleep(max(0, started + number / per_second - time.monotonic()))
            if self._closing:
                return
            self.publish()
            if number in failures:
                while not self._closing and getattr(self.member, "gateway", None) != failures[number]:
                    time.sleep(0.005)
                self.fail(failures[number])
                started = time.monotonic() - number / per_second

    def _accept(self) -> None:
        while not self._closing:
            for listener in select.select(list(self._listeners), [], [])[0]:
                with suppress(OSError):
                    self._admit(listener.accept()[0], self._listeners[listener])

    def _admit(self, connection: socket.socket, gateway: str) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer = self._peer_type(connection, gateway)
        with self.lock:
            self.attempts.append(gateway)
            self._peers.append(peer)
            if self._failed.get(gateway) is False:
                peer.cut()
        threading.Thread(target=self._serve, args=(peer,), daemon=True).start()

    def _serve(self, peer: P) -> None:
        poller = select.poll()
        poller.register(peer.connection, select.POLLIN)
        with suppress(OSError, Garbled):
            while not peer.closed:
                data = peer.connection.recv(65536) if poller.poll(POLL_SECONDS * 1000) else None
                if data == b"":
                    break
                with self.lock:
                    if data and peer.gateway not in self._failed and not peer.closed:
                        self._receive(peer, data)
                    if peer.logged_on and not peer.closed and time.monotonic() - peer.sent_at >= peer.heartbeat_seconds:
                        self._heartbeat(peer)
        peer.close()
        peer.writer.join()
        with self.lock:
            self._peers.remove(peer)
            peer.connection.close()
