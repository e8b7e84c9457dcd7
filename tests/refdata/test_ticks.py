import random
from decimal import Decimal, localcontext

import pytest

from gtpd.errors import InputError
from gtpd.refdata.ticks import tick_tables

EQUITY = tick_tables()["TS_EQT"]


@pytest.mark.parametrize(("price", "tick"), [("0.0001", "0.0001"), ("2.999", "0.005"), ("3", "0.01"), (10**7, "0.01")])
def test_a_band_includes_its_start_and_only_the_last_includes_its_end(price, tick):
    assert EQUITY.tick_size(price) == Decimal(tick)


@pytest.mark.parametrize("price", ["0", "-1", "10000000.01", "NaN", "1e999999999", "abc", 14.25])
def test_a_price_that_is_outside_the_table_or_inexact_is_refused(price):
    with pytest.raises(InputError):
        EQUITY.round_price(price)


def test_rounding_is_exact_whatever_the_callers_decimal_context():
    with localcontext(prec=2):
        assert EQUITY.round_price("1234.565") == Decimal("1234.57")
        assert EQUITY.round_price("1234.564" + "9" * 40) == Decimal("1234.56")
        assert EQUITY.round_price("2.9951", "up") == 3


@pytest.mark.parametrize("table", tick_tables().values(), ids=tick_tables())
def test_rounding_lands_on_the_neighbouring_valid_prices_in_every_band(table):
    chance = random.Random(1)
    for band in table.bands:
        inside = band.start + (band.below - band.start) * chance.randrange(10**6) / 10**6
        for price in (band.start, inside, band.below - Decimal("1e-8")):
            down, up = table.round_price(price, "down"), table.round_price(price, "up")
            assert down <= price <= up
            assert up - down == (band.tick if price % band.tick else 0)
            assert down % table.tick_size(down) == up % table.tick_size(up) == 0
            assert table.round_price(price) == (down if price - down < up - price else up)
