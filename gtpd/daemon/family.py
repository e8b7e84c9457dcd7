"""All the children: which ones a configuration calls for, the socket they report to, and starting and ending them."""

import asyncio
import contextlib
import logging
import signal
import time
from collections.abc import Callable, Collection, Iterable, Iterator

import msgspec
import zmq
import zmq.asyncio

from gtpd.actors.messages import SUPERVISOR, Command, Reply, Report
from gtpd.config import Config
from gtpd.daemon.child import Child
from gtpd.errors import GtpdError

log = logging.getLogger(__name__)

Key = tuple[str, str]  # A role, and the name of a channel or gateway or "".

GRACE_SECONDS = 3.0
_POLL_SECONDS = 0.005


def roster(config: Config) -> dict[Key, object]:
    """The children to run, each with the settings that it cannot change without being replaced."""
    wanted: dict[Key, object] = {}
    for channel in config.channels:
        layouts = b""
        if channel.layouts:
            with contextlib.suppress(OSError):
                layouts = channel.layouts.read_bytes()
        # Only the recovery actor reads the quotas, and raising one must not cost the books.
        wanted["worker", channel.name] = msgspec.structs.replace(channel, daily_logins=1, daily_requests=1), layouts
    for role, needed in (
        ("recovery", config.recovers),
        ("publisher", config.channels),
        ("refdata", config.refdata.enabled),
    ):
        if needed:
            wanted[role, ""] = None
    return wanted | {("gateway", gateway.name): gateway for gateway in config.gateways}


class Family:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.children: dict[Key, Child] = {}
        self._unproven: set[Child] = set()
        self._context = zmq.asyncio.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        try:
            self._socket.bind(config.daemon.endpoint(SUPERVISOR))
        except zmq.ZMQError as error:
            raise GtpdError(f"cannot make a socket in {config.daemon.run_dir}: {error.strerror}") from None

    def __iter__(self) -> Iterator[Child]:
        return iter(list(self.children.values()))

    def close(self) -> None:
        self._context.destroy(linger=0)
        self.config.daemon.socket_path(SUPERVISOR).unlink(missing_ok=True)

    async def listen(self, on_ready: Callable[[Child], None]) -> None:
        decoder = msgspec.json.Decoder(Report | Reply)
        while True:
            identity, *frames = await self._socket.recv_multipart()
            child = next((child for child in self if child.process and child.process.identity == identity), None)
            if child is None:  # The last words of a process that has been replaced.
                continue
            was_ready = child.ready.is_set()
            try:
                child.receive(decoder.decode(frames[-1]))
            except msgspec.DecodeError as error:
                log.error("%s sent a message that makes no sense: %s", child.label, error)
            if child.ready.is_set() and not was_ready:
                on_ready(child)

    def _send(self, identity: bytes, command: Command) -> None:
        self._socket.send_multipart([identity, msgspec.json.encode(command)])  # A ROUTER never blocks.

    def tend(self, elapsed: float = 0.0) -> None:
        for child in self:
            child.tend(self.config, elapsed, replace=child not in self._unproven)

    async def launch(self, keys: Iterable[Key], config: Config) -> None:
        """Starts children and waits until all are ready, or raises the sentence of the first one that fails."""
        self._unproven = {Child(role, subject, self._send) for role, subject in keys}
        for child in sorted(self._unproven, key=lambda child: (child.role != "worker", child.name)):
            self.children[child.role, child.subject] = child
            child.start(config)
        try:
            while self._unproven:
                await asyncio.sleep(_POLL_SECONDS)
                for child in self._unproven:
                    if child.failure:
                        named = child.subject and f'"{child.subject}"' in str(child.failure)
                        raise type(child.failure)(f"{'' if named else child.label + ': '}{child.failure}")
                if all(child.ready.is_set() for child in self._unproven):
                    return
        finally:
            self._unproven = set()

    async def retire(self, keys: Collection[Key]) -> None:
        """Asks children to end, and kills those that outstay the grace period."""
        leaving = {key: self.children[key] for key in keys if key in self.children}
        began = time.monotonic()
        for child in leaving.values():
            child.retiring = True
        # The publisher goes after the workers, so that subscribers hear that the channels are down.
        first = [child for child in leaving.values() if child.role != "publisher"]
        _signal(first, signal.SIGTERM, signal.SIGCONT)
        await self._ended([child for child in first if child.role == "worker"], began + 1)
        _signal(set(leaving.values()).difference(first), signal.SIGTERM, signal.SIGCONT)
        await self._ended(leaving.values(), began + GRACE_SECONDS)
        _signal(leaving.values(), signal.SIGKILL)
        await self._ended(leaving.values(), began + GRACE_SECONDS + 1)
        for key in leaving:
            del self.children[key]

    async def _ended(self, children: Collection[Child], deadline: float) -> None:
        while any(child.process for child in children) and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
            self.tend()


def _signal(children: Iterable[Child], *numbers: int) -> None:
    for child in children:
        child.signal(*numbers)
