"""The actor's ZeroMQ side: questions in, answers out, none dropped in silence and only so many held."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Final

import zmq

from gtpd.recovery.ladder import SECOND_NS
from gtpd.recovery.messages import Answer, Cancel, Question, Request, decode, encode

QUEUE_FRAMES: Final = 64
MAX_QUESTION_BYTES: Final = 4096
# A worker that takes nothing for this long must not keep the other channels of its CompID waiting.
PATIENCE_NS: Final = 3 * SECOND_NS

log = logging.getLogger(__name__)


@dataclass
class _Worker:
    identity: bytes
    unsent: deque[bytes] = field(default_factory=deque)
    moved_ns: int = 0


class Workers:
    """`forget(channel, now_ns)` is called when answers to a channel are void: its worker is new, gone or stuck."""

    def __init__(
        self, context: "zmq.Context[zmq.Socket[bytes]]", endpoint: str, forget: Callable[[str, int], None]
    ) -> None:
        self.socket = context.socket(zmq.ROUTER)
        self.socket.setsockopt(zmq.ROUTER_MANDATORY, 1)  # Without it a full queue drops frames.
        self.socket.setsockopt(zmq.SNDHWM, QUEUE_FRAMES)
        self.socket.setsockopt(zmq.MAXMSGSIZE, MAX_QUESTION_BYTES)
        self.socket.setsockopt(zmq.LINGER, 0)
        self.socket.bind(endpoint)
        self._forget = forget
        self._workers: dict[str, _Worker] = {}

    @property
    def behind(self) -> set[str]:
        """The channels whose workers have yet to take what was read for them: read no more."""
        return {channel for channel, worker in self._workers.items() if worker.unsent}

    def questions(self, now_ns: int) -> Iterator[Question]:
        for _ in range(QUEUE_FRAMES):
            try:
                identity, *frames = self.socket.recv_multipart(zmq.NOBLOCK)
                question = decode(frames[-1])
            except zmq.Again:
                return
            except ValueError as error:
                log.warning("ignored a frame: %s", error)
                continue
            if isinstance(question, Request | Cancel):
                worker = self._workers.get(question.channel)
                if worker is None or worker.identity != identity:
                    self._forget(question.channel, now_ns)
                    self._workers[question.channel] = _Worker(identity)
                yield question

    def deliver(self, answers: list[tuple[str, Answer]], now_ns: int) -> None:
        """Sends `answers`, and what is left from before, as far as each worker's queue allows."""
        for channel, answer in answers:
            if worker := self._workers.get(channel):
                if not worker.unsent:
                    worker.moved_ns = now_ns
                worker.unsent.append(encode(answer))
        for channel in self.behind:
            if trouble := self._flush(self._workers[channel], now_ns):
                log.warning('channel "%s": its worker %s, so its requests are dropped', channel, trouble)
                del self._workers[channel]
                self._forget(channel, now_ns)

    def _flush(self, worker: _Worker, now_ns: int) -> str:
        while worker.unsent:
            try:
                self.socket.send(worker.identity, zmq.NOBLOCK | zmq.SNDMORE)
            except zmq.Again:
                return "takes no answers" if now_ns - worker.moved_ns > PATIENCE_NS else ""
            except zmq.ZMQError:
                return "is gone"
            self.socket.send(worker.unsent.popleft(), zmq.NOBLOCK, copy=False)
            worker.moved_ns = now_ns
        return ""
