"""One loop over every channel's relay, the subscriptions and the snapshot service."""

import contextlib
import logging
import time

import orjson
import zmq

from gtpd.actors.messages import Alarm
from gtpd.config import Config
from gtpd.errors import GtpdError
from gtpd.publish.outlet import Outlet
from gtpd.publish.relay import Relay
from gtpd.publish.service import answer
from gtpd.publish.sockets import Sockets

WATCHED_WAIT_MS, UNWATCHED_WAIT_MS = 1, 10
SERVICE_SECONDS = 0.005
ALARM_SECONDS = 60
SUBSCRIPTIONS_AT_ONCE = 50_000
log = logging.getLogger(__name__)


class Publisher:
    def __init__(self, config: Config, wake: "zmq.Socket[bytes] | None" = None) -> None:
        """A message on `wake` ends the wait in `step`."""
        self._wake = wake
        self._requests = 0
        self._busy = False
        self._open(config)

    def _open(self, config: Config) -> None:
        self._sockets = Sockets(config)
        self._poller = zmq.Poller()
        for socket in filter(None, (self._sockets.events, self._sockets.snapshots, self._wake)):
            self._poller.register(socket, zmq.POLLIN)
        self._outlet = Outlet(self._sockets.events)
        self.relays: dict[str, Relay] = {}
        self._set_channels(config)

    def _set_channels(self, config: Config) -> None:
        self._config = config
        names = [channel.name for channel in config.channels]
        path, depth = config.daemon.segment_path, config.publisher.book_depth
        self.relays = {name: self.relays.get(name) or Relay(name, path(name), self._outlet, depth) for name in names}

    def configure(self, config: Config) -> None:
        """If the new sockets cannot be had, the old ones are put back."""
        if config.publisher == self._config.publisher:
            return self._set_channels(config)
        self.close()
        try:
            self._open(config)
        except GtpdError:
            self._open(self._config)
            raise

    def step(self) -> None:
        watched = bool(len(self._outlet.subscriptions))
        ready = dict(self._poller.poll(0 if self._busy else WATCHED_WAIT_MS if watched else UNWATCHED_WAIT_MS))
        if self._sockets.events in ready:
            self._take_subscriptions()
        self._busy = any([relay.step() for relay in self.relays.values()])  # noqa: C419  (every relay must step)
        if self._sockets.snapshots in ready:
            self._serve()

    def _take_subscriptions(self) -> None:
        frames: list[bytes] = []
        with contextlib.suppress(zmq.Again):
            while len(frames) < SUBSCRIPTIONS_AT_ONCE:
                frames.append(self._sockets.events.recv(zmq.NOBLOCK))
        fresh = self._outlet.subscriptions.update(frames)
        for relay in self.relays.values():
            relay.review(fresh)

    def _serve(self) -> None:
        deadline = time.monotonic() + SERVICE_SECONDS
        with contextlib.suppress(zmq.Again):
            while time.monotonic() < deadline:
                *envelope, question = self._sockets.snapshots.recv_multipart(zmq.NOBLOCK)
                self._requests += 1
                self._sockets.snapshots.send_multipart([*envelope, self._answer(question)], zmq.NOBLOCK)

    def _answer(self, question: bytes) -> bytes:
        try:
            return answer(self.relays, question)
        except Exception:
            # One subscriber's request must not cost the others their stream.
            log.exception("a request to the snapshot service failed")
            return orjson.dumps({"error": "the request failed; see the daemon's log"})

    def finish(self) -> None:
        """Sends what the workers left, for a second at most, and a last word on each channel's state."""
        deadline = time.monotonic() + 1
        for relay in self.relays.values():
            while relay.step() and time.monotonic() < deadline:
                pass
            relay.beat()
        self._outlet.flush()

    def close(self) -> None:
        self._sockets.close()

    def counters(self) -> dict[str, int]:
        outlet, overruns = self._outlet, sum(relay.overruns for relay in self.relays.values())
        sent = {"messages": outlet.messages, "raw_events": outlet.raw_events, "requests": self._requests}
        return sent | {"overruns": overruns, "subscriptions": len(outlet.subscriptions)}

    def alarms(self) -> list[Alarm]:
        message = "the publisher was lapped, and subscribers lost events; subscribe to less JSON, or raise ring_slots"
        lapped = [name for name, relay in self.relays.items() if time.monotonic() - relay.lapped_at < ALARM_SECONDS]
        return [Alarm("publisher_overrun", name, message) for name in lapped]
