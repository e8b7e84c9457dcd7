"""The best bid and offer. It is compiled so that making one creates no other object."""

from decimal import Decimal

from gtpd.text import decimal_string


class Bbo:
    """The best limit prices of one book, as of message `seq`. The `raw_` integers have 8 implied decimals."""

    def __init__(
        self, bid: tuple[int, int] | None, ask: tuple[int, int] | None, seq: int, epoch: int, stale: bool
    ) -> None:
        """`bid` and `ask` are each a raw (price, size), or None."""
        self.has_bid = bid is not None
        self.has_ask = ask is not None
        self.raw_bid, self.raw_bid_size = bid or (0, 0)
        self.raw_ask, self.raw_ask_size = ask or (0, 0)
        self.seq = seq
        self.epoch = epoch
        self.stale = stale

    @property
    def bid(self) -> Decimal | None:
        return Decimal(decimal_string(self.raw_bid)) if self.has_bid else None

    @property
    def ask(self) -> Decimal | None:
        return Decimal(decimal_string(self.raw_ask)) if self.has_ask else None

    @property
    def bid_size(self) -> Decimal:
        return Decimal(decimal_string(self.raw_bid_size))

    @property
    def ask_size(self) -> Decimal:
        return Decimal(decimal_string(self.raw_ask_size))

    @property
    def bid_float(self) -> float:
        """NaN if there is no bid."""
        return self.raw_bid / 1e8 if self.has_bid else float("nan")

    @property
    def ask_float(self) -> float:
        """NaN if there is no offer."""
        return self.raw_ask / 1e8 if self.has_ask else float("nan")

    def __repr__(self) -> str:
        bid = f"{decimal_string(self.raw_bid_size)} @ {decimal_string(self.raw_bid)}" if self.has_bid else "no bid"
        ask = f"{decimal_string(self.raw_ask_size)} @ {decimal_string(self.raw_ask)}" if self.has_ask else "no offer"
        return f"<Bbo {bid} / {ask}, seq {self.seq}{', STALE' if self.stale else ''}>"
