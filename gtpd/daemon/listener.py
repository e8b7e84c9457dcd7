"""Serves a listening socket with a bounded number of connections."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Awaitable, Callable

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 64
MAX_REQUEST_BYTES = 16384
CLIENT_SECONDS = 60.0

Handler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


class Listener:
    """When it is full, the oldest connection makes room, so that idle clients cannot lock an operator out."""

    def __init__(self, listening: socket.socket, handler: Handler) -> None:
        listening.setblocking(False)
        self._listening = listening
        self._handler = handler
        self._connections: list[asyncio.Task[None]] = []
        self._accepting = asyncio.create_task(self._accept())

    async def close(self) -> None:
        tasks = [self._accepting, *self._connections]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._listening.close()

    async def _accept(self) -> None:
        while True:
            try:
                connection, _ = await asyncio.get_running_loop().sock_accept(self._listening)
                reader, writer = await asyncio.open_connection(sock=connection, limit=MAX_REQUEST_BYTES)
            except OSError as error:
                log.warning("cannot accept a connection: %s", error.strerror)
                await asyncio.sleep(0.1)
                continue
            self._connections = [task for task in self._connections if not task.done()]
            if len(self._connections) >= MAX_CONNECTIONS:
                log.warning("more than %d clients are connected; dropping the oldest", MAX_CONNECTIONS)
                self._connections.pop(0).cancel()
            self._connections.append(asyncio.create_task(self._serve(reader, writer)))

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.transport.set_write_buffer_limits(0)  # `drain` then means that the kernel has the whole reply.
        try:
            with contextlib.suppress(OSError):  # A timeout is one too.
                await self._handler(reader, writer)
        except Exception:
            log.exception("internal error while serving a client")
        finally:
            writer.transport.abort()


async def send(writer: asyncio.StreamWriter, data: bytes) -> None:
    writer.write(data)
    async with asyncio.timeout(CLIENT_SECONDS):
        await writer.drain()
