"""Shows an instrument's five best prices whenever they change, with asyncio, through the publisher.

python examples/book_follower.py mta IT0003132476
python examples/book_follower.py mta ENI@1    # on venue 1, if it is on several
python examples/book_follower.py mta ENI tcp://127.0.0.1:5556 tcp://127.0.0.1:5557
"""

import asyncio
import sys

from gtpd.client import GtpdError, subscribe


async def follow(channel: str, listing: str, *addresses: str) -> None:
    instrument, _, venue = listing.partition("@")
    with subscribe(channel, *addresses) as feed:
        watch = feed.watch(instrument, int(venue) if venue else None)
        shown = watch.book(depth=5)
        print(shown, end="\n\n", flush=True)
        async for event in feed.aevents(instrument):
            if event.is_notice:
                print(event, file=sys.stderr)
            book = watch.book(depth=5)
            if (book.bids, book.asks, book.stale) != (shown.bids, shown.asks, shown.stale):
                print(shown := book, end="\n\n", flush=True)


if __name__ == "__main__":
    try:
        asyncio.run(follow(*sys.argv[1:])) if len(sys.argv) in (3, 5) else sys.exit(__doc__)
    except (GtpdError, ValueError, KeyboardInterrupt) as error:
        sys.exit(str(error))
