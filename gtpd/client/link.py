"""A subscriber's two sockets: the publisher's stream, and its snapshot service."""

import os
from pathlib import Path
from typing import Any

import orjson
import zmq

from gtpd.client.requests import exchange
from gtpd.client.source import Unanswered
from gtpd.errors import InputError

QUEUE_FRAMES = 1024


class Link:
    def __init__(
        self,
        events: str,
        snapshots: str,
        server_key: str | None,
        secret_key_file: str | os.PathLike[str] | None,
        timeout: float,
    ) -> None:
        self.events, self.snapshots, self.timeout = events, snapshots, timeout
        self._keys = _curve_keys(server_key, secret_key_file)
        self._service: zmq.Socket[bytes] | None = None
        self.stream = self._connect(zmq.SUB, events)

    def _connect(self, kind: int, address: str) -> "zmq.Socket[bytes]":
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
        socket.linger, socket.rcvhwm, socket.ipv6 = 0, QUEUE_FRAMES, "[" in address
        # Without these, a connection to a host that lost power would never be made again.
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 5, 2
        if self._keys and address.startswith("tcp://"):
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = self._keys
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None
        return socket

    def ask(self, request: str, **arguments: Any) -> dict[str, Any]:
        self._service = self._service or self._connect(zmq.REQ, self.snapshots)
        service, self._service = self._service, None
        answer = None
        try:
            answer = exchange(service, orjson.dumps({"request": request, **arguments}), self.timeout)
        finally:
            if answer is None:
                service.close()
        if answer is None:
            raise Unanswered(
                f"the publisher at {self.snapshots} gave no answer in {self.timeout:g} s; "
                "check the address, the CURVE keys and that the daemon runs"
            )
        self._service = service
        reply: dict[str, Any] = orjson.loads(answer)
        if "error" in reply:
            raise (Unanswered if reply.get("retry") else InputError)(reply["error"])
        return reply

    def close(self) -> None:
        self.stream.close()
        if self._service:
            self._service.close()
            self._service = None


def _curve_keys(server_key: str | None, secret_file: str | os.PathLike[str] | None) -> tuple[bytes, ...]:
    if server_key is None:
        if secret_file is not None:
            raise InputError("secret_key_file needs server_key, the publisher's public key")
        return ()
    from gtpd.client.keys import is_key, read_key

    if not is_key(server_key):
        raise InputError("server_key must be the 40 characters that `gtpd keygen` printed for the publisher")
    return server_key.encode(), *(zmq.curve_keypair() if secret_file is None else read_key(Path(secret_file)))
