"""Past a limit, at its real size, a command gives one sentence within a cap on its memory and processor time."""

import bz2
import gzip
import importlib
import json
import lzma
import re
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from gtpd.shm.segment import Capacities
from gtpd.wire.units import pack_unit
from tests.support.captures import GTP, SAMPLES, A, order, orders, write_capture
from tests.support.daemon import GTPD, assert_one_sentence, cap, run_command

MIB = 1 << 20
UNITS = {"KiB": 1 << 10, "MiB": MIB, "GiB": 1 << 30}
PAGE = (Path(__file__).parents[1] / "docs/limits.md").read_text()
ROWS_WITH_A_CONSTANT = re.findall(r"^\|[^|]*\| ([\d,]+) ?(\w*).*\| `([a-z_.]+)\.([A-Z_]+)` \|$", PAGE, re.MULTILINE)
DAILY_FILE = "INSTR_REFDATA_EQUITY_20211015.csv"
# The cap counts address space, and a channel reserves that for all its default capacities.
CHANNEL_MIB = 1024


def capped(*arguments, mib=400, disk_bytes=None):
    return run_command([*cap(mib, disk_bytes), *GTPD, *arguments])


def saved(path, data):
    path.write_bytes(data)
    return path


@pytest.fixture
def pcap(tmp_path):
    return write_capture(tmp_path / "one.pcap", [(A, orders(1))]).read_bytes()


def test_the_table_gives_each_constant_that_it_names_its_value():
    assert len(ROWS_WITH_A_CONSTANT) > 30
    for number, unit, module, name in ROWS_WITH_A_CONSTANT:
        stated = int(number.replace(",", "")) * UNITS.get(unit, 1)
        assert (name, stated) == (name, getattr(importlib.import_module(f"gtpd.{module}"), name))


def test_a_frame_that_claims_4_gib_is_refused_without_taking_them(tmp_path, pcap):
    path = saved(tmp_path / "lie.pcap", pcap[:24] + struct.pack("<IIII", 1, 0, 2**32 - 1, 60) + bytes(100))
    assert_one_sentence(capped("decode", path), 2, "claims a length of 4,294,967,295")


def test_an_xz_header_that_claims_a_4_gib_dictionary_is_refused_without_taking_it(tmp_path, pcap):
    packed = bytearray(lzma.compress(pcap, preset=0))
    packed[16] = 40
    packed[20:24] = struct.pack("<I", zlib.crc32(packed[12:20]))
    assert_one_sentence(capped("decode", saved(tmp_path / "lie.pcap.xz", packed)), 2, "MiB", "xzcat")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_capture_that_inflates_to_gigabytes_of_nothing_is_given_up_at_once(tmp_path, pcap, pack):
    nothing = pack(bytes(4 * MIB))
    result = capped("decode", saved(tmp_path / "bomb", pack(pcap[:24]) + nothing * (16 * MIB // len(nothing))))
    assert result.returncode == 2 and "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [(b"x" * 1023 + b"\n", "512 MiB"), (b"\n", "2,000,000 lines"), (b"x", "65,536 characters")],
    ids=["bytes", "lines", "one line"],
)
def test_a_daily_file_that_inflates_to_4_gib_is_refused(tmp_path, line, words):
    bomb = gzip.compress(line * (MIB // len(line))) * 4096
    assert_one_sentence(capped("refdata", "show", saved(tmp_path / f"{DAILY_FILE}.gz", bomb)), 2, words)


@pytest.mark.parametrize(
    "arguments",
    [("check", "--config"), ("decode",), ("decode", "-", "--layouts"), ("refdata", "show")],
    ids=["configuration", "capture", "layouts", "daily file"],
)
def test_a_file_without_an_end_is_refused(arguments):
    assert_one_sentence(capped(*arguments, "/dev/zero"), 2, "zero")


@pytest.mark.parametrize(("extra", "warnings"), [(0, ""), (1, "its books are stale; raise max_orders")])
def test_the_order_pool_holds_its_default_and_not_one_more(tmp_path, extra, warnings):
    count, at = Capacities().max_orders + extra, GTP.by_name["add_order"].fields["order_id"].offset
    messages = np.tile(np.frombuffer(order(1), np.uint8), (count, 1))
    messages[:, at : at + 8] = np.arange(1, count + 1, dtype="<u8")[:, None].view(np.uint8)
    units = (pack_unit("H", n + 1, list(map(bytes, messages[n : n + 255]))) for n in range(0, count, 255))
    result = capped("books", "--json", write_capture(tmp_path / "day.pcap", ((A, u) for u in units)), mib=CHANNEL_MIB)
    book = json.loads(result.stdout)
    assert (book["stale"], book["bids"][0]["size"]) == (bool(extra), "1048576")
    assert warnings in result.stderr and len(result.stderr.splitlines()) == extra


def test_a_level_whose_total_passes_64_bits_is_stale(tmp_path):
    path = write_capture(tmp_path / "day.pcap", [(A, orders(1, 2, size=2**63))])
    result = capped("books", "--json", path, mib=CHANNEL_MIB)
    assert json.loads(result.stdout)["stale"]
    assert result.stderr.endswith("a size does not fit in 64 bits; its books are stale\n")


def test_an_export_to_a_full_disk_is_refused(tmp_path):
    result = capped("export", SAMPLES / "gtp-lseg.l2i.pcap", tmp_path / "day.csv", mib=CHANNEL_MIB, disk_bytes=4096)
    assert_one_sentence(result, 1, "cannot write", "day.csv")
