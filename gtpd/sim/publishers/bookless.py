"""GTP's service lines without books: indices, announcements, post-trade and analytics."""

from collections import Counter
from datetime import UTC, datetime

from gtpd.sim.journal import Entry, Journal, Values
from gtpd.sim.market.book import BUY, Book, Order
from gtpd.sim.market.events import Fill, Trade, TradeType
from gtpd.sim.market.listings import BOND, ELECTRONIC, EQUITY, ONE, Listing
from gtpd.sim.market.matching import AUCTION_TYPES, CLOSED, HALTED
from gtpd.sim.publishers.gtp import GtpPublisher
from gtpd.sim.publishers.publisher import SECOND_NS
from gtpd.text import decimal_string
from gtpd.wire import Dialect

_INDEX_CODES = {EQUITY: "SIMEQ", BOND: "SIMBOND"}
_INDEX_BASE = 10_000 * ONE


class TradeFollower(GtpPublisher):
    """Hears each trade once, through `traded`."""

    def executed(self, book: Book, fill: Fill, trade: Trade) -> None:
        if trade.trade_type != TradeType.AUCTION:
            self.traded(trade)


class IndexPublisher(TradeFollower):
    """Price-weighted indices of the last trades. A field that has not changed is sent blank or zero."""

    def __init__(self, dialect: Dialect, journal: Journal) -> None:
        super().__init__(dialect, journal)
        self._prices: dict[str, dict[Listing, int]] = {}
        self._status = "P"

    def listed(self, listing: Listing) -> None:
        if listing.kind in _INDEX_CODES:
            self._prices.setdefault(_INDEX_CODES[listing.kind], {})[listing] = listing.previous_close

    def traded(self, trade: Trade) -> None:
        if trade.listing.kind in _INDEX_CODES:
            self._prices[_INDEX_CODES[trade.listing.kind]][trade.listing] = trade.price
            self._status = "N"

    def system_event(self, code: str) -> None:
        if code == "C":
            self._status = "C"
            self.flush()
        super().system_event(code)

    def flush(self) -> None:
        for code, prices in self._prices.items():
            hundredths = 100 * 10_000 * sum(prices.values()) // sum(listing.previous_close for listing in prices)
            value = hundredths * ONE // 100
            now: Values = {
                "index_value": value,
                "index_status": self._status,
                "total_return_value": value + value // 5,
                "net_change": value - _INDEX_BASE,
                "index_time": f"{_moment(self.now_ns):%H%M%S}",
            }
            known = self.journal.indices.get(self.journal.last, code, {})
            changed = {name: new for name, new in now.items() if new and new != known.get(name)}
            sequence = self.journal.append(
                self.encode("index_update", timestamp=self.now_ns, index_code=code, **changed)
            )
            self.journal.indices.set(sequence, code, known | changed)


class AnnouncementPublisher(GtpPublisher):
    """A notice for each halt, auction and close, and a routine one on the timer."""

    interval_ns = 5 * SECOND_NS

    def status_changed(self, book: Book, reason: int) -> None:
        news = (
            "is in auction"
            if book.status in AUCTION_TYPES
            else {HALTED: "is halted", CLOSED: "is closed"}.get(book.status)
        )
        if news and book.book_type == ELECTRONIC:
            self._announce(f"{book.listing.symbol} ({book.listing.isin}) {news}")

    def flush(self) -> None:
        self._announce("All systems are operating normally")

    def _announce(self, text: str) -> None:
        message = self.unpublished("announcement", f"Notice {len(self.journal.announcements) + 1}: {text}")
        self.journal.announcements.append(Entry(self.journal.append(message), message))


class PostTradePublisher(TradeFollower):
    """Each trade as a MiFID report, whose numbers and times are text."""

    def traded(self, trade: Trade) -> None:
        listing, moment = trade.listing, f"{_moment(self.now_ns):%Y-%m-%dT%H:%M:%S.%fZ}"
        fields = self.about(listing) | {
            "transaction_id": str(trade.trade_id),
            "price": decimal_string(trade.price),
            "quantity": str(trade.size),
            "trading_time": moment,
            "publication_time": moment,
            "instrument_code_type": "ISIN",
            "instrument_code": listing.isin,
            "price_notation": "PERC" if listing.kind == BOND else "MONE",
            "price_currency": listing.currency,
            "notional_amount": decimal_string(trade.price * trade.size),
            "notional_currency": listing.currency,
            "execution_venue": "XXXX",
            "cancellation_flag": "CANC" if trade.trade_type == TradeType.CANCELLATION else "",
            "amendment_flag": "AMND" if trade.trade_type == TradeType.CORRECTION else "",
        }
        if trade.cross:
            message = self.encode("mifid_trade_cross", cross_id=f"X{trade.trade_id}", cross_type=5, **fields)
        else:
            message = self.encode(
                "mifid_trade", trade_type=int(trade.trade_type), auction_type=trade.auction_type, **fields
            )
        self.journal.append(message)
        self.note_trade(trade, message)


class AnalyticsPublisher(GtpPublisher):
    """Order counts, sizes, spread and the traded VWAP of each side, for each active book and interval."""

    interval_ns = SECOND_NS

    def __init__(self, dialect: Dialect, journal: Journal) -> None:
        super().__init__(dialect, journal)
        self._counts: dict[Book, Counter[str]] = {}
        self._start_ns = 0

    def added(self, book: Book, order: Order) -> None:
        self._count(book, order, {"orders": 1, "size": order.size * 10**4})

    def deleted(self, book: Book, order: Order) -> None:
        kind = "market" if order.at_market else "limit"
        self._count(book, order, {"cancellations": 1, f"{kind}_cancellations": 1})

    def executed(self, book: Book, fill: Fill, trade: Trade) -> None:
        self._count(book, fill.before, {"volume": fill.size, "turnover": fill.size * trade.price})

    def flush(self) -> None:
        for book, counts in self._counts.items():
            fields = self.about(book.listing) | {"start_time": self._start_ns, "end_time": self.now_ns}
            for side in ("buy", "sell"):
                fields[f"vwap_{side}"] = counts.pop(f"{side}_turnover", 0) // counts.pop(f"{side}_volume", 1)
            if book.bids and book.asks and not (book.bids[0].at_market or book.asks[0].at_market):
                fields["spread"] = book.asks[0].price - book.bids[0].price
            self.journal.append(self.encode("analytics", **fields, **counts))
        self._counts.clear()

    def _count(self, book: Book, order: Order, amounts: dict[str, int]) -> None:
        if book.book_type != ELECTRONIC:
            return
        if not self._counts:
            self._start_ns = self.now_ns
        counts = self._counts.setdefault(book, Counter())
        for name, amount in amounts.items():
            counts[f"{'buy' if order.side == BUY else 'sell'}_{name}"] += amount


def _moment(time_ns: int) -> datetime:
    return datetime.fromtimestamp(time_ns // SECOND_NS, UTC).replace(microsecond=time_ns % SECOND_NS // 1000)
