import os
import subprocess
import sys
from pathlib import Path

import pytest

from gtpd.errors import InputError
from gtpd.shm.format import LATENCY_BUCKETS, WRITER_TIMEOUT_NS, State, latency_bound_ns
from gtpd.shm.pages import touch
from gtpd.shm.segment import Capacities, Segment
from tests.support.channel import SMALL
from tests.support.namespace import in_namespace


def create(tmp_path):
    return Segment.create(tmp_path / "mta.seg", Capacities(**SMALL), {"name": "mta"})


def test_a_segment_is_reserved_whole_and_group_readable(tmp_path):
    segment = create(tmp_path)
    status = segment.path.stat()
    assert status.st_blocks * 512 >= status.st_size == segment["total_bytes"]
    assert status.st_mode & 0o777 == 0o640


def test_a_segment_that_is_mapped_for_huge_pages_is_the_same_file_and_goes_with_its_writer(tmp_path):
    segment = Segment.create(tmp_path / "mta.seg", Capacities(**SMALL), {"name": "mta"}, huge=True)
    reader, size = Segment.attach(segment.path), segment["total_bytes"]
    segment.memory[size - 4 : size] = b"last"
    touch(segment.memory)
    segment["epoch"] = 9
    assert (reader["epoch"], reader.memory[-4:], segment.path.stat().st_size) == (9, b"last", size)
    del reader, segment
    assert str(tmp_path) not in Path("/proc/self/maps").read_text()


def test_a_reader_cannot_write_and_its_exit_leaves_the_segment(tmp_path):
    path = create(tmp_path).path
    with pytest.raises(TypeError):
        Segment.attach(path)["state"] = State.LIVE
    code = "import sys, pathlib, gtpd.shm.segment as s; s.Segment.attach(pathlib.Path(sys.argv[1]))"
    subprocess.run([sys.executable, "-c", code, path], check=True)
    assert Segment.attach(path).description == {"name": "mta"}


def test_readers_of_the_old_segment_are_told_of_a_new_writer(tmp_path):
    create(tmp_path)["state"] = State.LIVE
    old = Segment.attach(tmp_path / "mta.seg")
    new = create(tmp_path)
    assert (old.state, old["superseded"], new["generation"], new["epoch"]) == (State.DOWN, 1, 2, 2)


def test_a_writer_without_a_heartbeat_is_down(tmp_path):
    segment = create(tmp_path)
    segment["state"] = State.LIVE
    segment["heartbeat_ns"] -= WRITER_TIMEOUT_NS + 1
    assert segment.state is State.DOWN


@pytest.mark.parametrize("leftover", [b"", b"junk" * 5000], ids=["empty", "junk"])
def test_any_leftover_is_replaced(tmp_path, leftover):
    for name in ("mta.seg", ".mta.seg.new"):
        (tmp_path / name).write_bytes(leftover)
    assert create(tmp_path)["generation"] == 1
    assert os.listdir(tmp_path) == ["mta.seg"]


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("magic", 1, "not a gtpd"),
        ("version", 2, "format 2"),
        ("max_orders", 2**40, "damaged"),
        ("ring_slots", 3, "damaged"),
    ],
)
def test_a_header_that_is_wrong_is_refused(tmp_path, field, value, cause):
    create(tmp_path)[field] = value
    with pytest.raises(InputError, match=cause):
        Segment.attach(tmp_path / "mta.seg")


@in_namespace
def test_a_full_file_system_is_refused_at_start_with_the_bytes_needed_and_free(tmp_path):
    code = "import sys, pathlib, gtpd.shm.segment as s; s.Segment.create(pathlib.Path(sys.argv[1]), s.Capacities(), {})"
    script = 'mount -t tmpfs -o size=1m tmpfs "$1" || exit 77; "$2" -c "$3" "$1/mta.seg"; ls -A "$1"'
    done = subprocess.run(
        ["unshare", "-m", "sh", "-c", script, "sh", tmp_path, sys.executable, code], capture_output=True
    )
    if b"Traceback" not in done.stderr and done.returncode:
        pytest.skip("this host does not allow a private tmpfs")
    assert b"bytes and 1,048,576 are free" in done.stderr
    assert done.stdout == b""


def test_capacities_out_of_range_name_their_key():
    with pytest.raises(InputError, match="ring_slots must be a power of two"):
        Capacities(ring_slots=5000)
    with pytest.raises(InputError, match="max_books must be from 1 to"):
        Capacities(max_books=0)


def test_latency_buckets_rise_four_to_a_doubling():
    bounds = [latency_bound_ns(bucket) for bucket in range(LATENCY_BUCKETS)]
    assert bounds[:13] == [1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20]
    assert all(later == 2 * earlier for earlier, later in zip(bounds[4:], bounds[8:], strict=False))
