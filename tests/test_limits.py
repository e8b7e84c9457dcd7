"""Past a limit, at its real size, a command gives one sentence within a cap on its memory and processor time."""

import bz2
import gzip
import importlib
import lzma
import re
import resource
import struct
import zlib
from pathlib import Path

import pytest

from tests.support.captures import A, orders, write_capture
from tests.support.daemon import assert_one_sentence, gtpd

MIB = 1 << 20
UNITS = {"KiB": 1 << 10, "MiB": MIB, "GiB": 1 << 30}
PAGE = (Path(__file__).parents[1] / "docs/limits.md").read_text()
ROWS_WITH_A_CONSTANT = re.findall(r"^\|[^|]*\| ([\d,]+) ?(\w*).*\| `([a-z_.]+)\.([A-Z_]+)` \|$", PAGE, re.MULTILINE)
DAILY_FILE = "INSTR_REFDATA_EQUITY_20211015.csv"


def capped(*arguments):
    """Runs gtpd with 400 MiB of private memory and 20 s of processor time."""

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (400 * MIB, 400 * MIB))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    return gtpd(*arguments, preexec_fn=cap)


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
