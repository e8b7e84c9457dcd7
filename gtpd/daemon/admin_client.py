"""The caller's side of the admin socket."""

import contextlib
import socket
import time
from pathlib import Path
from typing import Any

import orjson

from gtpd.errors import GtpdError, InputError
from gtpd.sockets import unix_address


class UnansweredError(GtpdError):
    """No supervisor answered, as opposed to one having refused the request."""


class OutOfReachError(UnansweredError):
    """There is a supervisor, but it hangs or is closed to this user."""


def ask(path: Path, command: str, *, seconds: float = 60.0, **arguments: Any) -> dict[str, Any]:
    """Sends one request and returns the reply, or raises the daemon's sentence."""
    try:
        request = orjson.dumps({"command": command, **arguments}) + b"\n"
    except TypeError:
        raise InputError("an argument is not UTF-8 text") from None
    line = _exchange(path, request, seconds)
    try:
        reply = dict(orjson.loads(line))
    except (ValueError, TypeError):
        cause = "does not answer as gtpd's admin socket" if line else "hung up without answering; see the daemon's log"
        raise UnansweredError(f"{path} {cause}") from None
    if reply.get("denied"):
        raise OutOfReachError(reply["error"])
    if not reply.pop("ok", False):
        raise (InputError if reply.get("exit_status") == 2 else GtpdError)(reply.get("error", "the request failed"))
    return reply


def _connect(connection: socket.socket, path: Path, seconds: float) -> None:
    """With a timeout set, a Unix socket whose queue is full for a moment refuses at once."""
    deadline = time.monotonic() + seconds
    connection.settimeout(seconds)
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError):
            return connection.connect(unix_address(path))
        time.sleep(0.002)
    raise TimeoutError


def _exchange(path: Path, request: bytes, seconds: float) -> bytes:
    try:
        with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as replies:
            _connect(connection, path, seconds)
            try:
                connection.sendall(request)
            except BrokenPipeError:  # A refusal can come before the request is sent.
                return replies.readline()
            return replies.readline()
    except (FileNotFoundError, ConnectionRefusedError, NotADirectoryError, GtpdError):
        raise UnansweredError(
            f"no daemon is listening at {path}; start one, or name its socket with --socket"
        ) from None
    except PermissionError:
        raise OutOfReachError(f"this user may not use {path}; join the daemon's groups, or use sudo") from None
    except (TimeoutError, BlockingIOError):
        raise OutOfReachError(f"the supervisor at {path} did not answer within {seconds:g} s") from None
    except OSError as error:
        raise UnansweredError(f"lost the connection to {path}: {error.strerror}") from None
