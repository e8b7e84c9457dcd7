"""A segment and a raw frame as version 1 wrote them. A later gtpd must read them or refuse them by their version."""

import gzip
from pathlib import Path

import pytest

from gtpd.client import Batch, InputError, attach
from gtpd.client.raw import split_frame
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
