import contextlib
import random
import struct
import subprocess
import sys
import threading
import time

import pytest

from gtpd.client import Book, GtpdError, Kind, State
from gtpd.shm import ask
from gtpd.shm.books_reader import BestReader, BooksReader
from gtpd.shm.copies import ALL_LEVELS, EVENT
from gtpd.shm.format import WORDS
from gtpd.shm.notes_reader import NotesReader
from gtpd.shm.ring_reader import RingReader
from gtpd.shm.segment import Capacities
from tests.support.readers import ONE, Writer, books_json

KEY = (7, 1, 3)
TINY = Capacities(max_books=32, max_orders=400, max_levels=400, ring_slots=4096, state_bytes=32768)


@pytest.fixture
def writer(tmp_path):
    writer = Writer(tmp_path, capacities=TINY)
    writer.add(1, 10, 5)
    writer.add(2, 10, 6)
    writer.add(3, 11, 7, "S")
    return writer


def poke(writer, part, offset, value):
    struct.pack_into("<I", writer.segment.memory, writer.segment[f"{part}_offset"] + offset, value)


def test_a_book_whose_writer_died_in_the_middle_of_a_change_is_stale_and_not_passed_off_as_empty(writer):
    feed = writer.attach()
    poke(writer, "books", 0, 1)
    writer.die()
    assert (feed.bbo(7).stale, feed.bbo(7).bid) == (True, None)
    assert [(book.key, book.stale, book.unreadable) for book in feed.books()] == [(KEY, True, True)]


def test_a_writer_that_never_finishes_a_change_is_not_waited_for_for_ever(writer):
    poke(writer, "books", 0, 1)
    assert BestReader(BooksReader(writer.segment), KEY).read().stale


def test_a_writer_that_is_preempted_in_the_middle_of_a_change_is_waited_for(writer):
    reader = BooksReader(writer.segment)
    for _ in range(20):  # A loaded machine may hold this test's own thread up for longer than a reader waits.
        poke(writer, "books", 0, 1)
        finish = threading.Timer(0.02, poke, (writer, "books", 0, 2))
        started = time.monotonic()
        finish.start()
        book = Book.from_copy(reader.copy(KEY, 1, False), "")
        waited = time.monotonic() - started
        finish.join()
        if waited < 0.2:
            break
    assert (book.stale, book.bids[0].size) == (False, 11)


@pytest.mark.parametrize(
    ("part", "offset", "value"),
    [("books", 32, 2**32 - 1), ("levels", 32 + 20, 1), ("levels", 32 + 24, 401), ("orders", 64 + 16, 1)],
    ids=["level outside the table", "levels in a circle", "order outside the table", "orders in a circle"],
)
def test_a_damaged_link_gives_a_stale_book(writer, part, offset, value):
    poke(writer, part, offset, value)
    book = writer.attach().book(7, orders=True)
    assert (book.stale, book.unreadable, book.bids) == (True, True, ())


def test_sizes_that_change_after_attaching_are_not_believed(writer):
    feed = writer.attach(from_start=True)
    before = books_json(feed)
    for name in ("max_books", "max_levels", "max_orders", "ring_slots", "raw_bytes", "books_offset", "levels_offset"):
        writer.segment[name] = 1 << 60
    assert books_json(feed) == before
    assert [event.id for event in feed.events(kinds=[Kind.ADD], timeout=0) if not event.is_notice] == [1, 2, 3]


@pytest.mark.parametrize("dialect", ["gtp-milan", "mitch"])
def test_no_bytes_in_the_segment_crash_or_hang_a_reader(tmp_path, dialect):
    writer = Writer(tmp_path, dialect, capacities=TINY)
    writer.trade(400)
    segment, rng, readable = writer.segment, random.Random(5), set()
    sound = segment.memory[:]
    moving = ["epoch", "book_count", "notes_used", "ring_head", "raw_head", "next_seq", "group", "stale_parts"]
    for _ in range(60):
        segment.memory[:] = sound
        feed = writer.attach(from_start=True)
        segment["state"] = State.DOWN  # So that no read waits for an odd version.
        for part, span in (("books", 800), ("levels", 3000), ("orders", 3000), ("notes", 9000), ("events", 25000)):
            for _ in range(rng.choice([0, 3, 200])):
                poke(writer, part, rng.randrange(span), rng.choice([0, 1, 2, 8, 400, 401, rng.getrandbits(32)]))
        for _ in range(rng.choice([0, 500])):
            poke(writer, "raw", rng.randrange(25000), rng.getrandbits(32))
        segment[rng.choice(moving)] = rng.getrandbits(rng.choice([4, 12, 64]))
        books = list(feed.books(orders=True))
        readable |= {not book.unreadable for book in books}
        assert all(book.stale and book.to_json(details=True) for book in books)
        assert all(feed.source.best(book.key)().stale for book in books)
        assert all(repr(event) and event.to_json() for event in feed.events(timeout=0))
        assert all(state.to_json() for state in feed.instruments())
    assert readable == {True, False}


