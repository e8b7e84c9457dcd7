"""Binds the publisher's two sockets, and admits to them whom the configuration names."""

import logging
import os
from pathlib import Path

import zmq
from zmq.auth.thread import ThreadAuthenticator

from gtpd.client.keys import read_key
from gtpd.client.requests import ipc_address
from gtpd.config import Config
from gtpd.errors import GtpdError

MAX_REQUEST_BYTES = 4096
LINGER_MS = 300
log = logging.getLogger(__name__)


class _Admitted:
    """What pyzmq's authenticator asks about a CURVE key."""

    def __init__(self, keys: tuple[str, ...]) -> None:
        self._keys = {key.encode() for key in keys}

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._keys:
            log.warning("refused a subscriber whose key is not in client_keys: %s", key.decode())
        return key in self._keys


class Sockets:
    def __init__(self, config: Config) -> None:
        self._settings = settings = config.publisher
        self._key = read_key(settings.secret_key_file) if settings.secret_key_file else None
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._authenticator = None
        if settings.client_keys:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", _Admitted(settings.client_keys))
        self.events = self._context.socket(zmq.XPUB)
        self.events.xpub_verbose, self.events.sndhwm = 1, settings.queue_messages
        self.snapshots = self._context.socket(zmq.ROUTER)
        self.snapshots.sndhwm = self.snapshots.rcvhwm = 16
        try:
            self._bind(self.events, settings.events or f"ipc://{config.daemon.run_dir}/events.pub")
            self._bind(self.snapshots, settings.snapshots or f"ipc://{config.daemon.run_dir}/snapshots.pub")
        except GtpdError:
            self.close()
            raise

    def _bind(self, socket: "zmq.Socket[bytes]", address: str) -> None:
        socket.maxmsgsize, socket.ipv6 = MAX_REQUEST_BYTES, address.startswith("tcp://[")
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 30
        try:
            if address.startswith("ipc://"):
                _bind_path(socket, Path(address.removeprefix("ipc://")))
                return
            if self._key:
                socket.curve_publickey, socket.curve_secretkey = self._key
                socket.curve_server = True
            socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
        except (zmq.ZMQError, OSError) as error:
            raise GtpdError(f"[publisher] cannot listen on {address}: {os.strerror(error.errno or 0)}") from None

    def close(self) -> None:
        """Gives subscribers a moment to take the last messages."""
        self.events.close(LINGER_MS)
        self.snapshots.close(0)
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()


def _bind_path(socket: "zmq.Socket[bytes]", path: Path) -> None:
    # ZeroMQ would delete whatever is there.
    if path.exists() and not path.is_socket():
        raise GtpdError(f"[publisher] cannot listen on ipc://{path}: a file that is no socket is there")
    socket.bind(ipc_address(path))
    path.chmod(0o660)
