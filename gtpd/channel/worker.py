"""The worker process: one channel's inputs, engine and segment, and its sockets to the other processes."""

import contextlib
import gc
import logging
import os
import time
from collections.abc import Callable

import zmq

from gtpd.actors import Actor
from gtpd.channel.alarms import ChannelAlarms
from gtpd.channel.healer import Healer
from gtpd.channel.inputs import LiteInput, UdpInput
from gtpd.channel.receiver import Receiver
from gtpd.channel.succession import legacy_at
from gtpd.channel.transfer import SECOND_NS
from gtpd.config import ChannelConfig
from gtpd.engine.engine import Engine, describe
from gtpd.errors import GtpdError
from gtpd.recovery import messages
from gtpd.shm.ask import Answerer
from gtpd.shm.format import State
from gtpd.shm.segment import Capacities, Segment
from gtpd.wire import load_dialect

log = logging.getLogger(__name__)

REPORT_NS = SECOND_NS // 2
IDLE_NS = SECOND_NS // 4
LITE_IDLE_NS = SECOND_NS // 20
BUSY_NS = 5_000_000
ANSWERS_A_TURN = 4
# Readers' requests for deep copies may take this share of the worker's time and no more.
ASK_SHARE = 20


class Worker:
    def __init__(self, actor: Actor, config: ChannelConfig) -> None:
        self._actor, self._config = actor, config
        path = actor.config.daemon.segment_path(config.name)
        dialect = load_dialect(config.dialect, config.layouts)
        legacy = legacy_at(path)
        self._input = LiteInput(config) if config.lite else UdpInput(config, tolerant=legacy is not None)
        self._open_sockets()
        _pin(config)
        description = describe(dialect, config.name, config.service, config.timezone)
        self.segment = Segment.create(path, Capacities.of(config), description, huge=config.spin)
        if legacy:
            legacy.pass_to(self.segment)
        self._engine = Engine(
            dialect,
            self.segment,
            service=config.service,
            group=config.group,
            lines=max(len(config.lines), 1),
            gap_wait_ns=int(config.gap_wait_ms * 1e6),
            heartbeat_ns=int(config.heartbeat_seconds * SECOND_NS),
            buffer_bytes=config.buffer_bytes,
            timezone=config.timezone,
        )
        self._receiver = Receiver(self._engine, config.spin)
        self._input.connect(self._engine, self._receiver)
        self._healer = Healer(self._engine, config)
        self._alarms = ChannelAlarms(self.segment, config)
        self._answerer = Answerer(self.segment)
        self._ask_not_before = self._reported_at = 0
        self._logged_state = State.STARTING
        if config.spin:
            self._engine.touch_memory()

    def run(self) -> None:
        commands: dict[str, Callable[..., None]] = {
            "lines": self._input.use,
            "resync": self._healer.resync,
            "rejoin": self._input.rejoin,
        }
        self._receiver.run(0, [], [])
        while not self._actor.stopping:
            now = time.monotonic_ns()
            readable, writable = self._input.step(now)
            self._actor.serve(commands)
            self._heal(now)
            self._answer_a_reader(now)
            self._report(now)
            sockets = [self._actor.socket, self._recovery] + ([self._asks] if now >= self._ask_not_before else [])
            # ZeroMQ's descriptors signal only an edge, so what is queued already must be looked for first.
            queued = any(socket.poll(0) for socket in sockets)
            timeout = 0 if queued else self._patience(now)
            self._receiver.run(timeout, readable + [socket.fileno() for socket in sockets], writable)

    def _open_sockets(self) -> None:
        daemon = self._actor.config.daemon
        self._recovery = self._actor.context.socket(zmq.DEALER)
        self._recovery.set(zmq.RCVHWM, 64)
        self._recovery.set(zmq.LINGER, 0)
        self._recovery.set(zmq.RECONNECT_IVL, 20)
        if self._config.replay or self._config.recovery:
            self._recovery.connect(daemon.endpoint("recovery"))
        self._asks = self._actor.context.socket(zmq.ROUTER)
        for option, value in ((zmq.MAXMSGSIZE, 256), (zmq.RCVHWM, 4), (zmq.SNDHWM, 2), (zmq.LINGER, 0)):
            self._asks.set(option, value)
        self._asks.bind(daemon.endpoint(f"{self._config.name}.ask"))
        daemon.socket_path(f"{self._config.name}.ask").chmod(0o660)

    def _patience(self, now: int) -> int:
        if self._healer.busy or now < self._ask_not_before:
            return BUSY_NS
        return LITE_IDLE_NS if self._config.lite else IDLE_NS

    def _heal(self, now: int) -> None:
        for _ in range(ANSWERS_A_TURN):
            try:
                answer = messages.decode(self._recovery.recv(zmq.NOBLOCK))
            except zmq.Again:
                break
            if not isinstance(answer, messages.Request | messages.Cancel):
                self._healer.answer(answer, now)
        for question in self._healer.step(now):
            # What cannot be queued now is asked again in a second.
            with contextlib.suppress(zmq.Again):
                self._recovery.send(messages.encode(question), zmq.NOBLOCK)

    def _answer_a_reader(self, now: int) -> None:
        if now >= self._ask_not_before and self._asks.poll(0):
            began = time.monotonic_ns()
            *envelope, request = self._asks.recv_multipart()
            if envelope:
                self._asks.send_multipart([*envelope, self._answerer.answer(request)], zmq.NOBLOCK, copy=False)
            self._ask_not_before = began + (time.monotonic_ns() - began) * ASK_SHARE

    def _report(self, now: int) -> None:
        state = State(self.segment["state"])
        # A channel passes through `recovering` at every replay; the counters tell of those.
        changed = state is not self._logged_state and state is not State.RECOVERING
        if changed:
            log.info('channel "%s" is %s', self._config.name, state.name.lower())
            self._logged_state = state
        if changed or now >= self._reported_at + REPORT_NS:
            alarms = self._alarms.current(now, self._healer.problem, self._healer.awaited_parts)
            self._actor.report({}, alarms + self._input.alarms())
            self._reported_at = now


def _pin(config: ChannelConfig) -> None:
    """Pins this thread alone: ZeroMQ's threads, which have started by now, stay off the channel's CPU."""
    if config.cpu is not None:
        try:
            os.sched_setaffinity(0, {config.cpu})
        except (OSError, OverflowError) as error:
            raise GtpdError(
                f'channel "{config.name}": cannot run on cpu {config.cpu}; this host has {os.cpu_count()} CPUs, '
                "numbered from 0, and the service may be confined to some of them"
            ) from error


def main() -> None:
    actor = Actor.start()
    worker = Worker(actor, actor.config.channel(actor.subject))
    gc.freeze()
    try:
        worker.run()
    finally:
        worker.segment["state"] = State.DOWN
