"""The faults, drawn by a seed. They overlap freely; the seed fixes which come when, and the host decides the rest."""

import contextlib
from collections import Counter
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from random import Random

import psutil

from gtpd.errors import GtpdError
from gtpd.sim.channel import Channel
from gtpd.sim.lines import LineFaults
from gtpd.sim.services.faults import Fault
from tools.soak.site import Site

MS = 1_000_000
MEAN_PAUSE_SECONDS = 1.5
# A reset shows only as numbers that go back, so a day must outlast any blindness that the other faults can cause.
SHORTEST_DAY_SECONDS = 40
_HANG_SECONDS = 12
_MESSAGES_A_DATAGRAM = 32


class Chaos:
    """In the second half only every other worker is killed, so that the rest live long enough to show a leak."""

    def __init__(self, site: Site, seed: int, seconds: float, note: Callable[[str], None]) -> None:
        self.counts: Counter[str] = Counter()
        self._site, self._seconds, self._note = site, seconds, note
        self._exchange = site.live.exchange
        self._rng = Random(seed)
        self._now = self._due = 0.0
        self._undo: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._day_began = dict.fromkeys(site.tapes, 0.0)
        for channel in self._exchange.channels.values():
            self.weather(channel)

    def step(self, now: float) -> None:
        while self._undo and self._undo[0][0] <= now:
            heappop(self._undo)[2]()
        if now >= self._due:
            self._now = self._due
            self._due += self._rng.expovariate(1 / MEAN_PAUSE_SECONDS)
            channel = self._rng.choice(list(self._exchange.channels.values()))
            (fault,) = self._rng.choices(list(MENU), MENU.values())
            if detail := fault(self, channel):
                self.counts[fault.__name__] += 1
                self._note(f"{fault.__name__}: {detail}")

    def end(self) -> None:
        """Lifts every fault."""
        while self._undo:
            heappop(self._undo)[2]()
        with self._site.live.paused() as exchange:
            exchange.faults.clear()
            for channel in exchange.channels.values():
                channel.a.faults = channel.b.faults = LineFaults(max_messages=_MESSAGES_A_DATAGRAM)

    def _after(self, undo: Callable[[], None], *choices: float) -> str:
        seconds = self._rng.choice(choices)
        heappush(self._undo, (self._now + seconds, next(self._order), undo))
        return f"for {seconds:g} s"

    def _at_the_exchange(self, action: Callable[..., object], *arguments: object) -> None:
        with self._site.live.paused():
            action(*arguments)

    def weather(self, channel: Channel) -> str:
        """New chances of loss, duplication, reordering and junk on each line, which hold until the next change."""
        for line in (channel.a, channel.b):
            chances = [self._rng.choice([0, 0.001, 0.01, 0.05]) for _ in range(4)]
            delay_ns, reorder_ns = self._rng.choice([0, 0, MS // 2, 5 * MS]), self._rng.choice([MS // 2, 5 * MS])
            line.faults = LineFaults(*chances, delay_ns, reorder_ns, _MESSAGES_A_DATAGRAM)
        return f"{channel.spec.name}, {channel.a.faults}, {channel.b.faults}"

    def gap(self, channel: Channel, sizes: tuple[int, ...] = (1, 20, 500, 5000)) -> str:
        with self._site.live.paused():
            return f"{channel.spec.name}, {channel.lose(self._rng.choice(sizes))}"

    def gap_beyond_replay(self, channel: Channel) -> str:
        return self.gap(channel, (self._exchange.ledger.rules.replay_cache + 1,))

    def corrupt_number(self, channel: Channel) -> str:
        name, ahead = self._rng.choice("ab"), self._rng.choice([50_000, 1_000_000, 2**31])
        self._at_the_exchange(getattr(channel, name).corrupt_sequence, channel.now_ns, ahead)
        return f"{channel.spec.name}, line {name}, {ahead} ahead"

    def line_outage(self, channel: Channel, names: str = "") -> str:
        if channel.spec.lite:
            self._at_the_exchange(self._exchange.drop_sessions, "", "lite", channel.spec.name)
            return f"{channel.spec.name}, its connection"
        words = [channel.spec.name]
        for name in names or self._rng.choice("ab"):
            line = getattr(channel, name)
            line.up = False
            words.append(f"line {name} " + self._after(lambda line=line: setattr(line, "up", True), 0.1, 1, 5))
        return ", ".join(words)

    def both_lines_out(self, channel: Channel) -> str:
        return self.line_outage(channel, "ab")

    def gateway_outage(self, _: Channel) -> str:
        words = []
        for name in self._rng.choice([["primary"], ["secondary"], ["primary", "secondary"]]):
            self._at_the_exchange(self._exchange.stop_gateway, name)
            words += [name, self._after(lambda name=name: self._exchange.start_gateway(name), 1, 4, 20)]
        return " ".join(words)

    def bad_session(self, channel: Channel) -> str:
        rng = self._rng
        keys = rng.choice(
            [
                {"silent": True},
                {"login_status": rng.choice("ace")},
                {"request_status": rng.choice("OUce")},
                {"stall_at": rng.random()},
                {"cut_at": rng.random()},
                {"delay_ns": rng.choice([200, 1500]) * MS},
                {"older_by": rng.choice([20, 2000])},
            ]
        )
        self._at_the_exchange(self._exchange.script, Fault(channel=channel.spec.name, **keys), rng.choice([1, 1, 2]))
        return f"{keys}, {self.resync(channel) if 'older_by' in keys else self.gap(channel)}"

    def reset(self, channel: Channel) -> str:
        name = channel.spec.name
        lag_ns, start_lost = self._rng.choice([0, MS, -MS, 50 * MS, -500 * MS]), self._rng.choice([0, 0, 30, 3000])
        if self._now < self._day_began[name] + SHORTEST_DAY_SECONDS:
            return ""
        self._day_began[name] = self._now
        with self._site.live.paused() as exchange:
            last = channel.feed.sequence
            exchange.reset(name, lag_ns)
            channel.lose(start_lost)
        return f"{name}, after {last}; line B {lag_ns / MS:g} ms later; the first {start_lost} lost"

    def resync(self, channel: Channel) -> str:
        with contextlib.suppress(GtpdError):  # The worker may be stopped or dead.
            self._site.daemon.ask("resync", channel=channel.spec.name)
        return channel.spec.name

    def kill(self, _: Channel) -> str:
        name = self._rng.choice(self._mortal())
        self._signal(name, psutil.Process.kill)
        return name

    def kill_supervisor(self, _: Channel) -> str:
        if self._in_second_half():
            return ""
        self._site.daemon.process.kill()
        self._site.daemon.process.wait()
        self._site.daemon.start()
        return "and started again"

    def stop(self, _: Channel) -> str:
        name = self._rng.choice([*self._site.tapes, "recovery", "publisher"])
        return self._stop(name, 0.05, 0.5, 2, 4, *[_HANG_SECONDS] * (name in self._mortal()))

    def stop_reader(self, _: Channel) -> str:
        return self._stop(self._rng.choice(self._site.readers).name, 0.5, 2, 6)

    def _stop(self, name: str, *seconds: float) -> str:
        process = self._signal(name, psutil.Process.suspend)
        return f"{name} {self._after(lambda: _if_alive(process, psutil.Process.resume), *seconds)}"

    def _signal(self, name: str, send: Callable[[psutil.Process], None]) -> psutil.Process | None:
        process = self._site.processes().get(name)
        _if_alive(process, send)
        return process

    def _in_second_half(self) -> bool:
        return self._now > self._seconds / 2

    def _mortal(self) -> list[str]:
        workers = list(self._site.tapes)
        return workers[1::2] or workers if self._in_second_half() else [*workers, "recovery", "publisher"]


def _if_alive(process: psutil.Process | None, send: Callable[[psutil.Process], None]) -> None:
    """psutil refuses to signal a pid that has passed to another process."""
    if process:
        with contextlib.suppress(psutil.NoSuchProcess):
            send(process)


MENU = {
    Chaos.weather: 14,
    Chaos.gap: 25,
    Chaos.gap_beyond_replay: 4,
    Chaos.corrupt_number: 5,
    Chaos.line_outage: 8,
    Chaos.both_lines_out: 3,
    Chaos.gateway_outage: 2,
    Chaos.bad_session: 8,
    Chaos.reset: 5,
    Chaos.resync: 3,
    Chaos.kill: 8,
    Chaos.kill_supervisor: 0.7,
    Chaos.stop: 7,
    Chaos.stop_reader: 3,
}
