"""Drives a gateway session's core with a clock and a gateway that the test plays, and real sessions by asyncio."""

import asyncio
import json
from datetime import UTC, datetime

from gtpd.gateways import FixSettings, NativeSettings
from gtpd.gateways.events import Close, Connect, Notice
from gtpd.gateways.fix import core as fix
from gtpd.gateways.fix.frames import Message
from gtpd.gateways.messages import Journalled
from gtpd.gateways.native import core as native
from gtpd.gateways.store import Store

PASSWORD = "s3cret-word"
START_NS = int(datetime(2026, 3, 2, 8, tzinfo=UTC).timestamp()) * 10**9


def fix_frame(text: str) -> bytes:
    """A frame around `35=0|34=2`, written without gtpd's encoder."""
    kind, _, rest = text.partition("|")
    ids = "" if "|49=" in text else "49=FGW|56=ME|"
    body = f"{kind}|{ids}52=20260302-08:00:00|{rest}|".replace("|", "\x01").encode("latin-1")
    head = b"8=FIXT.1.1\x019=%d\x01" % len(body) + body
    return head + b"10=%03d\x01" % (sum(head) % 256)


class Rig:
    """A core on a store in `folder`. Gateways are named by their hosts, and nothing is ever dialled."""

    def __init__(self, folder, **settings):
        self.path = folder / "session.db"
        self.now_ns = 0
        self.options = {"comp_id": "ME", "password": lambda: PASSWORD} | settings
        self.dialled, self.events, self.written = [], [], []
        self.open()

    def open(self):
        self.links = {}
        self.core = self.make_core()

    def restart(self):
        """As after a crash: nothing is flushed."""
        self.core.store.close()
        self.open()

    def monotonic_ns(self):
        return self.now_ns

    def time_ns(self):
        return START_NS + self.now_ns

    def flush(self):
        actions, events = self.core.flush()
        self.events += [event for _, event in events]
        for action in actions:
            if isinstance(action, Connect):
                self.links[action.link] = action.address.partition(":")[0]
                self.dialled.append((self.now_ns / 1e9, self.links[action.link]))
            elif isinstance(action, Close):
                self.links.pop(action.link, None)
            else:
                self.written.append((self.links[action.link], action.data))

    def wait(self, seconds, step=0.5):
        for _ in range(round(seconds / step)):
            self.now_ns += int(step * 1e9)
            self.tick()

    def tick(self):
        self.core.tick()
        self.flush()

    def link(self, host):
        return next(link for link, name in self.links.items() if name == host)

    def answer(self, host):
        """Lets attempts time out until `host` is dialled, and accepts that connection."""
        self.tick()
        for _ in range(400):
            if host in self.links.values():
                self.core.connected(self.link(host))
                self.flush()
                return
            self.wait(0.5)
        raise AssertionError(f"{host} was never dialled: {self.dialled}")

    def feed(self, data, host=None):
        self.core.received(self.link(host) if host else min(self.links), data)
        self.flush()

    def cut(self, host=None):
        self.core.lost(self.link(host) if host else min(self.links), "closed the connection")
        self.flush()

    @property
    def journal(self):
        return self.core.store.read(0, 10**6)

    def notices(self, code):
        return [event.text for event in self.events if isinstance(event, Notice) and event.code == code]


class FixRig(Rig):
    resend = None

    def make_core(self):
        addresses = {name: f"{name}:1" for name in ("primary", "alternate", "secondary")}
        settings = FixSettings(**addresses | self.options)
        return fix.FixCore(settings, Store(self.path, fix.store_owner(settings)), self, self.resend)

    def receive(self, *texts):
        self.feed(b"".join(map(fix_frame, texts)))

    def log_on(self, host="primary", sequence=1):
        self.answer(host)
        self.receive(f"35=A|34={sequence}|98=0|108=30|1137=9")
        return self.sent()

    def sent(self):
        """What was written since the last call, without the envelope and the times."""
        written, self.written = self.written, []
        plain = (8, 9, 10, 49, 56, 52, 122)
        return ["|".join(f"{t}={v.decode()}" for t, v in Message(d).pairs if t not in plain) for _, d in written]

    @property
    def executions(self):
        return [Message(entry.data).fields.get(17, b"").decode() + "?" * entry.repeat for entry in self.journal]


class NativeRig(Rig):
    def make_core(self):
        names = ("primary", "secondary", "primary_recovery", "secondary_recovery")
        settings = NativeSettings(**{name: f"{name}:1" for name in names} | {"partitions": (1, 2)} | self.options)
        return native.NativeCore(settings, Store(self.path, native.store_owner(settings)), self)


def settings_for(exchange, **changes):
    """Settings for a simulated exchange, on a quick ladder."""
    options = {"comp_id": exchange.comp_id, "password": lambda: exchange.password, "attempt_seconds": 0.25}
    if "alternate" in exchange.addresses:
        return FixSettings(**options | exchange.addresses | changes)
    return NativeSettings(**options | exchange.addresses | {"partitions": exchange.partitions} | changes)


async def take(session, count, kind=Journalled):
    """The next `count` items of a kind."""
    items = []
    async with asyncio.timeout(60):
        while len(items) < count:
            if isinstance(item := await anext(session), kind):
                items.append(item)
    return items


def gateway_table(exchange, folder, **changes):
    """A `[[gateway]]` table for a simulated exchange."""
    password = folder / "gateway.password"
    password.touch(mode=0o600)
    password.write_text(exchange.password + "\n")
    table = {"name": "copies", "kind": exchange.kind, "comp_id": exchange.comp_id, "password_file": password}
    return table | exchange.addresses | {"attempt_seconds": 0.25} | changes


def execution_of(report):
    """The ExecID of a published report, or of its line of JSON."""
    return dict((json.loads(report) if isinstance(report, str) else report)["fields"])[17]


def executions(first, last):
    return [f"E{number}" for number in range(first, last + 1)]


def cap_store(store, pages=1):
    """Makes SQLite answer any growth past `pages` as it answers a full disk."""
    store._db.execute(f"PRAGMA max_page_count = {pages}")
