"""A segment and a raw frame as version 1 wrote them. A later gtpd must read them or refuse them by their version."""

import gzip
import json
from decimal import Decimal
from pathlib import Path

import pytest

from gtpd.client import Batch, InputError, attach
from gtpd.client.raw import split_frame
from gtpd.shm.format import Kind
from gtpd.sim.truth import differences
from gtpd.wire import load_dialect

FORMATS = Path(__file__).parents[1] / "data" / "formats"
TYPES = ["directory_equities", "add_order", "add_order", "trade"]


def test_a_segment_of_version_1_is_read(tmp_path):
    (tmp_path / "mta.seg").write_bytes(gzip.decompress((FORMATS / "segment-v1.seg.gz").read_bytes()))
    feed = attach("mta", tmp_path, from_start=True)
    book = feed.book("ENI", orders=True)
    assert [repr(side[0].orders[0]) for side in (book.bids, book.asks)] == [
        "<Order 1: 100 @ 14.25, ACME>",
        "<Order 2: 50 @ 14.5>",
    ]
    assert (book.seq, book.stale, repr(feed.instrument("ENI").last_trade)) == (4, True, "<Trade 9: 10 @ 14>")
    assert [event.type for event in feed.events(timeout=0) if not event.is_notice] == TYPES


def test_a_raw_frame_of_version_1_is_read_and_another_version_is_refused():
    frame = (FORMATS / "raw-frame-v1.bin").read_bytes()
    header, records, messages = split_frame(frame)
    assert (header.state, header.events, header.epoch, header.position) == (1, 5, 1, 0)
    assert [event.type for event in Batch(records, messages, load_dialect("gtp-lseg"), 1, 0)] == ["", *TYPES]
    with pytest.raises(InputError, match="not of version 1"):
        split_frame(frame.replace(b" \1", b" \2", 1))
    with pytest.raises(InputError, match="shorter than its header says"):
        split_frame(frame[:100])


def test_every_book_note_and_event_of_a_markets_segment_of_version_1_is_read(tmp_path):
    """The JSON is the simulated exchange's own account of those 400 messages."""
    (tmp_path / "mta.seg").write_bytes(gzip.decompress((FORMATS / "segment-v1.market.seg.gz").read_bytes()))
    true = json.loads(gzip.decompress((FORMATS / "segment-v1.market.json.gz").read_bytes()))
    feed = attach("mta", tmp_path, from_start=True)
    assert differences([book.to_json() for book in feed.books(orders=True)], true["books"]) == []
    events = [event for event in feed.events(timeout=0) if not event.is_notice]
    assert [(event.seq, event.message.hex()) for event in events] == list(enumerate(true["messages"], 1))
    trades = [(event.seq, event.id, event.price, event.size) for event in events if event.kind is Kind.TRADE]
    assert trades == [(t["seq"], int(t["trade_id"]), Decimal(t["price"]), int(t["size"])) for t in true["trades"]]
    instruments = {str(state.instrument): state for state in feed.instruments()}
    assert {name: state.directory["isin"] for name, state in instruments.items()} == true["isins"]
    assert {name: state.status.code for name, state in instruments.items()} == true["statuses"]
    assert any(state.statistics.volume for state in instruments.values())
