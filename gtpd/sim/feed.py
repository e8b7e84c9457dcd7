"""One epoch of one channel: a market, its publisher, and the truth at every sequence number."""

from dataclasses import dataclass
from random import Random

from gtpd.errors import InputError
from gtpd.sim.journal import Journal, Values
from gtpd.sim.market.book import BookKey, Side
from gtpd.sim.market.listings import ELECTRONIC, make_listings
from gtpd.sim.market.matching import Market
from gtpd.sim.market.traders import Traders
from gtpd.sim.publishers.bookless import AnalyticsPublisher, AnnouncementPublisher, IndexPublisher, PostTradePublisher
from gtpd.sim.publishers.incremental import IncrementalPublisher
from gtpd.sim.publishers.mitch import MitchPublisher
from gtpd.sim.publishers.publisher import Publisher
from gtpd.sim.publishers.snapshots import ByOrderPublisher, ByPricePublisher, LevelOnePublisher
from gtpd.sim.truth import BookRenderer, Json
from gtpd.text import decimal_string
from gtpd.wire import load_dialect

MORNING_NS = 1_634_281_200 * 10**9
"""09:00 in Rome on Friday 15 October 2021: the default start of a simulated clock."""

MAX_INSTRUMENTS = 100_000
_GTP_PUBLISHERS: dict[str, type[Publisher]] = {
    "l2i": IncrementalPublisher,
    "l1": LevelOnePublisher,
    "mbo": ByOrderPublisher,
    "mbp": ByPricePublisher,
    "indices": IndexPublisher,
    "announcements": AnnouncementPublisher,
    "post-trade": PostTradePublisher,
    "analytics": AnalyticsPublisher,
}
SERVICE_LINES = (
    *(("gtp-lseg", service) for service in _GTP_PUBLISHERS if service != "announcements"),
    *(("gtp-milan", service) for service in _GTP_PUBLISHERS if service != "analytics"),
    ("mitch", "l2i"),
)
"""Every (dialect, service) that exists."""


@dataclass(frozen=True)
class FeedSpec:
    """What a channel carries. Equal seeds give equal markets, whatever the service line."""

    dialect: str = "gtp-lseg"
    service: str = "l2i"
    group: str = "H"
    seed: int = 1
    instruments: int = 4
    depth: int = 24  # The usual number of orders in an electronic book.
    segments: tuple[str, ...] = ()  # By default, one for each kind of instrument.
    timezone: str = "Europe/Rome"
    history: int = 100_000  # Messages for which the truth is kept.

    def __post_init__(self) -> None:
        if (self.dialect, self.service) not in SERVICE_LINES:
            services = ", ".join(service for dialect, service in SERVICE_LINES if dialect == self.dialect)
            if not services:
                raise InputError(f"there is no dialect {self.dialect!r}; choose gtp-lseg, gtp-milan or mitch")
            raise InputError(f"{self.dialect} has no service line {self.service!r}; choose from {services}")
        if not (len(self.group) == 1 and "A" <= self.group <= "Z"):
            raise InputError(f"the group must be one capital letter, not {self.group!r}")
        if not 1 <= self.instruments <= MAX_INSTRUMENTS:
            raise InputError(f"a market has 1 to {MAX_INSTRUMENTS:,} instruments, not {self.instruments}")