def test_a_header_of_any_numbers_is_refused_or_read_within_the_file(writer):
    rng, sound, refused = random.Random(3), writer.segment.memory[:4096], 0
    for _ in range(200):
        writer.segment.memory[:4096] = sound
        writer.segment[rng.choice(list(WORDS)[:20])] = rng.choice([0, 64, 2**20, 2**32, 2**58, 2**64 - 64, 2**64 - 1])
        refused += 1
        with contextlib.suppress(GtpdError):
            books_json(writer.attach(from_start=True))
            refused -= 1
    assert 0 < refused < 200


def test_a_lapped_reader_is_told_how_many_events_it_lost_and_goes_on(writer):
    feed = writer.attach()
    head = writer.segment["ring_head"]
    writer.send(*[writer.dialect.encode("system_event", event_code="O")] * 4000)
    assert [(event.kind, event.id) for event in feed.events(timeout=0)] == [(Kind.OVERRUN, 4000)]
    assert writer.segment["ring_head"] == head + 4000
    writer.add(4, 9)
    assert [(event.kind, event.seq) for event in feed.events(timeout=0)] == [(Kind.ADD, 4004)]


def test_a_reader_whose_messages_were_overwritten_is_lapped_too(writer):
    with_messages, without = RingReader(writer.segment), RingReader(writer.segment)
    for _ in range(100):
        writer.send(writer.dialect.frame(0xEE, bytes(8000)))
    record = EVENT.unpack(with_messages.read()[0])
    assert (record[10], record[1]) == (Kind.OVERRUN, 100)
    assert len(without.read(4096, 0)[0]) == 100 * EVENT.size


def test_events_and_messages_come_whole_and_in_order_while_both_rings_wrap(writer):
    feed, rng = writer.attach(), random.Random(1)
    for _ in range(12):
        sent = [writer.dialect.frame(0xEE, rng.randbytes(rng.randrange(200))) for _ in range(1500)]
        writer.send(*sent)
        assert [event.message for event in feed.events(timeout=0)] == sent
    oldest = [event.seq for event in writer.attach(from_start=True).events(timeout=0)]
    assert len(oldest) > 2000
    assert oldest == list(range(oldest[0], writer.seq + 1))


def test_a_note_from_before_a_reset_is_not_handed_out(tmp_path):
    writer = Writer(tmp_path)
    writer.trade(50)
    notes = NotesReader(writer.segment)
    notes.refresh()
    assert notes.copy(0)
    writer.reset()
    assert notes.copy(0) is None


def test_a_book_larger_than_the_first_buffer_is_copied_whole(tmp_path):
    writer = Writer(tmp_path)
    for number in range(1, 5001):
        writer.add(number, number % 50, number)
    book = writer.attach().book(7, orders=True)
    assert [level.price for level in book.bids] == list(range(49, -1, -1))
    assert [order.id for order in book.bids[0].orders] == list(range(49, 5001, 50))
    assert BooksReader(writer.segment).copy(KEY, ALL_LEVELS, True, 65536) is None


def test_the_worker_answers_with_a_copy_and_survives_any_request(writer):
    answerer, rng = ask.Answerer(writer.segment), random.Random(2)
    book = Book.from_copy(answerer.answer(ask.question(KEY, ALL_LEVELS, True)), "H")
    assert [order.raw_size for order in book.bids[0].orders] == [5 * ONE, 6 * ONE]
    assert {answerer.answer(junk) for junk in (b"", b"\2" * ask.REQUEST.size, bytes(5000))} == {b""}
    for _ in range(200):
        assert Book.from_copy(answerer.answer(b"\1" + rng.randbytes(ask.REQUEST.size - 1)), "").empty


def test_the_readers_and_the_client_start_without_the_heavy_libraries():
    code = "import sys, gtpd.shm.ask, gtpd.client; print({'numpy', 'zmq', 'asyncio', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
