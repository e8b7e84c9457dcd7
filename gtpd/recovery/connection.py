"""A TCP connection to a gateway that never blocks."""

import errno
import os
import select
import socket
import threading
from contextlib import suppress
from typing import Any

from gtpd.config import split_address

LOOKUP_SECONDS = 0.05

_found: dict[str, Any] = {}
_lookups: dict[str, threading.Thread] = {}


class LostError(Exception):
    """The connection is over. The text completes "the gateway ..."."""


class Connection:
    def __init__(self, address: str) -> None:
        """Starts to connect. Raises `LostError` if that fails at once."""
        self.established = False
        self._unsent = b""
        family, _, _, _, peer = _resolve(address)
        try:
            self._socket = socket.socket(family, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        except OSError as error:
            raise _unreachable(error.errno or 0) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if (code := self._socket.connect_ex(peer)) not in (0, errno.EINPROGRESS):
            self._socket.close()
            raise _unreachable(code)

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def wants_write(self) -> bool:
        return not self.established or bool(self._unsent)

    def establish(self) -> bool:
        """Whether the connection is made."""
        if not self.established:
            poll = select.poll()
            poll.register(self._socket, select.POLLOUT)
            if poll.poll(0):
                if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                    raise _unreachable(code)
                self.established = True
        return self.established

    def send(self, data: bytes = b"") -> None:
        """Sends what it can of `data` and of what was left before."""
        self._unsent += data
        try:
            if self._unsent:
                self._unsent = self._unsent[self._socket.send(self._unsent) :]
        except BlockingIOError:
            pass
        except OSError:
            self._unsent = b""  # `receive` reports it, after whatever the gateway had still sent.

    def receive(self, most: int) -> bytes:
        """Empty when nothing is waiting."""
        try:
            data = self._socket.recv(most)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise LostError(f"broke the connection ({error.strerror})") from None
        if not data:
            raise LostError("hung up")
        # A gateway that waits for an ACK before its next small write would otherwise stall for 40 ms.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        return data

    def close(self) -> None:
        self._socket.close()


def _resolve(address: str) -> Any:
    """A name is looked up in a thread, and a slow name server leaves this attempt with the last answer it gave."""
    host, port = split_address(address)
    with suppress(OSError, UnicodeError):
        return socket.getaddrinfo(host.encode(), port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)[0]

    def look_up() -> None:
        with suppress(OSError, UnicodeError):
            _found[address] = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))  # IPv4 first.

    if address not in _lookups or not _lookups[address].is_alive():
        _lookups[address] = threading.Thread(target=look_up, daemon=True)
        _lookups[address].start()
    _lookups[address].join(LOOKUP_SECONDS)
    if address not in _found:
        raise LostError("could not be reached (its name was not found)")
    return _found[address]


def _unreachable(code: int) -> LostError:
    return LostError(f"could not be reached ({os.strerror(code)})")
