"""What every publisher has: a dialect, a journal and the time."""

from gtpd.sim.journal import Entry, Journal, Values
from gtpd.sim.market.book import Book, Side
from gtpd.sim.market.events import Listener, Trade
from gtpd.sim.market.listings import Listing
from gtpd.wire import Dialect

SECOND_NS = 10**9


class Publisher(Listener):
    """Writes messages to the journal, and beside each the state that a reader should then hold."""

    interval_ns = 150_000_000
    """How often `flush` is due."""

    def __init__(self, dialect: Dialect, journal: Journal) -> None:
        self.dialect = dialect
        self.journal = journal
        self.now_ns = 0
        self.milan = dialect.name == "gtp-milan"
        self.encode = dialect.encode

    def flush(self) -> None:
        """Send whatever this service line sends on a timer."""

    def visible(self, book: Book) -> tuple[Side, Side]:
        """The part of a book that this service line shows."""
        return (), ()

    def restate(self, book: Book, bids: Side, asks: Side) -> list[bytes]:
        """The messages that give a book this content, for the recovery service."""
        return []

    def has_book(self, book: Book) -> bool:
        return False

    def send_change(self, book: Book, message: bytes) -> int:
        """Send a message after which readers hold the book as it is now."""
        sequence = self.journal.append(message)
        self.journal.books.set(sequence, book.key, (book.bids, book.asks))
        return sequence

    def note_trade(self, trade: Trade, message: bytes) -> None:
        """The message just sent reported this trade."""
        self.journal.trades.append(Entry(self.journal.last, message, trade))

    def note_statistics(self, listing: Listing, changed: Values) -> None:
        """The message just sent changed these fields of `statistics_snapshot`."""
        key, history, last = (listing.instrument, listing.venue), self.journal.statistics, self.journal.last
        history.set(last, key, history.get(last, key, {}) | changed)

    def unpublished(self, name: str, text: str) -> bytes:
        """A message whose body the exchange has not published. The body here is plain text, and no guess at it."""
        return self.dialect.frame(self.dialect.by_name[name].code, text.encode("cp1252"))
