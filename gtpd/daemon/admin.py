"""The admin socket: who may use it, and one JSON reply for each JSON request."""

import asyncio
import grp
import logging
import os
import socket
import struct
from collections.abc import Awaitable, Callable
from typing import Any

import msgspec
import orjson

from gtpd.actors.logs import AUDIT
from gtpd.config import DaemonConfig
from gtpd.daemon.listener import CLIENT_SECONDS, MAX_REQUEST_BYTES, Listener, send
from gtpd.daemon.requests import Request, Status, parse_request
from gtpd.errors import GtpdError, InputError
from gtpd.sockets import unix_address
from gtpd.text import printable

log = logging.getLogger(__name__)
audit = logging.getLogger(AUDIT)

Obey = Callable[[Request], Awaitable[dict[str, Any]]]
_CREDENTIALS = struct.Struct("iII")


class AdminSocket:
    """Made under another name and moved into place by `open`, so that a socket that exists also answers."""

    def __init__(self, config: DaemonConfig, obey: Obey) -> None:
        self._config = config
        self._obey = obey
        self._draft = config.run_dir / ".admin.sock.new"
        self._socket = socket.socket(socket.AF_UNIX)
        self._listener: Listener | None = None
        self._actions: set[asyncio.Task[dict[str, Any]]] = set()
        self._draft.unlink(missing_ok=True)
        self._socket.bind(unix_address(self._draft))
        if config.admin_group:
            self._grant(config.admin_group)
        self._draft.chmod(0o660)

    def _grant(self, group: str) -> None:
        try:
            os.chown(self._draft, -1, grp.getgrnam(group).gr_gid)
        except (KeyError, ValueError):
            raise InputError(f'admin_group "{group}" does not exist; create it, or remove the key') from None
        except OSError:
            raise GtpdError(f'the daemon\'s user must be a member of admin_group "{group}"') from None

    def open(self) -> None:
        self._socket.listen(128)
        self._listener = Listener(self._socket, self._converse)
        self._draft.replace(self._config.admin_socket)

    async def close(self) -> None:
        self._draft.unlink(missing_ok=True)
        self._config.admin_socket.unlink(missing_ok=True)
        if self._listener:
            await self._listener.close()
        for action in self._actions:
            action.cancel()
        await asyncio.gather(*self._actions, return_exceptions=True)
        self._socket.close()

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer = writer.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        pid, uid, _ = _CREDENTIALS.unpack(peer)
        # Without an admin group the socket belongs to the readers' group, so its mode alone would let them in.
        if not self._config.admin_group and uid not in (0, os.geteuid()):
            log.warning("refused the admin socket to uid %d (pid %d)", uid, pid)
            refusal = GtpdError(f"uid {uid} may not use the admin socket; set admin_group in [daemon], or use sudo")
            return await send(writer, _line(_refusal(refusal) | {"denied": True}))
        while True:
            try:
                async with asyncio.timeout(CLIENT_SECONDS):
                    line = await reader.readline()
            except ValueError:
                too_long = InputError(f"the request is longer than {MAX_REQUEST_BYTES} bytes")
                return await send(writer, _line(_refusal(too_long)))
            if not line:
                return None
            if line.strip():
                await send(writer, _line(await self._answer(line, f"uid {uid} (pid {pid})")))
            await asyncio.sleep(0)  # A client that never pauses must not starve the watchdog.

    async def _answer(self, line: bytes, caller: str) -> dict[str, Any]:
        try:
            request = parse_request(line)
        except InputError as error:
            return _refusal(error)
        if isinstance(request, Status):
            return {"ok": True} | await self._obey(request)
        return await asyncio.shield(self.act(request, caller))  # An action outlives a caller who is dropped.

    def act(self, request: Request, caller: str) -> asyncio.Task[dict[str, Any]]:
        """Carries out a request that changes something, and records who asked."""
        action = asyncio.create_task(self._audited(request, caller))
        self._actions.add(action)
        action.add_done_callback(self._actions.discard)
        return action

    async def _audited(self, request: Request, caller: str) -> dict[str, Any]:
        asked = msgspec.json.encode(request).decode()[:300]
        audit.info("%s asks %s", caller, asked)
        try:
            return {"ok": True} | await self._obey(request)
        except (GtpdError, OSError) as error:
            audit.warning("%s was refused: %s", caller, error)
            return _refusal(error)


def _refusal(error: Exception) -> dict[str, Any]:
    return {"ok": False, "error": printable(error), "exit_status": getattr(error, "exit_status", 1)}


def _line(reply: dict[str, Any]) -> bytes:
    return orjson.dumps(reply, option=orjson.OPT_APPEND_NEWLINE)
