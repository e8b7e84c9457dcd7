"""GTP's `l2i` service line: every order as it changes, and a summary ahead of each matching event."""

from gtpd.sim.journal import Values
from gtpd.sim.market.book import BUY, Book, Order, Side
from gtpd.sim.market.events import Fill
from gtpd.sim.market.listings import ONE
from gtpd.sim.publishers.gtp import BookLinePublisher, levels

_LIMIT, _MARKET, _NAMED_LIMIT, _NAMED_MARKET = 0, 1, 3, 4


class IncrementalPublisher(BookLinePublisher):
    def visible(self, book: Book) -> tuple[Side, Side]:
        return book.bids, book.asks

    def restate(self, book: Book, bids: Side, asks: Side) -> list[bytes]:
        return [self._add_message(book, order) for order in bids + asks]

    def added(self, book: Book, order: Order) -> None:
        self.send_change(book, self._add_message(book, order))

    def modified(self, book: Book, old: Order, new: Order) -> None:
        fields = self._order(book, old, "previous_") | self._order(book, new, "")
        self.send_change(book, self.encode("modify_order", flags=int(old.arrival == new.arrival), **fields))

    def deleted(self, book: Book, order: Order) -> None:
        self.send_change(book, self.encode("delete_order", **self._order(book, order, "previous_")))

    def cleared(self, book: Book) -> None:
        self.send_change(book, self.clear_message(book))

    def matching(self, book: Book, fills: list[Fill]) -> None:
        last, side = fills[-1], fills[0].before.side
        fields = self.about(book.listing) | {
            "transaction_time": self.now_ns,
            "far_price": last.before.price,
            "executed_size": sum(fill.size for fill in fills) * ONE,
            "hidden_executed_size": sum(max(0, fill.size - fill.before.size) for fill in fills) * ONE,
            "side": side,
        }
        if not self.milan:
            left = ((last.after,) if last.after else ()) + book.side(side)[len(fills) :]
            bids, asks = (left, book.asks) if side == BUY else (book.bids, left)
            for name, orders in (("best_bid", bids), ("best_ask", asks)):
                best = next(iter(levels(orders, 1)), ())
                fields[f"{name}_price"] = best[0].price if best else 0
                fields[f"{name}_size"] = sum(order.size for order in best) * ONE
        self.journal.append(self.encode("trade_summary", **fields))

    def rfq_quoted(self, book: Book, rfq_id: str) -> None:
        if self.milan and book.orders_seen % 4 == 0:
            self.journal.append(self.unpublished("indicative_quote", f"{rfq_id} {book.listing.symbol}"))

    def _add_message(self, book: Book, order: Order) -> bytes:
        if order.at_market:
            order_type = _NAMED_MARKET if order.participant else _MARKET
        else:
            order_type = _NAMED_LIMIT if order.participant else _LIMIT
        fields = self._order(book, order, "")
        return self.encode(
            "add_order", participant=order.participant, order_type=order_type, rfq_id=order.rfq_id, **fields
        )

    def _order(self, book: Book, order: Order, prefix: str) -> Values:
        instrument, venue, book_type = book.key
        fields: Values = {
            "timestamp": self.now_ns,
            "instrument": instrument,
            "venue": venue,
            "book_type": book_type,
            "order_id": order.order_id,
            "side": order.side,
            prefix + "price": order.price,
            prefix + "size": order.size * ONE,
        }
        if self.milan:
            fields[prefix + "yield"] = book.listing.yield_at(order.price)
        else:
            fields["transaction_time"] = self.now_ns
        return fields
