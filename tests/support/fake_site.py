"""A member's whole site on a fake clock: real engines, healers, scheduler and sessions, wired to the simulator."""

from collections import deque
from functools import cache

from gtpd.channel.healer import Healer
from gtpd.config import ChannelConfig, LineConfig
from gtpd.engine.engine import Engine, describe
from gtpd.recovery.protocols import GtpScript, MitchScript
from gtpd.recovery.quota import Quotas
from gtpd.recovery.scheduler import Scheduler
from gtpd.shm.segment import Capacities, Segment
from gtpd.wire import load_dialect
from tests.support.promise import Witness

MS = 1_000_000
CAPACITIES = Capacities(max_books=64, max_orders=1024, max_levels=1024, ring_slots=16384, state_bytes=1 << 19)
_description = cache(lambda dialect, service: describe(load_dialect(dialect), service=service))


def config_for(channel, **keys):
    """A gateway's host is its name."""
    spec, gateways = channel.spec, ("primary:1", "secondary:1")
    if spec.dialect == "mitch":
        keys |= {"password_file": "unread", "segments": tuple(channel.feed.segments)}
    keys |= {"line_a": LineConfig("127.0.0.1:1"), "line_b": LineConfig("127.0.0.1:2"), "comp_id": spec.comp_id}
    keys |= {"replay": gateways, "recovery": () if spec.service in ("indices", "analytics") else gateways}
    return ChannelConfig(spec.name, spec.dialect, spec.service, spec.group, buffer_bytes=1 << 17, **keys)


class Worker:
    def __init__(self, config, channel):
        self.config = config
        segment = Segment.private(CAPACITIES, _description(config.dialect, config.service))
        self.engine = Engine(
            channel.feed.dialect,
            segment,
            service=config.service,
            group=config.group,
            heartbeat_ns=int(config.heartbeat_seconds * 1e9),
            buffer_bytes=config.buffer_bytes,
        )
        self.healer = Healer(self.engine, config)
        self.witness = Witness(segment, channel)
        self.inbox = deque()


class Site:
    """`step` moves the clock on: by a little while anything is happening, and ever further while nothing is."""

    def __init__(self, exchange, configs, rng):
        self.exchange = exchange
        self.now_ns = exchange.now_ns
        self.workers = {config.name: Worker(config, exchange.channels[config.name]) for config in configs}
        self.quotas = Quotas(today=lambda: "today")
        self.trace = []
        self._rng = rng
        self._links = {}
        self._stride_ns = MS
        self.restart_actor()

    def restart_actor(self):
        for server, _ in self._links.values():
            server.disconnect(self.now_ns)
        self._links = {}
        for worker in self.workers.values():
            for _ in range(self._rng.randint(0, len(worker.inbox))):
                worker.inbox.pop()
        self.scheduler = Scheduler([w.config for w in self.workers.values()], self.quotas, self.now_ns, self._script)

    def restart_worker(self, name):
        self.scheduler.forget(name, self.now_ns)
        self.workers[name] = Worker(self.workers[name].config, self.exchange.channels[name])

    def step(self, limit_ns):
        lines = (line for channel in self.exchange.channels.values() for line in (channel.a, channel.b))
        due_ns = min(self.now_ns + self._stride_ns, self.scheduler.next_ns(self.now_ns), *(x.due_ns for x in lines))
        self.now_ns = max(self.now_ns + MS // 10, min(due_ns, limit_ns))
        datagrams = self.exchange.advance(self.now_ns)
        for name, datagram in datagrams:
            self.workers[name].engine.receive("ab".index(datagram.line), datagram.data, self.now_ns)
            self.workers[name].witness.check()
        busy = [self._run_worker(worker) for worker in self.workers.values()]
        self._stride_ns = MS if self._run_actor() or datagrams or any(busy) else 8 * self._stride_ns

    def _script(self, config):
        channel = self.exchange.channels[config.name]
        if config.dialect == "mitch":
            return MitchScript(channel.feed.dialect, config.comp_id, channel.spec.password)
        return GtpScript(channel.feed.dialect, config.comp_id)

    def _run_worker(self, worker):
        """Datagrams may come between any two answers."""
        busy = bool(worker.inbox)
        worker.engine.tick(self.now_ns)
        while worker.inbox and self._rng.random() < 0.8:
            self.trace.append((self.now_ns, answer := worker.inbox.popleft()))
            worker.healer.answer(answer, self.now_ns)
            worker.witness.check()
        for question in worker.healer.step(self.now_ns):
            self.trace.append((self.now_ns, question))
            self.scheduler.submit(question, self.now_ns)
        worker.witness.check()
        return busy

    def _run_actor(self):
        self.scheduler.step(self.now_ns)
        busy = False
        for session, name in self.scheduler.sessions.items():
            if session not in self._links and not session.closed:
                self._connect(session, name)
            if session in self._links:
                busy |= self._carry(session)
            if session.closed:
                if session in self._links:
                    self._links.pop(session)[0].disconnect(self.now_ns)
                self.scheduler.hung_up(session, self.now_ns)
        self.scheduler.step(self.now_ns)
        for name, answer in self.scheduler.take_answers():
            self.workers[name].inbox.append(answer)
            busy = True
        return busy

    def _connect(self, session, name):
        if server := self.exchange.connect(name, session.service, session.address.partition(":")[0], self.now_ns):
            self._links[session] = server, bytearray()
            session.connected()
        else:
            session.lost("could not be reached", self.now_ns)

    def _carry(self, session):
        """Moves bytes both ways; the gateway's are cut at random places."""
        server, in_flight = self._links[session]
        if (sent := session.take_output()) and not server.closed:
            server.receive(sent, self.now_ns)
        in_flight += server.poll(self.now_ns)
        if in_flight:
            size = self._rng.randint(1, 3 * len(in_flight))
            session.receive(bytes(in_flight[:size]), self.now_ns)
            del in_flight[:size]
            return True
        if server.closed:
            session.lost("hung up", self.now_ns)
        return bool(sent)
