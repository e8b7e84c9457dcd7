"""Tick tables: the step at a price, and rounding onto it."""

from bisect import bisect_right
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from functools import cache
from math import ceil, floor
from typing import Literal, NamedTuple

from gtpd.errors import InputError
from gtpd.refdata.schema import tsv_rows

Rounding = Literal["down", "up", "nearest"]
Number = Decimal | int | str
MAX_EXPONENT = 100


def exact(number: Number) -> Decimal:
    """A finite Decimal. A float is refused, as it would round down to the tick below the one that was meant."""
    if isinstance(number, float):
        raise InputError(f"{number!r} is a float, which is inexact; pass a Decimal or a string")
    try:
        value = Decimal(number)
    except InvalidOperation:
        value = Decimal("NaN")
    if not value.is_finite() or abs(value.adjusted()) > MAX_EXPONENT:
        raise InputError(f"{str(number)[:40]!r} is not a number such as 14.25")
    return value


class Band(NamedTuple):
    start: Decimal
    below: Decimal
    tick: Decimal


class TickTable(NamedTuple):
    """A band runs from its start up to but not including `below`; the last includes its upper end."""

    name: str
    bands: tuple[Band, ...]

    def tick_size(self, price: Number) -> Decimal:
        value = exact(price)
        lowest, highest = self.bands[0].start, self.bands[-1].below
        if not lowest <= value <= highest:
            raise InputError(f"price {value} is outside tick table {self.name}, which covers {lowest} to {highest}")
        return self.bands[bisect_right(self.bands, value, key=lambda band: band.start) - 1].tick

    def round_price(self, price: Number, rounding: Rounding = "nearest") -> Decimal:
        """The valid price at or below, at or above, or nearest to `price`. A tie goes up."""
        tick = self.tick_size(price)
        steps = Fraction(exact(price)) / Fraction(tick)
        choices = {"down": floor(steps), "up": ceil(steps), "nearest": floor(steps + Fraction(1, 2))}
        if rounding not in choices:
            raise InputError(f"rounding is {rounding!r}; choose down, up or nearest")
        # Built from digits, so that the caller's decimal context cannot round it.
        _, digits, exponent = tick.as_tuple()
        return Decimal(f"{choices[rounding] * int(''.join(map(str, digits)))}E{exponent}")


@cache
def tick_tables() -> dict[str, TickTable]:
    bands: dict[str, list[Band]] = {}
    for name, *numbers in tsv_rows("ticks.tsv"):
        bands.setdefault(name, []).append(Band(*map(Decimal, numbers)))
    return {name: TickTable(name, tuple(rows)) for name, rows in bands.items()}
