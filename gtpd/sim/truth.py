"""True books in the shape of `gtpd books --json --orders`, and how a handler's books differ from them."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

from gtpd.sim.market.book import BookKey, Side
from gtpd.text import decimal_string

Json = dict[str, Any]


class BookRenderer:
    """Renders a side again only when it has changed, so comparing after every message stays cheap."""

    def __init__(self, group: str, service: str) -> None:
        self._group = group
        self._counts = service != "l1"
        self._orders = service in ("l2i", "mbo")
        self._latest: dict[BookKey, tuple[Side, Side, Json]] = {}

    def render(self, key: BookKey, bids: Side, asks: Side) -> Json:
        """The result is shared between calls: do not change it."""
        old_bids, old_asks, book = self._latest.get(key) or (None, None, {})
        if bids is old_bids and asks is old_asks:
            return book
        book = {"group": self._group, "instrument": str(key[0]), "venue": key[1], "book_type": key[2], **book}
        book["stale"] = False
        if bids is not old_bids:
            book["bid_market_size"], book["bids"] = self._side(bids)
        if asks is not old_asks:
            book["ask_market_size"], book["asks"] = self._side(asks)
        self._latest[key] = (bids, asks, book)
        return book

    def _side(self, side: Side) -> tuple[str, list[Json]]:
        market_size, levels = 0, []
        for _, same_price in groupby(side, key=lambda order: order.rank):
            orders = list(same_price)
            size = sum(order.size for order in orders)
            if orders[0].at_market:
                market_size = size
                continue
            level: Json = {"price": decimal_string(orders[0].price), "size": str(size)}
            if self._counts:
                level["count"] = len(orders)
            if self._orders:
                level["orders"] = [{"order_id": str(order.order_id), "size": str(order.size)} for order in orders]
            levels.append(level)
        return str(market_size), levels


def differences(found: Iterable[Mapping[str, Any]], true: Iterable[Mapping[str, Any]]) -> list[str]:
    """One sentence for each book that is missing, extra or different. Keys that only `found` has are allowed."""
    ours, theirs = ({_name(book): book for book in books} for books in (found, true))
    problems = [f"{name} is not at the exchange" for name in ours if name not in theirs]
    for name, book in theirs.items():
        if name not in ours:
            problems.append(f"{name} is missing")
        elif ours[name] != book and (problem := _first_difference(ours[name], book, "")):
            problems.append(f"{name}: {problem}")
    return problems


def _name(book: Mapping[str, Any]) -> str:
    return f"book {book['instrument']} (venue {book['venue']}, type {book['book_type']})"


def _first_difference(found: Any, true: Any, path: str) -> str | None:
    if isinstance(true, Mapping) and isinstance(found, Mapping):
        pairs = [(found.get(key), value, f"{path}.{key}".lstrip(".")) for key, value in true.items()]
    elif isinstance(true, list) and isinstance(found, list):
        if len(found) != len(true):
            return f"{path} has {len(found)} entries, not {len(true)}"
        pairs = [(one, other, f"{path}[{place}]") for place, (one, other) in enumerate(zip(found, true, strict=True))]
    else:
        return None if found == true else f"{path} is {found!r}, not {true!r}"
    return next(filter(None, (_first_difference(*pair) for pair in pairs)), None)
