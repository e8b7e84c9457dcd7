"""Exact prices and sizes. Nothing here depends on the caller's decimal context."""

from decimal import Decimal

import msgspec

from gtpd.text import decimal_string

SCALE = 10**8


def to_decimal(raw: int, decimals: int = 8) -> Decimal:
    return Decimal(decimal_string(raw, decimals))


def to_raw(text: str) -> int:
    """The integer with 8 implied decimals that `decimal_string` wrote as `text`."""
    whole, _, fraction = text.partition(".")
    return int(whole + fraction.ljust(8, "0"))


class Priced(msgspec.Struct, frozen=True, gc=False):
    """A price and a size. The `raw_` integers have 8 implied decimals."""

    raw_price: int
    raw_size: int

    @property
    def price(self) -> Decimal:
        return to_decimal(self.raw_price)

    @property
    def size(self) -> Decimal:
        return to_decimal(self.raw_size)

    @property
    def price_float(self) -> float:
        return self.raw_price / SCALE

    @property
    def size_float(self) -> float:
        return self.raw_size / SCALE

    def __str__(self) -> str:
        return f"{decimal_string(self.raw_size)} @ {decimal_string(self.raw_price)}"