class Feed:
    """Methods that take a `sequence` give the state after that message; the default is the latest."""

    def __init__(self, spec: FeedSpec, now_ns: int = MORNING_NS, epoch: int = 0) -> None:
        self.spec = spec
        self.dialect = load_dialect(spec.dialect)
        self.journal = Journal(spec.history)
        self.closed = False
        self.restatements: dict[BookKey, tuple[tuple[Side, Side], int, bytes]] = {}  # The recovery service's cache.
        mitch = self.dialect.mitch
        self.publisher = (
            MitchPublisher(self.dialect, self.journal, spec.timezone)
            if mitch
            else _GTP_PUBLISHERS[spec.service](self.dialect, self.journal)
        )
        self.listings = make_listings(spec.seed, spec.instruments, mitch=mitch, segments=spec.segments)
        self.market = Market(self.listings, self.publisher, unique_ids=mitch, first_id=(epoch + 1) << 40)
        rng = Random(spec.seed + (epoch + 1 << 64))
        self._traders = Traders(self.market, rng, depth=spec.depth, implied_orders=spec.dialect == "gtp-milan")
        self._renderer = BookRenderer(spec.group, spec.service)
        self._flush_ns = now_ns + self.publisher.interval_ns
        self.publisher.now_ns = now_ns
        self.market.open()
        self.journal.pause()

    @property
    def sequence(self) -> int:
        """The number of the last message published."""
        return self.journal.last

    @property
    def segments(self) -> list[str]:
        return sorted({listing.segment for listing in self.listings})

    def act(self, count: int, now_ns: int) -> None:
        """Run `count` trader actions, then the service line's timer if it is due."""
        self._set_time(now_ns)
        if self.closed:
            return
        for _ in range(count):
            self._traders.act()
            self.journal.pause()
        if now_ns >= self._flush_ns:
            self._flush_ns = now_ns + self.publisher.interval_ns
            self.publisher.flush()
            self.journal.pause()

    def publish(self, count: int, now_ns: int = 0) -> None:
        """Trade until at least `count` more messages exist. Timers fire early, so the clock need not move."""
        self._set_time(now_ns)
        goal, actions = self.journal.last + count, 0
        while self.journal.last < goal and not self.closed:
            self._traders.act()
            actions += 1
            if actions % 4 == 0:
                self.publisher.flush()
            self.journal.pause()

    def close(self, now_ns: int = 0) -> None:
        """Run the closing auction and end the day."""
        self._set_time(now_ns)
        if not self.closed:
            self._traders.close()
            self.publisher.flush()
            self.journal.pause()
            self.closed = True

    def fill(self, orders: int) -> None:
        """Spread this many more resting orders over the electronic books, under numbers too old to replay."""
        self.journal.skip(orders)
        books = [book for book in self.market.books if book.book_type == ELECTRONIC]
        for place, book in enumerate(books):
            self._traders.fill(book, orders // len(books) + (place < orders % len(books)))
            self.journal.books.set(self.sequence, book.key, self.publisher.visible(book))

    def messages(self, first: int = 1, count: int | None = None) -> list[bytes]:
        return self.journal.messages(first, self.sequence if count is None else count)

    def books(self, sequence: int | None = None) -> list[Json]:
        """The non-empty books, as `gtpd books --json --orders` prints them. Do not change these shared dicts."""
        states = sorted(self.journal.books.items(self._known(sequence)))
        return [self._renderer.render(key, bids, asks) for key, (bids, asks) in states if bids or asks]

    def book(self, key: BookKey, sequence: int | None = None) -> Json:
        """One book, empty or not, by (instrument, venue, book type)."""
        return self._renderer.render(key, *self.journal.books.get(self._known(sequence), key, ((), ())))

    def statuses(self, sequence: int | None = None) -> dict[BookKey, str]:
        return dict(self.journal.statuses.items(self._known(sequence)))

    def statistics(self, sequence: int | None = None) -> dict[tuple[int, int], Values]:
        """By (instrument, venue): the raw fields of `statistics_snapshot` that have been published."""
        return dict(self.journal.statistics.items(self._known(sequence)))

    def indices(self, sequence: int | None = None) -> dict[str, Values]:
        """By index code: the raw fields of `index_update`, carried forward."""
        return dict(self.journal.indices.items(self._known(sequence)))

    def trades(self) -> list[Json]:
        """Every trade, cancellation and correction, in order."""
        return [
            {
                "seq": sequence,
                "instrument": str(trade.listing.instrument),
                "venue": trade.listing.venue,
                "trade_id": str(trade.trade_id),
                "price": decimal_string(trade.price),
                "size": str(trade.size),
                "trade_type": int(trade.trade_type),
            }
            for sequence, _, trade in self.journal.trades
            if trade and sequence <= self.sequence
        ]

    def _set_time(self, now_ns: int) -> None:
        self.publisher.now_ns = max(self.publisher.now_ns, now_ns)

    def _known(self, sequence: int | None) -> int:
        if sequence is None:
            return self.sequence
        if not self.journal.first_kept - 1 <= sequence <= self.sequence:
            oldest = self.journal.first_kept - 1
            raise LookupError(f"the truth is known from message {oldest} to {self.sequence}, not at {sequence}")
        return sequence
