"""Prints every trade of a running channel or of a capture. The loop is the same for both.

python examples/trade_tape.py mta
python examples/trade_tape.py day.pcap gtp-milan
"""

import sys
from datetime import UTC, datetime
from pathlib import Path

from gtpd.client import Feed, Flag, GtpdError, Kind, attach, open_capture


def print_trades(feed: Feed) -> None:
    for event in feed.events(kinds=[Kind.TRADE]):
        if event.is_notice:
            print(event, file=sys.stderr)
            continue
        time = datetime.fromtimestamp(event.venue_time / 1e9, UTC)
        amendment = (event.flags & (Flag.CANCELLATION | Flag.CORRECTION)).name or ""
        print(f"{time:%H:%M:%S.%f} {event.instrument} {event.size:f} @ {event.price:f} {amendment}", flush=True)


def main(source: str, dialect: str = "gtp-lseg") -> None:
    with open_capture(source, dialect=dialect) if Path(source).is_file() else attach(source) as feed:
        print(f"reading {feed}", file=sys.stderr)
        print_trades(feed)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:]) if len(sys.argv) in (2, 3) else sys.exit(__doc__)
    except (GtpdError, KeyboardInterrupt) as error:
        sys.exit(str(error))
