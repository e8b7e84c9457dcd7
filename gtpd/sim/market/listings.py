"""The instruments of a simulated market. All names and ISINs are made up."""

from dataclasses import dataclass, replace
from random import Random
from string import ascii_uppercase

ONE = 10**8  # Prices have eight decimals.
FIRM_QUOTE, ELECTRONIC, RFQ = 1, 3, 4
EQUITY, SPREAD, BOND = "equity", "spread", "bond"

_NAMES = ("ALDER", "BIRCH", "CEDAR", "DOGWD", "ELM", "FIR", "GUM", "HAZEL", "IROKO", "JUNIP", "KAURI", "LARCH")
_KINDS = (EQUITY, EQUITY, SPREAD, BOND)
_SEGMENTS = {EQUITY: "EEQ", SPREAD: "SPR", BOND: "DGS"}
_MAIN_VENUE, _SECOND_VENUE = 1, 5


@dataclass(frozen=True, slots=True, eq=False)
class Listing:
    """One instrument on one venue."""

    instrument: int
    venue: int
    local_id: str
    isin: str
    symbol: str
    kind: str
    segment: str
    tick: int
    previous_close: int
    book_types: tuple[int, ...]
    currency: str = "EUR"

    @property
    def description(self) -> str:
        return f"{self.symbol.title()} simulated {self.kind}"

    def yield_at(self, price: int) -> int:
        """The running yield of a 4% coupon; zero for anything but a bond."""
        return 400 * ONE * ONE // price if self.kind == BOND and price > 0 else 0


def make_listings(seed: int, count: int, *, mitch: bool, segments: tuple[str, ...] = ()) -> list[Listing]:
    """Of each four instruments, one has quote books, one a second venue, one negative prices and one a yield."""
    rng = Random(seed)
    listings = []
    for number in range(count):
        kind, serial = _KINDS[number % 4], (seed * 1009 + number) % 10**9
        # The low bits make the ids distinct; the rest make them sparse, as real ones are.
        instrument = (rng.getrandbits(14 if mitch else 46) << 17) + number + 1
        close = {EQUITY: rng.randrange(5 * 200, 90 * 200) * ONE // 200, SPREAD: -ONE // 50, BOND: 98 * ONE}[kind]
        name = _NAMES[serial % len(_NAMES)]
        listing = Listing(
            instrument=instrument,
            venue=0 if mitch else _MAIN_VENUE,
            local_id=str(instrument if mitch else serial + 1),
            isin=_with_check_digit(f"ZZ{serial:09d}"),
            symbol=name if number < len(_NAMES) else f"{name[:3]}{number // len(_NAMES)}",
            kind=kind,
            segment=segments[number % len(segments)] if segments else _SEGMENTS[kind],
            tick=ONE // 200 if kind == EQUITY else ONE // 100,
            previous_close=close,
            book_types=(FIRM_QUOTE, ELECTRONIC, RFQ) if number % 4 == 0 else (ELECTRONIC,),
        )
        listings.append(listing)
        if number % 4 == 1 and not mitch:
            listings.append(replace(listing, venue=_SECOND_VENUE))
    return listings


def _with_check_digit(body: str) -> str:
    digits = "".join(str(ascii_uppercase.index(c) + 10) if c.isalpha() else c for c in body)
    total = sum(sum(divmod(int(digit) * (2 - place % 2), 10)) for place, digit in enumerate(reversed(digits)))
    return f"{body}{-total % 10}"
