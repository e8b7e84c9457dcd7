"""Books, events and instrument state, in one vocabulary over shared memory, ZeroMQ and capture files.

    import gtpd.client

    with gtpd.client.attach("mta") as feed:
        for event in feed.events("ENI"):
            print(event, feed.bbo("ENI"))

docs/client.md is the manual. NumPy, ZeroMQ and the engine are imported only when they are first used.
"""

from gtpd.client.book import Book, BookType, Level, Order
from gtpd.client.event import Batch, Event
from gtpd.client.feed import Feed
from gtpd.client.opening import attach, channels, open_capture, open_master, open_segment, subscribe
from gtpd.client.source import ChannelStatus, Unanswered
from gtpd.client.state import Index, InstrumentState, Trade, TradingStatus
from gtpd.client.statistics import Statistics
from gtpd.client.watch import UnknownInstrument, Watch
from gtpd.errors import GtpdError, InputError
from gtpd.shm.bbo import Bbo
from gtpd.shm.format import Flag, Kind, Part, State, Style

__all__ = [
    "Batch",
    "Bbo",
    "Book",
    "BookType",
    "ChannelStatus",
    "Event",
    "Feed",
    "Flag",
    "GtpdError",
    "Index",
    "InputError",
    "InstrumentState",
    "Kind",
    "Level",
    "Order",
    "Part",
    "State",
    "Statistics",
    "Style",
    "Trade",
    "TradingStatus",
    "Unanswered",
    "UnknownInstrument",
    "Watch",
    "attach",
    "channels",
    "open_capture",
    "open_master",
    "open_segment",
    "subscribe",
]
