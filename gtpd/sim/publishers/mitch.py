"""MITCH: orders known by id alone, executions that change the book, and times relative to a `time` message."""

from datetime import datetime
from zoneinfo import ZoneInfo

from gtpd.sim.journal import Journal
from gtpd.sim.market.auction import Uncrossing
from gtpd.sim.market.book import Book, Order, Side
from gtpd.sim.market.events import Fill, Statistic, Trade, TradeType
from gtpd.sim.market.listings import ELECTRONIC, FIRM_QUOTE, RFQ, Listing
from gtpd.sim.publishers.publisher import SECOND_NS, Publisher
from gtpd.wire import Dialect

BOOK_FLAGS = {ELECTRONIC: 0, FIRM_QUOTE: 1 << 5, RFQ: 1 << 6}
_MARKET_FLAG = 1 << 4
_ON_BOOK, _PRIVATE_RFQ = 1, 3
_TRADE_FLAGS = {TradeType.CANCELLATION: 1, TradeType.CORRECTION: 2}
_STATISTICS = {Statistic.OPENING_PRICE: "O", Statistic.CLOSING_PRICE: "C"}


class MitchPublisher(Publisher):
    def __init__(self, dialect: Dialect, journal: Journal, timezone: str) -> None:
        super().__init__(dialect, journal)
        self._zone = ZoneInfo(timezone)
        self._second = -1

    def has_book(self, book: Book) -> bool:
        return True

    def visible(self, book: Book) -> tuple[Side, Side]:
        return book.bids, book.asks

    def restate(self, book: Book, bids: Side, asks: Side) -> list[bytes]:
        return [self._add_message(book, order, 0) for order in sorted(bids + asks, key=lambda order: order.arrival)]

    def time_message(self) -> bytes:
        """Seconds elapsed since the venue's midnight, which on a clock-change day is not the time on its clocks."""
        second = self.now_ns // SECOND_NS
        midnight = datetime.fromtimestamp(second, self._zone).replace(hour=0, minute=0, second=0, fold=0)
        return self.encode("time", seconds=second - int(midnight.timestamp()))

    def status_message(self, book: Book, status: str, nanosecond: int = 0) -> bytes:
        return self.encode(
            "symbol_status",
            nanosecond=nanosecond,
            instrument=book.listing.instrument,
            trading_status=status,
            flags=BOOK_FLAGS[FIRM_QUOTE] if book.book_type == FIRM_QUOTE else 0,
            book_type=_PRIVATE_RFQ if book.book_type == RFQ else _ON_BOOK,
        )

    def system_event(self, code: str) -> None:
        self.journal.append(self._message("system_event", event_code=code))
        self.journal.system_events.set(self.journal.last, 0, code)

    def listed(self, listing: Listing) -> None:
        message = self._message(
            "symbol_directory",
            instrument=listing.instrument,
            isin=listing.isin,
            segment=listing.segment,
            currency=listing.currency,
            previous_close=listing.previous_close,
        )
        self.journal.append(message)

    def status_changed(self, book: Book, reason: int) -> None:
        self.journal.append(self.status_message(book, book.status, self._nanosecond()))
        self.journal.statuses.set(self.journal.last, book.key, book.status)

    def added(self, book: Book, order: Order) -> None:
        self.send_change(book, self._add_message(book, order, self._nanosecond()))

    def modified(self, book: Book, old: Order, new: Order) -> None:
        flags = self._firm_quote_flag(book) | (old.arrival == new.arrival)
        self.send_change(
            book, self._message("modify_order", order_id=new.order_id, size=new.size, price=new.price, flags=flags)
        )

    def deleted(self, book: Book, order: Order) -> None:
        flags = self._firm_quote_flag(book)
        self.send_change(
            book, self._message("delete_order", order_id=order.order_id, flags=flags, instrument=book.key[0])
        )

    def cleared(self, book: Book) -> None:
        message = self._message("book_clear", instrument=book.key[0], flags=BOOK_FLAGS[book.book_type])
        self.journal.statistics.set(self.send_change(book, message), book.key[:2], {})

    def executed(self, book: Book, fill: Fill, trade: Trade) -> None:
        order, shown = fill.before, fill.after.size if fill.after else 0
        printable = trade.trade_type != TradeType.AUCTION
        fields = {"order_id": order.order_id, "size": fill.size, "trade_id": trade.trade_id}
        if printable and shown == order.size - fill.size:
            message = self._message("order_executed", **fields)
        else:
            fields |= {"display_size": shown, "price": trade.price}
            message = self._message("order_executed_with_price", printable="Y" if printable else "N", **fields)
        self.send_change(book, message)
        if printable:
            self.note_trade(trade, message)

    def traded(self, trade: Trade) -> None:
        fields = {"instrument": trade.listing.instrument, "size": trade.size, "price": trade.price}
        fields |= {"trade_id": trade.trade_id, "flags": _TRADE_FLAGS.get(trade.trade_type, 0)}
        if trade.auction_type:
            message = self._message("auction_trade", auction_type=trade.auction_type, **fields)
        else:
            message = self._message("trade", cross_type=5 if trade.cross else 0, **fields)
        self.journal.append(message)
        self.note_trade(trade, message)

    def statistic_changed(self, listing: Listing, statistic: Statistic, price: int, size: int, source: str) -> None:
        if code := _STATISTICS.get(statistic):
            fields = {"instrument": listing.instrument, "price": price}
            self.journal.append(self._message("statistics", statistic_type=code, price_indicator=source, **fields))
            name = statistic.name.lower()
            self.note_statistics(listing, {name: price, f"{name}_indicator": source})

    def indicated(self, book: Book, uncrossing: Uncrossing, auction_type: str) -> None:
        price, size, _ = uncrossing
        fields = {"instrument": book.key[0], "paired_size": size, "price": price}
        self.journal.append(self._message("auction_info", auction_type=auction_type, **fields))

    def _nanosecond(self) -> int:
        """The time within the second, after sending a `time` message if this second has had none."""
        second, nanosecond = divmod(self.now_ns, SECOND_NS)
        if second != self._second:
            self._second = second
            self.journal.append(self.time_message())
        return nanosecond

    def _message(self, name: str, **fields: int | str) -> bytes:
        return self.encode(name, nanosecond=self._nanosecond(), **fields)

    @staticmethod
    def _firm_quote_flag(book: Book) -> int:
        return BOOK_FLAGS[FIRM_QUOTE] if book.book_type == FIRM_QUOTE else 0

    def _add_message(self, book: Book, order: Order, nanosecond: int) -> bytes:
        fields: dict[str, int | str] = {
            "nanosecond": nanosecond,
            "order_id": order.order_id,
            "side": order.side,
            "size": order.size,
            "instrument": book.key[0],
            "price": order.price,
            "flags": BOOK_FLAGS[book.book_type] | (_MARKET_FLAG if order.at_market else 0),
        }
        if order.participant and book.book_type != RFQ:
            return self.encode("add_attributed_order", participant=order.participant, **fields)
        return self.encode("add_order", **fields)
