"""The reference files that describe simulated channels."""

from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

from gtpd.sim.feed import Feed
from gtpd.sim.market.listings import ONE
from gtpd.sim.refdata import Listed, write_day

_TICK_TABLES = {ONE // 200: "TS_D", ONE // 100: "TS_E"}


def write_daily_files(folder: Path, feeds: Iterable[Feed]) -> None:
    """Today's files, with one row an instrument however many venues and service lines carry it."""
    rows = {
        listing.local_id: Listed(
            listing.local_id,
            listing.isin,
            listing.description,
            feed.spec.group,
            segment=listing.segment,
            currency=listing.currency,
            tick_table=_TICK_TABLES[listing.tick],
            previous_close=Decimal(listing.previous_close) / ONE,
        )
        for feed in feeds
        for listing in feed.listings
    }
    write_day(folder, rows.values())
