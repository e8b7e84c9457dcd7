"""The segment is a published format. These numbers may change only with its version."""

import re
import struct
import subprocess
from pathlib import Path

import pytest

import gtpd.shm
from gtpd.client.event import KIND_OFFSET, event_dtype
from gtpd.shm import format as fmt
from gtpd.shm.copies import EVENT, NOTE
from gtpd.shm.counters import CHANNEL_COUNTERS, LINE_COUNTERS

INCLUDE = Path(gtpd.shm.__file__).parent
SIZES = {"header": 4096, "counters": 512, "line": 256, "event": 64, "book": 64, "level": 32, "order": 32}
SIZES |= {"detail": 32, "note": 88}
OFFSETS = {
    "header": "magic 0 version 8 total_bytes 16 generation 24 writer_pid 32 max_books 40 max_levels 48 max_orders 56 "
    "ring_slots 64 raw_bytes 72 notes_bytes 80 description_bytes 88 description_offset 96 events_offset 104 "
    "raw_offset 112 books_offset 120 levels_offset 128 orders_offset 136 details_offset 144 notes_offset 152 "
    "state 256 epoch 264 faults 272 stale_parts 280 lost_through 288 book_count 296 notes_used 304 superseded 312 "
    "heartbeat_ns 320 group 328 trades_from 336 ring_head 384 raw_head 392 next_seq 400 counters 512 lines 1024 "
    "latency 1536 latency_sum_ns 2560",
    "counters": "messages 0 gaps 8 lost_messages 16 replays 24 replayed_messages 32 snapshots 40 resets 48 "
    "unknown_messages 56 unknown_orders 64 duplicate_orders 72 mismatches 80 repeats 88 buffer_overflows 96 "
    "orders 104 levels 112",
    "line": "packets 0 bytes 8 heartbeats 16 won 24 duplicates 32 lost 40 malformed 48 foreign 56 doubted 64 "
    "kernel_drops 72 lead_ns 80 lead_samples 88 letter_changes 96 next_seq 104 last_packet_ns 112 silent 120 "
    "in_use 128 letter 136",
    "event": "instrument 0 id 8 price 16 size 24 venue_time 32 receive_time 40 seq 48 raw 52 venue 56 flags 58 "
    "kind 60 side 61 book_type 62 code 63",
    "book": "version 0 seq 4 instrument 8 venue_time 16 venue 24 book_type 26 style 27 more_depth 28 best 32 "
    "market 40 depth 48 root 56",
    "level": "price 0 size 8 count 16 worse 20 first 24 last 28",
    "order": "id 0 size 8 next 16 previous 20 level 24 tag 28",
    "detail": "bond_yield 0 participant 8 rfq_id 20 order_type 31",
    "note": "version 0 capacity 4 length 8 fresh 12 key 16 event 24",
}
CONSTANTS = "MAGIC VERSION RING_MARGIN RAW_MARGIN WRITER_TIMEOUT_NS LATENCY_BUCKETS"
ENUMS = {fmt.State: "", fmt.Kind: "", fmt.Style: "", fmt.Flag: "", fmt.Fault: "FAULT_", fmt.Part: "PART_"}


def offsets(record):
    return {name: int(offset) for name, offset in re.findall(r"(\w+) (\d+)", OFFSETS[record])}


def python_constants():
    values = {f"GTPD_{name}": getattr(fmt, name) for name in CONSTANTS.split()}
    for enum, prefix in ENUMS.items():
        values |= {f"GTPD_{prefix}{'IS_' * (member is fmt.Flag.STALE)}{member.name}": member.value for member in enum}
    return values


