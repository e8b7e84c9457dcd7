"""The price at which an auction uncrosses."""

from typing import NamedTuple

from gtpd.sim.market.book import BUY, SELL, Side, rank_of


class Uncrossing(NamedTuple):
    price: int
    size: int
    imbalance: int  # Positive when buyers are left over.


def find_uncrossing(bids: Side, asks: Side, reference: int) -> Uncrossing | None:
    """The price that trades most, then leaves least over, then lies nearest the reference. None if nothing trades."""
    candidates = []
    for price in {order.price for order in bids + asks if not order.at_market} or {reference}:
        demand, supply = _willing(bids, rank_of(BUY, price)), _willing(asks, rank_of(SELL, price))
        if demand and supply:
            candidates.append(Uncrossing(price, min(demand, supply), demand - supply))
    return min(candidates, key=lambda c: (-c.size, abs(c.imbalance), abs(c.price - reference), c.price), default=None)


def _willing(orders: Side, worst_rank: int) -> int:
    total = 0
    for order in orders:
        if order.rank > worst_rank:
            break
        total += order.size + order.reserve
    return total
