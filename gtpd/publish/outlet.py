"""Where every topic's frames leave for the XPUB socket, which never blocks: it drops for a subscriber that is full."""

import ctypes
from collections import deque
from functools import partial
from typing import Any

import orjson
import zmq
import zmq.backend

from gtpd.publish.topics import Subscriptions, Topic

SMALL_FRAME_BYTES = 17 << 10
MAX_LARGE_FRAMES = 256
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """By default glibc gives a large frame's pages back to the kernel, and faults them in again for the next."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_MMAP_THRESHOLD, 1 << 20)
        mallopt(M_TRIM_THRESHOLD, 32 << 20)


def release_freed_memory() -> None:
    """By itself glibc gives back only the end of its heap, and so would keep what a stalled subscriber's queue took."""
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(0)


class Outlet:
    """Frames are sent in bursts, so that ZeroMQ's thread wakes once for many."""

    def __init__(self, socket: "zmq.Socket[bytes]") -> None:
        self._socket = socket
        self._send = partial(zmq.backend.Socket.send, socket)  # pyzmq's friendlier `send` costs as much again.
        self._large: deque[zmq.MessageTracker] = deque()
        self.frames: list[bytes] = []
        self.subscriptions = Subscriptions()
        self.messages = self.raw_events = 0

    def publish(self, topic: Topic, body: dict[str, Any]) -> None:
        body["n"] = topic.n = topic.n + 1
        self.messages += 1
        self.frames.append(topic.prefix + orjson.dumps(body))

    def flush(self) -> None:
        deque(map(self._send, self.frames), maxlen=0)
        self.frames.clear()

    @property
    def takes_large_frames(self) -> bool:
        """A subscriber's queue is limited in frames, not bytes, so only so many large ones may be waiting."""
        while self._large and self._large[0].done:
            self._large.popleft()
        return len(self._large) < MAX_LARGE_FRAMES

    def send_raw(self, frame: bytes) -> None:
        if len(frame) <= SMALL_FRAME_BYTES or not self.takes_large_frames:
            return self.frames.append(frame)
        self.flush()
        tracked = zmq.Frame(frame, copy=False, track=True)
        self._socket.send(tracked, copy=False)
        assert tracked.tracker is not None
        self._large.append(tracked.tracker)
