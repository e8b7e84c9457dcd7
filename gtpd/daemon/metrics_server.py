"""Serves GET /metrics from the supervisor's own loop: no thread, and the admin socket's limits on clients."""

import asyncio
import socket
from collections.abc import Callable
from http import HTTPStatus
from typing import Any

from gtpd.config import MetricsConfig, split_address
from gtpd.daemon.listener import CLIENT_SECONDS, Listener, send
from gtpd.errors import GtpdError


class MetricsServer:
    def __init__(self, status: Callable[[], dict[str, Any]]) -> None:
        self._status = status
        self._config: MetricsConfig | None = None
        self._listener: Listener | None = None

    async def move_to(self, config: MetricsConfig | None) -> None:
        if config == self._config:
            return
        if self._listener:
            await self._listener.close()
        self._listener = self._config = None
        if config:
            host, port = split_address(config.listen)
            try:
                listening = socket.create_server(
                    (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
                )
            except OSError as error:
                cause = str(error.strerror).partition(" (while")[0]
                raise GtpdError(f"[metrics]: cannot listen on {config.listen}: {cause}") from None
            self._listener, self._config = Listener(listening, self._answer), config

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        from gtpd.daemon.metrics import render_metrics

        try:
            async with asyncio.timeout(CLIENT_SECONDS):
                request = await reader.readuntil(b"\r\n\r\n")
        except (asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            return
        if request.startswith((b"GET /metrics ", b"GET /metrics?")):
            status, body = HTTPStatus.OK, render_metrics(self._status())
        else:
            status, body = HTTPStatus.NOT_FOUND, b"Only GET /metrics is served here.\n"
        head = (
            f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
            f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n"
        )
        await send(writer, head.encode() + body)
