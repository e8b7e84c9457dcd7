"""A soak's figures, as text."""

from collections.abc import Iterator
from operator import attrgetter

from tools.soak.resources import MIB, SHORTEST_LIFE_SECONDS, Life
from tools.soak.run import Soak
from tools.soak.site import Site

_READER_COUNTS = {
    "messages": "Messages compared with the exchange's",
    "lost": "Messages reported lost",
    "trades": "Trades",
    "trades_proved_whole": "Trades checked for completeness",
    "books": "Books compared with the exchange's",
    "stale_books": "Books that said they were stale",
    "gap": "GAP notices",
    "restate": "RESTATE notices",
    "reset": "RESET notices",
    "restart": "RESTART notices",
    "overrun": "OVERRUN notices",
}


def report(site: Site, soak: Soak) -> Iterator[str]:
    faults = soak.chaos.counts
    yield f"\n{faults.total()} faults: " + ", ".join(
        f"{n} {name.replace('_', ' ')}" for name, n in faults.most_common()
    )
    served = [request.kind for request in site.live.exchange.ledger.served]
    yield f"The gateways were asked for {served.count('replay'):,} replays and {served.count('books'):,} snapshots."
    yield f"Every channel was live {soak.healing_seconds:.1f} s after the last fault was lifted.\n"
    yield " " * 40 + "".join(f"{reader.name:>22}" for reader in site.readers)
    for key, label in _READER_COUNTS.items():
        yield f"{label:40}" + "".join(f"{r.counts[key]:22,}" if r.counts else f"{'?':>22}" for r in site.readers)
    yield from _lives(soak.resources.lives())


def _lives(lives: list[Life]) -> Iterator[str]:
    if not lives:
        yield f"\nMemory and descriptors were not judged: no process lived for {SHORTEST_LIFE_SECONDS} s."
        return
    yield f"\n{'Longest life of':22}{'Seconds':>8}{'Allocated MiB':>18}{'Resident MiB':>18}{'Descriptors':>14}"
    for name, life in sorted({life.name: life for life in sorted(lives, key=attrgetter("seconds"))}.items()):
        early, late = life.early, life.late
        allocated = f"{early.allocated / MIB:.1f} to {late.allocated / MIB:.1f}"
        resident = f"{early.resident / MIB:.1f} to {late.resident / MIB:.1f}"
        descriptors = f"{early.descriptors:.0f} to {late.descriptors:.0f}"
        yield f"{name:22}{life.seconds:8.0f}{allocated:>18}{resident:>18}{descriptors:>14}"
