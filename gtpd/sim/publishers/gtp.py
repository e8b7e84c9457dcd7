"""The messages that all GTP book service lines share: directory, status, trades and statistics."""

from itertools import groupby

from gtpd.sim.journal import Values
from gtpd.sim.market.auction import Uncrossing
from gtpd.sim.market.book import Book, Side
from gtpd.sim.market.events import Fill, Statistic, Totals, Trade, TradeType
from gtpd.sim.market.listings import BOND, ONE, SPREAD, Listing
from gtpd.sim.publishers.publisher import Publisher

_FOUR_DECIMALS = 10**4
_INTERNAL_CROSS = 5
_TRADE_FLAGS = {TradeType.CANCELLATION: 1, TradeType.CORRECTION: 2}
_MILAN_DIRECTORIES = {BOND: "directory_fixed_income", SPREAD: "directory_strategies"}
_SNAPSHOT_FIELDS = {
    Statistic.CLOSING_BID: "closing_bid_price",
    Statistic.CLOSING_ASK: "closing_ask_price",
    Statistic.STATIC_REFERENCE: "static_reference_price",
    Statistic.DYNAMIC_REFERENCE: "dynamic_reference_price",
}


class GtpPublisher(Publisher):
    """The messages of every GTP service line."""

    def system_event(self, code: str) -> None:
        self.journal.system_events.set(self.journal.append(self.system_event_message(code)), 0, code)

    def system_event_message(self, code: str) -> bytes:
        return self.encode("system_event", timestamp=self.now_ns, event_code=code, venue=1)

    def about(self, listing: Listing) -> Values:
        return {"timestamp": self.now_ns, "instrument": listing.instrument, "venue": listing.venue}

    def priced(self, listing: Listing, price: int, prefix: str = "") -> Values:
        """A price field, and in Milan its yield."""
        if self.milan:
            return {f"{prefix}price": price, f"{prefix}yield": listing.yield_at(price)}
        return {f"{prefix}price": price}

    def status_message(self, book: Book, status: str, reason: int = 0) -> bytes:
        fields = self.about(book.listing) | {"book_type": book.book_type, "session_change_reason": reason}
        return self.encode("instrument_status", trading_status=status, **fields)

    def clear_message(self, book: Book) -> bytes:
        return self.encode("book_clear", book_type=book.book_type, **self.about(book.listing))

    def directory_fields(self, listing: Listing) -> Values:
        return self.about(listing) | {
            "isin": listing.isin,
            "allowed_books": sum(1 << book_type for book_type in listing.book_types),
            "venue_instrument_id": listing.local_id,
            "segment": listing.segment,
            "currency": listing.currency,
            "tick_id": "T1",
            "dynamic_breaker_tolerance": 5 * ONE,
            "static_breaker_tolerance": 10 * ONE,
        }

    def class_directory(self, listing: Listing) -> list[bytes]:
        """The asset-class directory. Every listing gets the equities one, the only one with a published body."""
        fields = self.directory_fields(listing) | {"symbol": listing.symbol, "description": listing.description}
        messages = [self.encode("directory_equities", previous_close=listing.previous_close, minimum_lot=ONE, **fields)]
        if self.milan and listing.kind in _MILAN_DIRECTORIES:
            messages.append(self.unpublished(_MILAN_DIRECTORIES[listing.kind], listing.description))
        return messages


class BookLinePublisher(GtpPublisher):
    """A service line with books. Subclasses say how the books themselves are sent."""

    def has_book(self, book: Book) -> bool:
        return True

    def listed(self, listing: Listing) -> None:
        self.journal.append(self.encode("instrument_directory", **self.directory_fields(listing)))
        self.journal.append(self.class_directory(listing)[0])

    def status_changed(self, book: Book, reason: int) -> None:
        sequence = self.journal.append(self.status_message(book, book.status, reason))
        self.journal.statuses.set(sequence, book.key, book.status)

    def executed(self, book: Book, fill: Fill, trade: Trade) -> None:
        # The protocol promises no order between a trade and its change to the book, so both orders occur.
        own_trade = trade.trade_type != TradeType.AUCTION
        if own_trade and trade.trade_id % 4:
            self.traded(trade)
        if fill.after is None:
            self.deleted(book, fill.before)
        else:
            self.modified(book, fill.before, fill.after)
        if own_trade and not trade.trade_id % 4:
            self.traded(trade)

    def traded(self, trade: Trade) -> None:
        fields = self.about(trade.listing) | self.priced(trade.listing, trade.price)
        fields.update(transaction_time=self.now_ns, size=trade.size * ONE, trade_id=trade.trade_id)
        if trade.cross:
            message = self.encode("trade_cross", cross_id=f"X{trade.trade_id}", cross_type=_INTERNAL_CROSS, **fields)
        else:
            fields.update(trade_type=int(trade.trade_type), auction_type=trade.auction_type)
            hidden = 0 if trade.trade_type != TradeType.REGULAR else 2 if trade.hidden else 1
            message = self.encode(
                "trade", flags=_TRADE_FLAGS.get(trade.trade_type, 0), hidden_execution=hidden, **fields
            )
        self.journal.append(message)
        self.note_trade(trade, message)
        if trade.trade_type not in _TRADE_FLAGS:
            self.note_statistics(
                trade.listing,
                {"last_trade_price": trade.price, "last_trade_size": trade.size * ONE, "last_trade_time": self.now_ns},
            )

    def totals_changed(self, listing: Listing, everything: Totals, on_book: Totals) -> None:
        fields: Values = {}
        for suffix, totals in (("", everything), ("_on_book", on_book)):
            fields["volume" + suffix] = totals.volume * _FOUR_DECIMALS
            fields["vwap" + suffix] = totals.turnover // (totals.volume * _FOUR_DECIMALS) if totals.volume else 0
            fields["trades" + suffix] = totals.trades
            fields["turnover" + suffix] = totals.turnover // _FOUR_DECIMALS
        self.journal.append(self.encode("statistics", **self.about(listing), **fields))
        self.note_statistics(listing, fields)

    def statistic_changed(self, listing: Listing, statistic: Statistic, price: int, size: int, source: str) -> None:
        fields = self.about(listing) | {"price": price, "size": size * ONE, "price_indicator": source}
        self.journal.append(self.encode("statistics_update", statistic_type=int(statistic), **fields))
        name = _SNAPSHOT_FIELDS.get(statistic, statistic.name.lower())
        changed: Values = {name: price}
        if size:
            changed[name.replace("price", "size")] = size * ONE
        if source:
            changed[f"{name}_indicator"] = source
        self.note_statistics(listing, changed)

    def indicated(self, book: Book, uncrossing: Uncrossing, auction_type: str) -> None:
        price, size, imbalance = uncrossing
        direction = "B" if imbalance > 0 else "S" if imbalance < 0 else "N"
        shared: Values = {"imbalance_size": abs(imbalance) * ONE, "auction_type": auction_type}
        fields = self.about(book.listing) | shared | {"price": price, "size": size * ONE, "auction_info": direction}
        self.journal.append(self.encode("statistics_update", statistic_type=1, **fields))
        self.note_statistics(
            book.listing,
            shared | {"indicative_price": price, "indicative_size": size * ONE, "imbalance_direction": direction},
        )


def levels(orders: Side, limit: int) -> list[Side]:
    """The best `limit` prices of a side, each with its orders. Market orders have no price."""
    found: list[Side] = []
    for _, same_price in groupby((order for order in orders if not order.at_market), key=lambda order: order.rank):
        if len(found) == limit:
            break
        found.append(tuple(same_price))
    return found
