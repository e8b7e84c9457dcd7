"""Says how much is ahead of an order at its price, whenever that changes, until the order is gone.

python examples/queue_position.py mta ENI 5365538487420172325
python examples/queue_position.py mta ENI@1 5365538487420172325    # on venue 1, if it is on several
"""

import sys
from itertools import chain

from gtpd.client import Book, GtpdError, attach


def position(book: Book, order_id: int) -> str:
    if book.stale:
        return "unknown: the book is stale"
    for level in (*book.bids, *book.asks):
        for place, order in enumerate(level.orders):
            if order.id == order_id:
                ahead = sum(other.size for other in level.orders[:place])
                return f"number {place + 1} at {level.price:f}, behind {ahead}"
    return "gone"


def main(channel: str, listing: str, order_id: int) -> None:
    instrument, _, venue = listing.partition("@")
    with attach(channel) as feed:
        feed.wait_live()
        said = None
        for _ in chain([None], feed.events(instrument)):
            now = position(feed.book(instrument, int(venue) if venue else None, orders=True), order_id)
            if now != said:
                print(said := now, flush=True)
            if now == "gone":
                return


if __name__ == "__main__":
    if len(sys.argv) != 4 or not sys.argv[3].isdecimal():
        sys.exit(__doc__)
    try:
        main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
    except (GtpdError, ValueError, KeyboardInterrupt) as error:
        sys.exit(str(error))
