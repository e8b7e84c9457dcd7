"""Runs a session's core on asyncio sockets, and hands out its journal and events in order."""

import asyncio
import os
import socket
from collections import deque
from collections.abc import Callable
from typing import Any, Final, Generic, Self, TypeVar

from gtpd.config.values import split_address
from gtpd.gateways.core import Core, Phase
from gtpd.gateways.errors import NotLoggedOn
from gtpd.gateways.events import Action, Close, Connect, Entry, Event

TICK_SECONDS: Final = 0.025
MAX_UNSENT_BYTES: Final = 16 * 2**20
MAX_UNREAD_EVENTS: Final = 1000

T = TypeVar("T")
R = TypeVar("R")


def _cause(error: BaseException | None) -> str:
    if isinstance(error, OSError) and error.errno and not isinstance(error, socket.gaierror):
        return os.strerror(error.errno).lower()
    return str(error or "closed the connection")


class _Link(asyncio.Protocol):
    def __init__(self, number: int, core: Core[Any], step: Callable[..., None]) -> None:
        self._number, self._core, self._step = number, core, step
        self._transport: asyncio.Transport | None = None
        self._closed = False

    def open(self, address: str) -> None:
        self._dialling = asyncio.create_task(self._dial(address))

    async def _dial(self, address: str) -> None:
        try:
            await asyncio.get_running_loop().create_connection(lambda: self, *split_address(address))
        except (OSError, UnicodeError) as error:
            self.connection_lost(error)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        if not self._closed:
            self._step(self._core.connected, self._number)

    def data_received(self, data: bytes) -> None:
        self._step(self._core.received, self._number, data)

    def connection_lost(self, exc: Exception | None) -> None:
        if not self._closed:
            self._step(self._core.lost, self._number, _cause(exc))

    def write(self, data: bytes) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.write(data)
            if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
                self._transport.abort()

    def close(self) -> None:
        self._closed = True
        self._dialling.cancel()
        if self._transport:
            self._transport.abort()  # What is still queued here must not trickle out after a failover.


class Session(Generic[T]):
    """Connects on entry, keeps itself connected, and logs out on exit. Iterate over it from one task.

    Messages wait in the journal, not in memory, so a slow reader holds nothing up. One counts as delivered when
    the next item is asked for, or the block is left without an exception. The rest come again after a restart,
    flagged `repeat`.
    """

    def __init__(self, core: Core[Any], convert: Callable[[Entry], T]) -> None:
        self.core = core
        self._convert = convert
        self._links: dict[int, _Link] = {}
        self._events: deque[tuple[int, Event]] = deque(maxlen=MAX_UNREAD_EVENTS)
        self._page: deque[tuple[int, T]] = deque()
        self._handed = core.store.delivered
        self._inherited = core.store.last
        self._changed = asyncio.Event()
        self._failure: Exception | None = None
        self._closed = False

    async def __aenter__(self) -> Self:
        self._ticker = asyncio.create_task(self._tick())
        return self

    async def __aexit__(self, failure: object, *_: object) -> None:
        if failure is None:
            self.core.store.delivered = self._handed
        try:
            self.stop()
            await self._until(lambda: self._ended or self._failure is not None)
        finally:
            self._closed = True
            self._ticker.cancel()
            self._close_links()
            self.core.store.close()
            self._changed.set()

    def stop(self) -> None:
        """Logs out. Iteration ends once everything received has been handed out."""
        self._step(self.core.stop)

    def failover(self, use: str) -> None:
        """Keeps to the `primary` site or the `secondary` site, or returns to the ladder with `auto`."""
        self.core.force(use)
        self._step(self.core.tick)

    def status(self) -> dict[str, Any]:
        return self.core.status()

    async def logged_on(self) -> None:
        """Returns when messages can be sent. It waits through the whole ladder; bound it with asyncio.timeout."""
        await self._until(lambda: self.core.phase is Phase.LOGGED_ON or self.core.stopping or bool(self._failure))
        if self._failure:
            raise self._failure
        if self.core.stopping:
            raise NotLoggedOn("the session was stopped")

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T | Event:
        store = self.core.store
        store.delivered = self._handed
        while not self._closed:
            if self._events and self._events[0][0] <= self._handed:
                return self._events.popleft()[1]
            if self._page:
                self._handed, item = self._page.popleft()
                return item
            if self._handed < store.last:
                self._turn_page()
                await asyncio.sleep(0)  # A long backlog must not hold up the heartbeats.
            elif self._failure:
                raise self._failure
            elif self._ended:
                break
            else:
                await self._changed.wait()
        raise StopAsyncIteration

    def _turn_page(self) -> None:
        for entry in self.core.store.read(self._handed):
            entry.repeat |= entry.number <= self._inherited
            self._page.append((entry.number, self._convert(entry)))
        if not self._page:
            self._handed = self.core.store.last

    @property
    def _ended(self) -> bool:
        return self.core.stopping and self.core.phase is Phase.WAITING

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._changed.wait()

    async def _tick(self) -> None:
        while True:
            self._step(self.core.tick)
            await asyncio.sleep(TICK_SECONDS)

    def _step(self, work: Callable[..., None], *arguments: object) -> None:
        """Runs one input through the core. An exception, as from a caller's callback, ends the session."""
        if self._failure or self._closed:
            return
        try:
            work(*arguments)
            self._flush()
        except Exception as error:
            self._failure = error
            self._close_links()
        self._changed.set()
        self._changed.clear()

    def _send(self, queue: Callable[[], R]) -> R:
        if self._failure or self._closed:
            raise NotLoggedOn("the message was not sent: the session has ended") from self._failure
        failures = self.core.counters["store_failures"]
        result = queue()
        self._flush()
        if self.core.counters["store_failures"] != failures:
            raise NotLoggedOn(f"the message was not sent: {self.core.detail}")
        return result

    def _flush(self) -> None:
        actions, events = self.core.flush()
        self._events.extend(events)
        for action in actions:
            self._carry_out(action)

    def _carry_out(self, action: Action) -> None:
        if isinstance(action, Connect):
            self._links[action.link] = _Link(action.link, self.core, self._step)
            self._links[action.link].open(action.address)
        elif link := self._links.get(action.link):
            if isinstance(action, Close):
                self._links.pop(action.link).close()
            else:
                link.write(action.data)

    def _close_links(self) -> None:
        while self._links:
            self._links.popitem()[1].close()
