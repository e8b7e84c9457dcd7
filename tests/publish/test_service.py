import json
import random

import pytest

from gtpd.publish import service
from tests.support.readers import RunningPublisher, Writer


@pytest.fixture
def writer(tmp_path):
    writer = Writer(tmp_path, "gtp-milan")
    writer.trade(800)
    return writer


@pytest.fixture
def publisher(tmp_path, writer):
    with RunningPublisher(tmp_path) as publisher:
        yield publisher


def test_books_come_in_pages_with_their_sequence_numbers(writer, publisher, monkeypatch):
    monkeypatch.setattr(service, "PAGE_SECONDS", -1)
    pages = [publisher.ask(request="books", orders=True)]
    while pages[-1]["next"]:
        pages.append(publisher.ask(request="books", orders=True, after=pages[-1]["next"]))
    assert len(pages) > 3
    assert [book for page in pages for book in page["books"]] == [
        b | {"seq": 800, "epoch": 1} for b in writer.true_books()
    ]


def test_a_book_and_an_instruments_state_are_given_by_isin(writer, publisher):
    listing = writer.market.listings[0]
    where = {"instrument": listing.isin, "venue": listing.venue}
    book = publisher.ask(request="book", depth=1, **where)
    true = writer.market.book((listing.instrument, listing.venue, 3), 800)
    assert (book["state"], book["next_seq"], book["book"]["seq"]) == ("live", 801, 800)
    assert [level["price"] for level in book["book"]["bids"]] == [true["bids"][0]["price"]]
    state = publisher.ask(request="instrument", **where)["instrument"]
    assert (state["directory"]["isin"], state["seq"]) == (listing.isin, 800)
    assert {found.isin for found in publisher.subscribe().reference(listing.isin)} == {listing.isin}
    assert publisher.ask(request="channels") == {"channels": ["mta"]}
    assert publisher.ask(request="system")["events"][0]["event_code"] == "O"


@pytest.mark.parametrize(
    ("question", "sentence"),
    [
        (b"", "a request is JSON"),
        (b"\xff\xfe", "a request is JSON"),
        (b'{"request": "bokk", "channel": "mta"}', 'did you mean "book"'),
        (b'{"request": "book", "channel": "mtb"}', 'did you mean "mta"'),
        (b'{"request": "book", "channel": "mta"}', 'needs an "instrument"'),
        (b'{"request": "book", "channel": "mta", "instrument": "NOPE"}', "knows no instrument"),
        (
            b'{"request": "book", "channel": "mta", "instrument": "99999999999999999999", "venue": 1}',
            "not an instrument id",
        ),
        (b'{"request": "books", "channel": "mta", "depht": 1}', "unknown field `depht`"),
    ],
)
def test_a_wrong_request_gets_a_sentence(publisher, question, sentence):
    assert sentence in publisher.ask(question)["error"]


def test_no_request_makes_the_service_fail(publisher):
    rng, relays = random.Random(1), publisher.publisher.relays
    odd = [None, "", "7", "-1", -1, 0, 2**63, 2**70, "²", "9" * 50, "\ud800", True, ["1", 1, 1], ["x", 0, 0], "index"]
    answered = set()
    with publisher.held:
        for _ in range(1500):
            request = {
                name: rng.choice(odd) for name in rng.sample(service.Request.__struct_fields__[2:], rng.randrange(3))
            }
            request |= {"request": rng.choice(list(service.ANSWERS)), "channel": "mta"}
            if "error" not in json.loads(service.answer(relays, json.dumps(request).encode())):
                answered.add(request["request"])
    assert answered >= set(service.ANSWERS) - {"book", "instrument"}
