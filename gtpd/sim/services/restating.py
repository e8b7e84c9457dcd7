"""The packed content of each book, kept until the book changes, so that a large snapshot is mostly a join."""

from gtpd.sim.feed import Feed
from gtpd.sim.market.book import Book
from gtpd.sim.services.session import pack_stream


def restated(feed: Feed, book: Book, sequence: int) -> tuple[int, bytes]:
    """How many messages give a book its content as of `sequence`, and those messages as unsequenced units."""
    sides = feed.journal.books.get(sequence, book.key, ((), ()))
    cached = feed.restatements.get(book.key)
    if cached is None or cached[0] is not sides:
        messages = feed.publisher.restate(book, *sides)
        cached = feed.restatements[book.key] = (sides, len(messages), pack_stream(feed.spec.group, 0, messages))
    return cached[1:]


def prepare(feed: Feed) -> None:
    """Encode every book now, so that the next snapshot does not have to."""
    for book in feed.market.books:
        restated(feed, book, feed.sequence)
