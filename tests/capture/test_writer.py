import shutil
import subprocess

import pytest

from gtpd.capture.reader import Datagram, datagrams
from gtpd.capture.writer import writer_for

SENT = [
    Datagram(1_700_000_000_000_000_001, ("239.192.0.1", 60200), b"odd"),
    Datagram(1_700_000_001_999_999_999, ("127.0.0.1", 60201), bytes(1400)),
]


@pytest.fixture(params=["written.pcap", "written.pcapng"])
def written(request, tmp_path):
    path = tmp_path / request.param
    with path.open("wb") as file:
        writer = writer_for(path, file)
        for datagram in SENT:
            writer.write(*datagram)
    return path


def test_what_is_written_is_read_back_to_the_nanosecond(written):
    assert list(datagrams(written)) == SENT


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_tshark_reads_the_same_with_good_checksums(written):
    fields = [f"-e{name}" for name in ("frame.time_epoch", "ip.dst", "udp.dstport", "udp.length", "ip.checksum.status")]
    command = ["tshark", "-nr", written, "-oip.check_checksum:TRUE", "-Tfields", *fields]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert [line.split() for line in shown.splitlines()] == [
        ["1700000000.000000001", "239.192.0.1", "60200", "11", "1"],
        ["1700000001.999999999", "127.0.0.1", "60201", "1408", "1"],
    ]
