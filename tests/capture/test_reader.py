import bz2
import gzip
import lzma
import os
import random
import struct
import threading
from contextlib import closing

import pytest

from gtpd.capture.reader import CaptureReader, Datagram, datagrams
from gtpd.capture.source import Source
from gtpd.errors import InputError
from tests.support.capture_forms import LINKS, block, ethernet, interface, ip_packet, packet_block, pcap, section

LINE = ("239.192.0.1", 60200)
NOON = 1_700_000_000 * 10**9
SENT = [Datagram(NOON + 1000 * n, LINE, bytes([n]) * size) for n, size in enumerate([8, 0, 1400, 21])]
FRAMES = [(sent.time_ns, ethernet(ip_packet(sent.payload))) for sent in SENT]
FRAME = FRAMES[0][1]
PCAP = pcap(FRAMES)
PCAPNG = section() + interface() + b"".join(packet_block(time_ns // 1000, frame) for time_ns, frame in FRAMES)


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "capture").write_bytes(data)
        with closing(Source(tmp_path / "capture")) as source:
            reader = CaptureReader(source)
            return list(reader), reader

    return read


@pytest.mark.parametrize("form", LINKS)
def test_every_link_layer_gives_the_same_datagrams(read, form):
    link, wrap = LINKS[form]
    assert read(pcap([(sent.time_ns, wrap(ip_packet(sent.payload))) for sent in SENT], link))[0] == SENT


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("nanoseconds", [False, True])
def test_pcap_is_read_in_either_byte_order_and_resolution(read, order, nanoseconds):
    assert read(pcap(FRAMES, order=order, nanoseconds=nanoseconds))[0] == SENT


def test_a_link_type_that_announces_frame_checksums_is_still_ethernet(read):
    assert read(pcap([(time_ns, frame + b"fcs!") for time_ns, frame in FRAMES], link=0x24000001))[0] == SENT


def test_ip_options_are_stepped_over(read):
    assert read(pcap([(NOON, ethernet(ip_packet(SENT[0].payload, options=bytes(8))))]))[0] == SENT[:1]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("resolution", "offset", "ticks", "time_ns"),
    [
        (None, None, NOON // 1000 + 1, NOON + 1000),
        (9, None, NOON + 1, NOON + 1),
        (3, -10, 11_001, 1_001_000_000),
        (12, 1_700_000_000, 5 * 10**12 + 7999, NOON + 5 * 10**9 + 7),
        (0x80 | 10, None, 3 * 1024 + 512, 3_500_000_000),
        (0x80 | 40, 1, 7 << 38, 2_750_000_000),
    ],
)
def test_pcapng_times_follow_the_resolution_and_offset(read, order, resolution, offset, ticks, time_ns):
    described = section(order) + interface(resolution=resolution, offset=offset, order=order)
    assert read(described + packet_block(ticks, FRAME, order=order))[0][0].time_ns == time_ns


def test_each_interface_and_section_has_its_own_link_type_clock_and_byte_order(read):
    first = section() + interface() + interface(101, resolution=9)
    first += packet_block(NOON, ip_packet(SENT[0].payload), 1) + packet_block(NOON // 1000 + 1, FRAMES[1][1])
    second = section(">") + interface(101, order=">") + packet_block(NOON // 1000 + 2, FRAMES[2][1][14:], order=">")
    assert read(first + second)[0] == SENT[:3]


def test_simple_and_obsolete_packet_blocks_are_read_and_other_blocks_passed_over(read):
    lengths = struct.pack("<II", len(FRAME), len(FRAME))
    obsolete = block(2, struct.pack("<HHII", 0, 9, *divmod(NOON // 1000, 1 << 32)) + lengths + FRAME)
    data = section() + interface() + block(0xBAD, bytes(300_000)) + obsolete + block(3, lengths[4:] + FRAME)
    assert read(data)[0] == [SENT[0], SENT[0]]


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compression_is_recognised_by_content(read, compress):
    assert read(compress(PCAP[:100]) + compress(PCAP[100:]))[0] == SENT


def test_frames_that_straddle_the_chunks_of_a_long_file_are_whole(read):
    rng = random.Random(3)
    payloads = [rng.randbytes(rng.choice([9, 700, 65507])) for _ in range(90)]
    found, _ = read(pcap([(NOON, ethernet(ip_packet(payload))) for payload in payloads]))
    assert [datagram.payload for datagram in found] == payloads


@pytest.mark.parametrize("data", [PCAP, gzip.compress(PCAPNG)], ids=["pcap", "gzip"])
def test_a_pipe_that_trickles_is_read(tmp_path, data):
    def trickle():
        with open(tmp_path / "pipe", "wb", buffering=0) as pipe:
            for at in range(len(data)):
                pipe.write(data[at : at + 1])

    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=trickle, daemon=True).start()
    assert list(datagrams(tmp_path / "pipe")) == SENT


def test_skipped_frames_are_counted_by_reason(read):
    lying = bytearray(FRAME)
    lying[38:40] = b"\0\xff"
    frames = [
        ethernet(bytes(40), ether_type=0x86DD),
        ethernet(ip_packet(b"", protocol=6)),
        ethernet(ip_packet(b"first", fragment=0x2000)),
        ethernet(ip_packet(b"last", fragment=185)),
        ethernet(ip_packet(bytes(500))),
        bytes(lying),
        FRAME[:30],
        FRAME,
    ]
    found, reader = read(pcap([(NOON, frame) for frame in frames], snap=96))
    assert (found, reader.frames) == (SENT[:1], 8)
    assert reader.skipped == {
        "not IPv4": 1,
        "not UDP": 1,
        "IP fragments": 2,
        "cut by the snap length": 1,
        "with damaged headers": 2,
    }
    assert read(pcap(FRAMES, link=105))[1].skipped == {"of an unsupported link type": 4}


@pytest.mark.parametrize("data", [PCAP, PCAPNG], ids=["pcap", "pcapng"])
def test_a_cut_file_is_read_up_to_the_cut(read, data):
    assert not read(data)[1].cut
    for missing in range(1, 70):
        found, reader = read(data[:-missing])
        assert (found, reader.cut) == (SENT[:3], True)
    found, reader = read(data + bytes(4096))
    assert (found, reader.cut) == (SENT, True)


def test_xz_streams_may_be_padded_and_the_last_one_cut(read):
    whole = lzma.compress(PCAP[:100]) + bytes(100_000) + lzma.compress(PCAP[100:])
    for data, cut in ((whole + bytes(8), False), (whole[:-8], True)):
        found, reader = read(data)
        assert (found, reader.cut) == (SENT, cut)


def test_a_cut_gzip_is_read_up_to_the_cut(read):
    found, reader = read(gzip.compress(PCAP, compresslevel=0)[:-20])
    assert (found, reader.cut) == (SENT[:3], True)


@pytest.mark.parametrize(
    ("data", "error"),
    [
        (b"", "is empty"),
        (b"time,price\n" * 9, "is not a pcap or pcapng capture"),
        (gzip.compress(bytes(1 << 20)), "is not a pcap or pcapng capture"),
        (b"\x28\xb5\x2f\xfd" + bytes(30), "zstdcat"),
        (b"\x1f\x8b\x08" + bytes(7) + b"\xff" * 30, "its compression is damaged"),
        (PCAP[:10], "cut short inside its capture header"),
        (PCAP + struct.pack("<IIII", 1, 0, 2**32 - 1, 60), "after 4 frames: a frame claims a length of 4,294,967,295"),
        (PCAPNG + struct.pack("<III", 6, 2**31, 0), "a block claims a length of 2,147,483,648"),
        (PCAPNG + struct.pack("<III", 6, 0, 0), "a block claims a length of 0"),
        (PCAPNG[:-4] + bytes(4), "the lengths at the two ends of a block differ"),
        (PCAPNG + block(6, struct.pack("<IIIII", 0, 0, 0, 9999, 9999)), "greater than its block's"),
        (PCAPNG + block(3, b""), "greater than its block's"),
        (PCAPNG + packet_block(0, FRAME, 1), "interface 1, which has not been described"),
        (section() + interface(resolution=100), "impossible time resolution"),
        (section() + block(1, bytes(8) + b"\x09\0\xff\0"), "an option runs past the end"),
        (section() + interface() * 1025, "more interfaces than the limit of 1,024"),
        (block(0x0A0D0D0A, bytes(16)), "no byte-order mark"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_sound_capture_is_refused_with_the_cause(read, data, error):
    with pytest.raises(InputError, match=error):
        read(data)


def test_a_missing_file_and_a_directory_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: No such file"):
        list(datagrams(tmp_path / "absent"))
    with pytest.raises(InputError, match="Is a directory"):
        list(datagrams(tmp_path))


@pytest.mark.parametrize("data", [PCAP, PCAPNG], ids=["pcap", "pcapng"])
def test_a_damaged_capture_is_refused_or_gives_only_bytes_that_it_holds(read, data):
    rng, refused = random.Random(4), 0
    for _ in range(400):
        damaged = bytearray(data)
        for _ in range(3):
            damaged[rng.randrange(300)] = rng.choice([0, 1, 0xFF, rng.randrange(256)])
        try:
            assert all(datagram.payload in damaged for datagram in read(damaged)[0])
        except InputError:
            refused += 1
    assert 0 < refused < 400
