import pytest

from gtpd.sim.market.auction import find_uncrossing
from gtpd.sim.market.book import BUY, SELL
from gtpd.sim.market.events import Listener
from gtpd.sim.market.listings import ELECTRONIC, make_listings
from gtpd.sim.market.matching import TRADING, VOLATILITY_AUCTION, Market


class Floor(Listener):
    """One electronic book in regular trading, and the trades it reports."""

    def __init__(self):
        self.market = Market(make_listings(1, 1, mitch=False), self, unique_ids=False)
        self.book = next(book for book in self.market.books if book.book_type == ELECTRONIC)
        self.book.status = TRADING
        self.fills, self.reports, self.totals = [], [], None

    def executed(self, book, fill, trade):
        self.fills.append((fill.before.order_id, trade.price, fill.size))

    def traded(self, trade):
        self.reports.append((trade.trade_type.name, trade.price, trade.size))

    def totals_changed(self, listing, everything, on_book):
        self.totals = (on_book.trades, on_book.volume, on_book.turnover)

    def send(self, side, price, size, implied=False, reserve=0):
        order = self.market.new_order(self.book, side, price, size, implied=implied)._replace(reserve=reserve)
        self.market.submit(self.book, order)
        return order

    def sizes(self, side):
        return [order.size for order in self.book.side(side)]


@pytest.fixture
def floor():
    return Floor()


def test_an_order_takes_the_best_price_first_then_the_oldest_and_rests_its_remainder(floor):
    worse, first, second, _ = (floor.send(SELL, price, 10) for price in (101, 100, 100, 102))
    floor.send(BUY, 101, 35)
    assert floor.fills == [(first.order_id, 100, 10), (second.order_id, 100, 10), (worse.order_id, 101, 10)]
    assert (floor.sizes(BUY), floor.sizes(SELL), floor.totals) == ([5], [10], (3, 30, 3010))


def test_negative_prices_match_like_any_others(floor):
    floor.send(BUY, -3, 10)
    best = floor.send(BUY, -1, 10)
    floor.send(SELL, -2, 15)
    assert (floor.fills, floor.sizes(SELL)) == ([(best.order_id, -1, 10)], [5])


def test_a_market_order_never_rests_in_regular_trading(floor):
    floor.send(SELL, 100, 10)
    floor.send(BUY, None, 25)
    assert (floor.sizes(BUY), floor.sizes(SELL), len(floor.fills)) == ([], [], 1)


def test_only_a_reduction_keeps_priority(floor):
    first, second, _ = (floor.send(BUY, 100, size) for size in (10, 20, 30))
    floor.market.amend(floor.book, first, 100, 5)
    floor.market.amend(floor.book, second, 100, 21)
    assert floor.sizes(BUY) == [5, 30, 21]


def test_an_implied_order_stays_behind_an_order_that_loses_priority(floor):
    plain, implied = floor.send(BUY, 100, 10), floor.send(BUY, 100, 7, implied=True)
    floor.market.amend(floor.book, plain, 100, 11)
    assert (floor.sizes(BUY), implied.order_id) == ([11, 7], 0)


def test_an_iceberg_trades_its_reserve_and_shows_a_new_peak(floor):
    floor.send(SELL, 100, 10, reserve=50)
    floor.send(BUY, 100, 25)
    assert [(order.size, order.reserve) for order in floor.book.asks] == [(10, 25)]


def test_an_auction_uncrosses_at_the_price_that_trades_most(floor):
    floor.market.set_status(floor.book, VOLATILITY_AUCTION)
    for order in ((BUY, None, 5), (BUY, 102, 10), (BUY, 100, 10), (SELL, 99, 8), (SELL, 101, 6), (SELL, 102, 20)):
        floor.send(*order)
    assert floor.fills == []
    assert find_uncrossing(floor.book.bids, floor.book.asks, 100) == (102, 15, -19)
    floor.market.set_status(floor.book, TRADING)
    assert (floor.reports, floor.sizes(BUY), floor.sizes(SELL)) == ([("AUCTION", 102, 15)], [10], [19])


@pytest.mark.parametrize(
    ("size", "report", "totals"), [(0, ("CANCELLATION", 100, 10), (0, 0, 0)), (4, ("CORRECTION", 100, 4), (1, 4, 400))]
)
def test_revising_a_trade_revises_the_totals(floor, size, report, totals):
    floor.send(SELL, 100, 10)
    floor.send(BUY, 100, 10)
    floor.market.revise_last_trade(size)
    assert (floor.reports, floor.totals) == ([report], totals)