@pytest.fixture(scope="module")
def in_c(tmp_path_factory):
    """The value that the C compiler gives each expression."""
    expressions = [f"sizeof(gtpd_{record})" for record in SIZES] + list(python_constants())
    expressions += [f"offsetof(gtpd_{record}, {name})" for record in OFFSETS for name in offsets(record)]
    expressions += [f"offsetof(gtpd_counters, {counter.name})" for counter in CHANNEL_COUNTERS]
    expressions += [f"offsetof(gtpd_line, {counter.name})" for counter in LINE_COUNTERS]
    prints = "".join(f'printf("%llu\\n", (unsigned long long){expression});' for expression in expressions)
    source = f'#include <stddef.h>\n#include <stdio.h>\n#include "gtpd.h"\nint main(void) {{{prints}}}'
    program = tmp_path_factory.mktemp("layout") / "layout"
    subprocess.run(["cc", "-x", "c", "-I", INCLUDE, "-o", program, "-"], input=source, text=True, check=True)
    return dict(zip(expressions, map(int, subprocess.check_output([program]).split()), strict=True))


@pytest.mark.parametrize("record", SIZES)
def test_the_c_records_have_the_published_sizes_and_offsets(in_c, record):
    assert in_c[f"sizeof(gtpd_{record})"] == SIZES[record]
    assert {name: in_c[f"offsetof(gtpd_{record}, {name})"] for name in offsets(record)} == offsets(record)


def test_c_and_python_give_every_constant_the_same_value(in_c):
    assert {name: in_c[name] for name in python_constants()} == python_constants()
    declared = set(re.findall(r"\bGTPD_[A-Z_]+", (INCLUDE / "gtpd.h").read_text())) - {"GTPD_H"}
    assert {name for name in declared if not name.startswith("GTPD_ORDER_")} == set(python_constants())


def test_the_kinds_states_and_flags_keep_their_published_numbers():
    kinds = "MESSAGE ADD MODIFY DELETE CLEAR TOP ENTRY BOOK TRADE SUMMARY STATUS DIRECTORY STATISTICS SYSTEM INDEX "
    kinds += "ANNOUNCEMENT ANALYTICS QUOTE REPORT TIME REPEAT"
    assert " ".join(fmt.Kind(number).name for number in range(21)) == kinds
    assert " ".join(fmt.Kind(number).name for number in range(64, 70)) == "GAP RESET RESTATE STATE OVERRUN RESTART"
    assert " ".join(fmt.State(number).name for number in range(5)) == "STARTING LIVE RECOVERING STALE DOWN"
    flags = "REPLAYED SNAPSHOT STALE LAST DERIVED OLD MARKET KEEPS_PRIORITY CANCELLATION CORRECTION"
    assert " ".join(fmt.Flag(1 << bit).name for bit in range(10)) == flags


def test_python_reads_the_header_and_the_counters_where_c_has_them(in_c):
    words = fmt.WORDS | {"counters": fmt.COUNTERS_WORD, "lines": fmt.LINE_WORDS["a"], "latency": fmt.LATENCY_WORD}
    assert {name: 8 * word for name, word in words.items()} == offsets("header")
    assert 8 * (fmt.LINE_WORDS["b"] - fmt.LINE_WORDS["a"]) == SIZES["line"]
    for record, counters in (("counters", CHANNEL_COUNTERS), ("line", LINE_COUNTERS)):
        found = [in_c[f"offsetof(gtpd_{record}, {counter.name})"] for counter in counters]
        assert found == list(range(0, 8 * len(counters), 8))
    for record in SIZES.keys() - {"counters", "line"}:
        assert getattr(fmt, f"{record.upper()}_BYTES") == SIZES[record]


def test_numpy_and_struct_read_an_event_where_c_has_it():
    dtype = event_dtype()
    assert {name: offset for name, (_, offset) in dtype.fields.items()} == offsets("event")
    assert [name for name in dtype.names if dtype[name].kind == "i"] == ["price"]
    assert (dtype.itemsize, EVENT.size, KIND_OFFSET) == (64, 64, 60)
    assert NOTE.unpack(struct.pack("<IIIIQ", 1, 2, 3, 4, 5)) == (4, 5)
