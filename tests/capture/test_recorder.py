import ctypes
import os
import socket
import subprocess
from contextlib import contextmanager

from gtpd.capture.reader import datagrams
from gtpd.capture.recorder import Recorder
from gtpd.capture.rotation import RotatingFiles, Rotation
from gtpd.capture.writer import ethernet_frame, pcapng_packet
from gtpd.channel.sockets import open_line
from gtpd.config import load_config
from tests.support.captures import SAMPLES, START_NS, A, B, json_lines, orders, run, small_disk, write_config
from tests.support.daemon import GTPD, free_port, gtpd
from tests.support.namespace import in_namespace

BUFFER = "receive_buffer_bytes = 200000"


def send(destination, payload):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        sender.sendto(payload, destination)


def recorded(directory):
    return [(found.destination, found.payload) for path in sorted(directory.iterdir()) for found in datagrams(path)]


@contextmanager
def recording(*arguments, **options):
    with subprocess.Popen(
        [*GTPD, "record", *map(str, arguments)], stderr=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            assert any(line.startswith("recording") for line in process.stderr)
            yield process
        finally:
            process.kill()


def fill(directory, rotation, times):
    files = RotatingFiles(directory, rotation)
    for time_ns in times:
        files.write(time_ns, pcapng_packet(time_ns, ethernet_frame(A, bytes(400))))
    files.close()
    return [[found.time_ns for found in datagrams(path)] for path in files.paths]


def test_files_rotate_by_size_and_by_age(tmp_path):
    assert fill(tmp_path, Rotation(max_bytes=1100), range(5)) == [[0, 1], [2, 3], [4]]
    assert fill(tmp_path, Rotation(max_seconds=1), [5, 10**9, 10**9 + 5]) == [[5, 10**9], [10**9 + 5]]


def test_only_the_oldest_files_of_this_recording_are_deleted(tmp_path):
    fill(tmp_path, Rotation(), [99])
    assert fill(tmp_path, Rotation(max_bytes=1, keep=2), range(5)) == [[3], [4]]
    assert len(list(tmp_path.iterdir())) == 3


@in_namespace
def test_recorded_files_join_into_a_capture_and_the_worker_misses_nothing(tmp_path):
    config = write_config(tmp_path / "gtpd.toml", main=[A, B, BUFFER])
    worker = open_line("worker", load_config(config).channels[0].line_a, 200000).socket
    worker.settimeout(30)
    sent = [(line, orders(n)) for n in range(1, 21) for line in (A, B)]
    with recording(tmp_path / "out", "--config", config, "--rotate-mb", 0.002) as process:
        for datagram in sent:
            send(*datagram)
        assert [worker.recv(2000) for _ in range(20)] == [payload for _, payload in sent[::2]]
        process.terminate()
        assert process.wait(30) == 0
        assert "recorded 40 datagrams" in process.stderr.read()
    files = sorted((tmp_path / "out").iterdir())
    assert len(files) > 2
    assert sorted(recorded(tmp_path / "out")) == sorted(sent)
    (tmp_path / "joined").write_bytes(b"".join(path.read_bytes() for path in files))
    (book,) = json_lines(run("books", tmp_path / "joined", "--json").stdout)
    assert (book["stale"], book["bids"][0]["count"]) == (False, 20)


@in_namespace
def test_a_backlog_is_written_in_the_order_of_arrival_across_lines(tmp_path):
    channels = load_config(write_config(tmp_path / "gtpd.toml", main=[A, B, BUFFER])).channels
    with Recorder(channels, tmp_path / "out", Rotation()) as recorder:
        for n in range(400):
            send(B if n % 4 == 0 else A, b"%d" % n)
        recorder.run(stopping=lambda: True)
    times = [found.time_ns for found in datagrams(recorder.files.paths[0])]
    assert (len(times), times) == (400, sorted(times))


@in_namespace
def test_a_unicast_line_is_watched_without_taking_its_packets(tmp_path):
    line = ("127.0.0.1", 60200)
    channels = load_config(write_config(tmp_path / "gtpd.toml", main=[line, BUFFER])).channels
    worker = open_line("worker", channels[0].line_a, 200000).socket
    worker.settimeout(30)
    with Recorder(channels, tmp_path / "out", Rotation()) as recorder:
        send(("127.0.0.1", 60201), b"another port")
        send(line, b"for both")
        assert worker.recv(100) == b"for both"
        recorder.run(stopping=lambda: True)
    assert recorded(tmp_path / "out") == [(line, b"for both")]


def test_without_the_capability_a_unicast_line_is_refused(tmp_path):
    def drop_net_raw():
        if os.geteuid() == 0:
            ctypes.CDLL(None).prctl(24, 13, 0, 0, 0)  # PR_CAPBSET_DROP, CAP_NET_RAW

    config = write_config(tmp_path / "gtpd.toml", main=[("127.0.0.1", free_port())])
    result = gtpd("record", tmp_path / "out", "--config", config, "--seconds", 0, preexec_fn=drop_net_raw)
    assert (result.returncode, "needs CAP_NET_RAW" in result.stderr, (tmp_path / "out").exists()) == (1, True, False)


@in_namespace
def test_a_disk_that_takes_no_more_stops_the_recording_on_a_whole_block(tmp_path):
    config = write_config(tmp_path / "gtpd.toml", main=[A, BUFFER])
    with recording(tmp_path / "out", "--config", config, **small_disk(1000)) as process:
        for n in range(1, 11):
            send(A, orders(n))
        assert process.wait(30) == 1
        assert "the recording has stopped" in process.stderr.read()
    result = run("decode", *(tmp_path / "out").iterdir())
    assert ([line["seq"] for line in json_lines(result.stdout)], result.stderr) == ([1, 2, 3, 4, 5], "")


def test_a_recording_of_version_1_is_read():
    found = datagrams(SAMPLES.parent / "formats/recording-v1.pcapng")
    assert list(found) == [(START_NS, A, orders(1, 2)), (START_NS + 1, B, orders(1, 3))]
