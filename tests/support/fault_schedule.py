"""One seeded run of random faults against a `Site`, and the calm after it in which everything must heal."""

from collections import Counter
from heapq import heappop, heappush
from itertools import count
from random import Random

from gtpd.recovery.messages import Data
from gtpd.sim.channel import ChannelSpec
from gtpd.sim.exchange import Exchange
from gtpd.sim.feed import MORNING_NS, SERVICE_LINES
from gtpd.sim.lines import LineFaults
from gtpd.sim.services.faults import Fault
from gtpd.sim.services.rules import Rules
from tests.support.fake_site import MS, Site, config_for

SECOND = 1000 * MS
CACHE = 60
HEALING_NS = 600 * SECOND
PAUSES_NS = (0, MS // 2, MS, 3 * MS, 10 * MS, 50 * MS, 115 * MS, 300 * MS, SECOND, 4 * SECOND)


def delete_unknown_order(feed):
    side = {} if feed.dialect.mitch else {"side": "B"}
    feed.journal.append(feed.dialect.encode("delete_order", order_id=12345, **side))
    feed.journal.pause()
    return feed.sequence


class Schedule:
    def __init__(self, seed):
        self.seed = seed
        self.rng = rng = Random(seed)
        lines = [SERVICE_LINES[seed % len(SERVICE_LINES)]]
        if rng.random() < 0.2:
            lines.append(rng.choice([line for line in SERVICE_LINES if line[1] == "l2i"]))
        specs = [self._spec(name, *line) for name, line in zip("xy", lines, strict=False)]
        self.exchange = Exchange(specs, rules=Rules(replay_cache=CACHE))
        self.faults = Counter()
        self.story = []
        self._later, self._order = [], count()
        for channel in self.exchange.channels.values():
            if rng.random() < 0.3:
                self.faults["late_join"] += 1
                channel.lose(rng.choice([5, 100]))
        # A member that overrates the cache has its replays refused.
        configs = [config_for(c, replay_cache=rng.choice([CACHE, 65000])) for c in self.exchange.channels.values()]
        self.site = Site(self.exchange, configs, rng)

    def run(self):
        try:
            self._storm()
            self._calm()
        except Exception as error:
            error.add_note(f"seed {self.seed}:\n{self.describe()}")
            raise
        return self

    def describe(self):
        talk = [(at, f"  Data({m.id}, {m.index})" if isinstance(m, Data) else f"  {m}") for at, m in self.site.trace]
        lines = sorted([*self.story, *talk], key=lambda line: line[0])[-80:]
        services = [(c.spec.dialect, c.spec.service) for c in self.exchange.channels.values()]
        return "\n".join([str(services), *(f"{(at - MORNING_NS) / MS:10.1f} ms {what}" for at, what in lines)])

    def _note(self, channel, what):
        if what:
            self.story.append((self.site.now_ns, f"{channel.spec.name}: {what}"))

    def _spec(self, name, dialect, service):
        rng = self.rng
        a, b = (
            LineFaults(*(rng.choice([0, 0, 0.05, 0.2]) for _ in range(4)), delay_ns=rng.choice([0, MS // 2, 5 * MS]))
            for _ in "ab"
        )
        keys = {"name": name, "seed": rng.getrandbits(30), "instruments": rng.randint(1, 3), "depth": 4}
        return ChannelSpec(
            dialect, service, line_a=a, line_b=b, shared_losses=rng.random() < 0.5, comp_id=dialect[:3], **keys
        )

    def _storm(self):
        for _ in range(self.rng.randint(4, 10)):
            channel = self.rng.choice(list(self.exchange.channels.values()))
            (fault,) = self.rng.choices(list(MENU), MENU.values())
            self.faults[fault.__name__] += 1
            self._note(channel, fault.__name__)
            self._note(channel, fault(self, channel))
            self._wait(self.rng.choice(PAUSES_NS))
            if self.rng.random() < 0.7:
                self._note(channel, f"publish {channel.publish(self.rng.randint(1, 12))}")
                self._wait(self.rng.choice(PAUSES_NS[:6]))

    def _calm(self):
        self._wait(max((at for at, _, _ in self._later), default=0) - self.site.now_ns + 1)
        self.exchange.faults.clear()
        self.story.append((self.site.now_ns, "calm"))
        for channel in self.exchange.channels.values():
            channel.a.faults = channel.b.faults = LineFaults()
            channel.publish(3)
        deadline_ns = self.site.now_ns + HEALING_NS
        witnesses = [worker.witness for worker in self.site.workers.values()]
        while not all(self._healed(witness) for witness in witnesses):
            assert self.site.now_ns < deadline_ns, f"never healed: {[w.reader.status() for w in witnesses]}"
            self.site.step(deadline_ns)
        for witness in witnesses:
            witness.check_other_state()
        assert not self.exchange.breaches, self.exchange.breaches

    @staticmethod
    def _healed(witness):
        """MITCH, indices and analytics have state that no service gives again."""
        spec = witness.channel.spec
        for_good = spec.dialect == "mitch" or spec.service in ("indices", "analytics")
        return witness.caught_up and (for_good or not witness.segment.stale_parts)

    def _wait(self, duration_ns):
        end_ns = self.site.now_ns + duration_ns
        while self.site.now_ns < end_ns:
            self.site.step(min(end_ns, self._later[0][0]) if self._later else end_ns)
            while self._later and self._later[0][0] <= self.site.now_ns:
                heappop(self._later)[2]()

    def _after(self, action, *seconds):
        duration_ns = int(self.rng.choice(seconds) * SECOND)
        heappush(self._later, (self.site.now_ns + duration_ns, next(self._order), action))
        return f"for {duration_ns // MS} ms"

    def gap(self, channel):
        lost = channel.lose(self.rng.randint(1, 15))
        if self.rng.random() < 0.5:
            channel.heartbeat()
        return lost

    def large_gap(self, channel):
        return channel.lose(CACHE + 1), channel.heartbeat()

    def line_outage(self, channel):
        name = self.rng.choice("ab")
        getattr(channel, name).up = False
        return name, self._after(lambda: setattr(getattr(channel, name), "up", True), 0.01, 0.5, 7)

    def both_lines_out(self, channel):
        channel.a.up = channel.b.up = False
        return [self._after(lambda line=line: setattr(line, "up", True), 0.01, 7, 8) for line in (channel.a, channel.b)]

    def corrupt_number(self, channel):
        """No two are alike: a second datagram that agrees with the first is believed."""
        line, ahead = self.rng.choice("ab"), self.rng.choice([5000, 1_000_000, 2**31])
        ahead += 100_000 * (self.faults["corrupt_number"] - 1)
        getattr(channel, line).corrupt_sequence(self.site.now_ns, ahead)
        return line, ahead

    def secondary_site(self, channel):
        self.rng.choice([channel.a, channel.b]).lower_case = True

    def unknown_order(self, channel):
        if channel.spec.service == "l2i":
            return delete_unknown_order(channel.feed)

    def gateway_outage(self, channel):
        gateways = self.rng.choice([["primary"], ["primary"], ["primary", "secondary"]])
        for gateway in gateways:
            self.exchange.stop_gateway(gateway)
        return [(g, self._after(lambda g=g: self.exchange.start_gateway(g), 1, 10, 20)) for g in gateways]

    def bad_session(self, channel):
        rng = self.rng
        keys = rng.choice(
            [
                {"silent": True},
                {"login_status": rng.choice("abcde")},
                {"request_status": rng.choice("DOUce"), "service": "replay"},
                {"request_status": rng.choice("OUbce"), "service": "recovery"},
                {"stall_at": rng.random()},
                {"cut_at": rng.random()},
                {"cut_at": rng.random(), "service": "recovery"},
                {"delay_ns": rng.choice([5, 200, 1500]) * MS},
            ]
        )
        self.exchange.script(Fault(**keys), times := rng.choice([1, 1, 2, 4]))
        return keys, times, rng.choice([self.gap, self.large_gap])(channel)

    def old_snapshot(self, channel):
        by, detail = self.rng.choice([3, 20, 100]), self.rng.choice([self.resync, self.large_gap])(channel)
        if channel.feed.journal.pause_before(channel.feed.sequence - by):
            self.exchange.script(Fault(older_by=by, channel=channel.spec.name), self.rng.choice([1, 5]))
        return by, detail

    def overflow(self, channel):
        """More than the buffer holds arrives while a gap is open."""
        self.exchange.script(Fault(delay_ns=SECOND))
        self.gap(channel)
        self._wait(200 * MS)
        return channel.publish(2100)

    def reset(self, channel):
        """Only one that can be seen: the new epoch's first datagrams bear numbers that the worker has had before.

        It may strike while a gap is open or a snapshot is loading. The next fault waits until it has been noticed.
        """
        witness = self.site.workers[channel.spec.name].witness
        channel.publish(40)
        self._wait(self.rng.choice([10 * MS, SECOND]))
        if not (all(line.up and line.idle for line in (channel.a, channel.b)) and witness.expected > 40):
            return "left out"
        if self.rng.random() < 0.4:
            self._note(channel, self.rng.choice([self.gap, self.resync])(channel))
            self._wait(self.rng.choice([MS, 5 * MS, 113 * MS]))
        keys = {"lag_ns": self.rng.choice([0, MS, -MS, 50 * MS, -SECOND]), "lose_start": self.rng.random() < 0.3}
        self._note(channel, f"from {channel.feed.sequence}, {keys}")
        self.exchange.reset(channel.spec.name, **keys)
        self.exchange.faults[:] = [fault for fault in self.exchange.faults if not fault.older_by]
        self.faults["resets"] += 1
        channel.publish(3)
        deadline_ns = self.site.now_ns + 20 * SECOND
        while witness.truth is not channel.feed:
            assert self.site.now_ns < deadline_ns, "the reset was not noticed"
            self.site.step(deadline_ns)
        return "noticed"

    def resync(self, channel):
        worker = self.site.workers[channel.spec.name]
        if worker.config.recovery:
            worker.healer.resync()

    def failover(self, channel):
        name, use = channel.spec.name, self.rng.choice(["primary", "secondary"])
        self.exchange.ledger.primary_failed = True
        self._move(name, use)
        return use, self._after(lambda: self._move(name, "auto"), 0.1, 3)

    def _move(self, name, use):
        self.site.scheduler.force(name, use, self.site.now_ns)
        self.site.workers[name].engine.use_lines(use != "secondary", use != "primary")

    def actor_killed(self, channel):
        self.site.restart_actor()

    def worker_killed(self, channel):
        if channel.a.idle and channel.b.idle:
            self.site.restart_worker(channel.spec.name)


MENU = {
    Schedule.gap: 25,
    Schedule.large_gap: 6,
    Schedule.line_outage: 6,
    Schedule.both_lines_out: 2,
    Schedule.corrupt_number: 4,
    Schedule.secondary_site: 2,
    Schedule.unknown_order: 6,
    Schedule.gateway_outage: 3,
    Schedule.bad_session: 12,
    Schedule.old_snapshot: 6,
    Schedule.overflow: 0.2,
    Schedule.reset: 5,
    Schedule.resync: 4,
    Schedule.failover: 3,
    Schedule.actor_killed: 5,
    Schedule.worker_killed: 2,
}
