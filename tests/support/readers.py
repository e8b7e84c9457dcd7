"""A real engine writing a real segment in the test's own process, and a real publisher in a thread beside it."""

import json
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import zmq

from gtpd.client import attach, subscribe
from gtpd.client.requests import ask_once, ipc_address
from gtpd.config import ChannelConfig, Config, DaemonConfig, LineConfig
from gtpd.config.publisher import PublisherConfig
from gtpd.engine.engine import Engine, describe
from gtpd.publish.publisher import Publisher
from gtpd.shm.segment import Capacities, Segment
from gtpd.sim.feed import MORNING_NS, Feed, FeedSpec
from gtpd.wire import load_dialect
from gtpd.wire.units import pack_unit

ONE = 10**8
SMALL = Capacities(max_books=256, max_orders=16384, max_levels=16384, ring_slots=16384, state_bytes=1 << 20)
BOOK_LINES = [("gtp-lseg", "l2i"), ("mitch", "l2i"), *(("gtp-milan", s) for s in ("l2i", "l1", "mbo", "mbp"))]


class Writer:
    """Channel "mta". Its heartbeat lies in the future, so that no slow test can make it look dead."""

    def __init__(self, run_dir, dialect="gtp-lseg", service="l2i", capacities=SMALL, layouts=None, **market):
        self.run_dir = Path(run_dir)
        self.dialect = load_dialect(dialect, layouts)
        self.segment = Segment.create(self.run_dir / "mta.seg", capacities, describe(self.dialect, "mta", service))
        self.segment["heartbeat_ns"] = time.monotonic_ns() + 10**13
        self.engine = Engine(self.dialect, self.segment, service=service, lines=1)
        self.spec = FeedSpec(dialect, service, **market)
        self.market = Feed(self.spec)
        self.seq = 0
        self._now = MORNING_NS

    def send(self, *messages):
        for start in range(0, len(messages), 7):
            unit = messages[start : start + 7]
            self._now += 1000
            self.engine.receive(0, pack_unit("H", self.seq + 1, unit), self._now)
            self.seq += len(unit)

    def say(self, name, **fields):
        """One message. Instrument 7, venue 1 and the electronic book are filled in where the layout has them."""
        known = self.dialect.by_name[name].fields
        usual = {"instrument": 7, "venue": 1, "book_type": 3, "timestamp": self._now}
        self.send(self.dialect.encode(name, **{key: value for key, value in usual.items() if key in known} | fields))

    def add(self, order_id, price, size=1, side="B", **fields):
        self.say("add_order", order_id=order_id, price=round(price * ONE), size=size * ONE, side=side, **fields)

    def trade(self, count):
        """Sends exactly this many more of the simulated market's messages."""
        self.market.publish(max(0, self.seq + count - self.market.sequence))
        self.send(*self.market.messages(self.seq + 1, count))

    def lose(self, count):
        self.seq += count
        self.engine.receive(0, pack_unit("H", self.seq + 1, []), self._now)
        self.engine.flush()

    def reset(self):
        """A new day, with a new market."""
        self.seq, self.market = 0, Feed(self.spec, epoch=1)
        self._now += 10**10
        epoch = self.segment["epoch"]
        while self.segment["epoch"] == epoch:
            self._now += 10**7
            self.trade(7)

    def die(self):
        self.segment["heartbeat_ns"] = time.monotonic_ns() - 2 * 10**9

    def attach(self, **options):
        return attach("mta", self.run_dir, **options)

    def true_books(self):
        return self.market.books(self.seq)


def books_json(feed):
    return [book.to_json() for book in feed.books(orders=True)]


def config_for(run_dir, **publisher):
    channel = ChannelConfig(name="mta", dialect="gtp-lseg", service="l2i", line_a=LineConfig("127.0.0.1:9"))
    return Config(
        daemon=DaemonConfig(run_dir=Path(run_dir)), channels=(channel,), publisher=PublisherConfig(**publisher)
    )


class RunningPublisher(ExitStack):
    """Holding `held` keeps it from running."""

    def __init__(self, run_dir, **settings):
        super().__init__()
        self.run_dir = Path(run_dir)
        self.publisher = Publisher(config_for(run_dir, **settings))
        self.held = threading.Lock()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        self.callback(self.stop)

    def _run(self):
        while not self._stopping:
            with self.held:
                self.publisher.step()
            time.sleep(0.0001)  # Python's locks are not fair.

    def stop(self):
        if not self._stopping:
            self._stopping = True
            self._thread.join()
            self.publisher.close()

    def subscribe(self, **options):
        return self.enter_context(subscribe("mta", run_dir=self.run_dir, **{"timeout": 30} | options))

    def plain(self, *prefixes, **options):
        return self.enter_context(PlainSubscriber(self.run_dir, *prefixes, **options))

    def ask(self, question=None, **request):
        question = json.dumps({"channel": "mta"} | request).encode() if question is None else question
        return json.loads(ask_once(ipc_address(self.run_dir / "snapshots.pub"), question, 30))


class PlainSubscriber:
    """Nothing but pyzmq and json. It is being served once it has been made."""

    def __init__(self, run_dir, *prefixes, queue=100_000):
        self._context = zmq.Context()
        self.socket = self._context.socket(zmq.SUB)
        self.socket.rcvhwm, self.socket.rcvtimeo = queue, 45_000
        self.socket.connect(ipc_address(Path(run_dir) / "events.pub"))
        self.received = []
        for prefix in (*prefixes, "state."):
            self.socket.subscribe(prefix)
        self.until(lambda topic, _: topic.startswith("state."))

    def until(self, last):
        """Receives up to and including the first message for which `last(topic, body)` holds."""
        while True:
            topic, _, body = self.socket.recv().decode().partition(" ")
            self.received.append((topic, json.loads(body)))
            if last(*self.received[-1]):
                return self.received[-1][1]

    def through(self, seq):
        """Receives until the publisher says that it has sent everything up to `seq`."""
        while True:
            self.socket.subscribe("state.")  # Each subscription is answered with a heartbeat.
            beat = self.until(lambda _, body: body.get("event") == "heartbeat")
            if beat["seq"] >= seq:
                return beat

    def of(self, prefix):
        return [body for topic, body in self.received if topic.startswith(prefix)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._context.destroy(0)
