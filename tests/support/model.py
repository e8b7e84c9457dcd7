"""The oracle: books built from messages in the plainest way, with no code in common with the engine."""

from collections import defaultdict
from dataclasses import dataclass

from gtpd.text import decimal_string

WHOLE = 10**8


@dataclass(eq=False)
class Resting:
    id: int
    side: str
    price: int | None  # None for a market order
    size: int
    count: int = 1


class Model:
    """Each book is one list in time order. Sorting happens only when it is read."""

    def __init__(self, dialect):
        self.dialect = dialect
        self.orders = defaultdict(list)
        self.styles = {}
        self.trades = []
        self._staged, self._opener, self._awaited = [], None, 0

    def apply(self, message):
        name, fields = self.dialect.decode(message)
        handler = getattr(self, f"_{'mitch' if self.dialect.mitch else 'gtp'}_{name}", None)
        if name.endswith(("_mbo", "_mbp")):
            self._snapshot_entry(name[-3:], fields)
        elif handler:
            handler(fields)

    def books(self, group="H"):
        """In the shape of `gtpd books --json --orders`."""
        return [self._book(group, key) for key in sorted(self.orders) if self.orders[key]]

    def _book(self, group, key):
        book = {"group": group, "instrument": str(key[0]), "venue": key[1], "book_type": key[2], "stale": False}
        for side, name in (("B", "bid"), ("S", "ask")):
            orders = [order for order in self.orders[key] if order.side == side]
            book[f"{name}_market_size"] = decimal_string(sum(order.size for order in orders if order.price is None))
            prices = sorted({order.price for order in orders} - {None}, reverse=side == "B")
            book[f"{name}s"] = [self._level(key, [o for o in orders if o.price == price]) for price in prices]
        return book

    def _level(self, key, orders):
        style = self.styles.get(key, "l2i")
        level = {"price": decimal_string(orders[0].price), "size": decimal_string(sum(order.size for order in orders))}
        if style != "l1":
            level["count"] = sum(order.count for order in orders)
        if style == "l2i" and not self.dialect.mitch:
            orders = sorted(orders, key=lambda order: order.id == 0)
        if style in ("l2i", "mbo"):
            level["orders"] = [{"order_id": str(order.id), "size": decimal_string(order.size)} for order in orders]
        return level

    @staticmethod
    def _key(fields):
        return fields["instrument"], fields["venue"], fields["book_type"]

    @staticmethod
    def _move(book, order, price, size, keeps_priority):
        price = None if order.price is None else price
        if not keeps_priority or price != order.price:
            book.remove(order)
            book.append(order)
        order.price, order.size = price, size

    def _gtp_find(self, fields):
        book = self.orders[self._key(fields)]
        implied = (fields["side"], fields["previous_price"], fields["previous_size"])
        return book, next(
            o for o in book if o.id == fields["order_id"] and (o.id or (o.side, o.price, o.size) == implied)
        )

    def _gtp_add_order(self, fields):
        price = None if fields["order_type"] in (1, 4) else fields["price"]
        self.orders[self._key(fields)].append(Resting(fields["order_id"], fields["side"], price, fields["size"]))

    def _gtp_modify_order(self, fields):
        self._move(*self._gtp_find(fields), fields["price"], fields["size"], fields["flags"] & 1)

    def _gtp_delete_order(self, fields):
        book, order = self._gtp_find(fields)
        book.remove(order)

    def _gtp_book_clear(self, fields):
        self.orders[self._key(fields)].clear()

    def _gtp_top_of_book(self, fields):
        sides = [
            Resting(0, side, price, size)
            for side, name in (("B", "bid"), ("S", "ask"))
            for price, size in (
                (fields[f"{name}_price"], fields[f"{name}_size"]),
                (None, fields[f"{name}_market_size"]),
            )
        ]
        self.orders[self._key(fields)] = [side for side in sides if side.size]
        self.styles[self._key(fields)] = "l1"

    def _gtp_trade(self, fields):
        self.trades.append((fields["instrument"], fields["trade_id"], fields["price"], fields["size"]))

    _gtp_trade_cross = _gtp_trade

    def _snapshot_entry(self, style, fields):
        if "depth" in fields:
            self._opener, self._awaited = fields, fields["depth"]
        if self._awaited:
            self._awaited -= 1
            entry = fields.get("order_id", 0), self._opener["side"], fields["price"], fields["size"]
            self._staged.append(Resting(*entry, fields.get("splits", 1)))
        if self._opener["side"] == "S" and not self._awaited:
            self.orders[self._key(self._opener)], self._staged = self._staged, []
            self.styles[self._key(self._opener)] = style

    @staticmethod
    def _mitch_key(fields):
        return fields["instrument"], 0, 1 if fields["flags"] & 0x20 else 4 if fields["flags"] & 0x40 else 3

    def _mitch_find(self, fields):
        return next((key, o) for key, book in self.orders.items() for o in book if o.id == fields["order_id"])

    def _mitch_add_order(self, fields):
        price = None if fields["flags"] & 0x10 else fields["price"]
        order = Resting(fields["order_id"], fields["side"], price, fields["size"] * WHOLE)
        self.orders[self._mitch_key(fields)].append(order)

    _mitch_add_attributed_order = _mitch_add_order

    def _mitch_modify_order(self, fields):
        key, order = self._mitch_find(fields)
        self._move(self.orders[key], order, fields["price"], fields["size"] * WHOLE, fields["flags"] & 1)

    def _mitch_delete_order(self, fields):
        key, order = self._mitch_find(fields)
        self.orders[key].remove(order)

    def _mitch_book_clear(self, fields):
        self.orders[self._mitch_key(fields)].clear()

    def _mitch_order_executed(self, fields):
        key, order = self._mitch_find(fields)
        if fields.get("printable", "Y") == "Y":
            self.trades.append(
                (key[0], fields["trade_id"], fields.get("price", order.price or 0), fields["size"] * WHOLE)
            )
        order.size = fields["display_size"] * WHOLE if "display_size" in fields else order.size - fields["size"] * WHOLE
        if not order.size:
            self.orders[key].remove(order)

    _mitch_order_executed_with_price = _mitch_order_executed

    def _mitch_trade(self, fields):
        self.trades.append((fields["instrument"], fields["trade_id"], fields["price"], fields["size"] * WHOLE))

    _mitch_auction_trade = _mitch_trade
