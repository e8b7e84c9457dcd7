import json
import signal
import socket
import subprocess

import pytest
from typer.testing import CliRunner

from gtpd.capture.reader import datagrams
from gtpd.cli.gtpd import app
from gtpd.config import load_config
from gtpd.errors import InputError
from gtpd.sim.feed import SERVICE_LINES
from gtpd.sim.truth import differences
from tests.support.daemon import GTPD, Daemon, free_port
from tests.support.namespace import in_namespace
from tests.support.waiting import wait_for

FAULTS = ["--loss", 0.2, "--duplication", 0.1, "--reordering", 0.1, "--junk", 0.05, "--delay-ms", 0.3]
BOOK_LINES = [pair for pair in SERVICE_LINES if pair[1] in ("l2i", "l1", "mbo", "mbp")]


def gtpd(*arguments):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.mark.parametrize(("dialect", "service"), BOOK_LINES)
def test_the_engine_builds_the_true_books_from_a_faulty_capture(tmp_path, dialect, service):
    capture, books = tmp_path / "day.pcapng", tmp_path / "books.jsonl"
    gtpd(
        "sim",
        "--dialect",
        dialect,
        "--service",
        service,
        "--seconds",
        2,
        "--capture",
        capture,
        "--books",
        books,
        *FAULTS,
    )
    true = json_lines(books.read_text())
    assert len(true) >= 8
    assert differences(json_lines(gtpd("books", capture, "--dialect", dialect, "--json", "--orders")), true) == []


def test_equal_options_write_equal_captures(tmp_path):
    for name in "ab":
        gtpd("sim", "--seconds", 0.3, "--capture", tmp_path / name, *FAULTS)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_a_daemon_on_the_written_configuration_joins_late_and_the_day_closes_on_an_interrupt(tmp_path):
    config, books = tmp_path / "sim.toml", tmp_path / "books.jsonl"
    options = [
        "--dialect",
        "mitch",
        "--rate",
        "200",
        "--write-config",
        config,
        "--books",
        books,
        "--refdata",
        tmp_path / "files",
    ]
    with subprocess.Popen([*GTPD, "sim", *options], stderr=subprocess.PIPE, text=True) as sim:
        try:
            assert "open" in sim.stderr.readline()
            assert all(line.host.startswith("127.") for line in load_config(config).channels[0].lines.values())
            text = config.read_text()
            with Daemon(
                tmp_path, text[text.index("[refdata]") :] + "state_bytes = 1048576\nring_slots = 16384\n"
            ) as daemon:
                daemon.wait_state("sim", "live")
                wait_for(lambda: daemon.status()["refdata"]["rows"] == 8, "the reference files")
                sim.send_signal(signal.SIGINT)
                assert sim.wait(30) == 0
                true = json_lines(books.read_text())
                # The lines are silent now, so the books are stale as well as right.
                wait_for(lambda: not differences([b | {"stale": False} for b in daemon.books("sim")], true), "books")
        finally:
            sim.kill()
        assert "broke" not in sim.stderr.read()


def test_a_capture_is_played_onto_the_configured_line_at_the_chosen_speed(tmp_path, monkeypatch):
    capture, config, port = tmp_path / "day.pcap", tmp_path / "gtpd.toml", free_port()
    gtpd("sim", "--seconds", 1000, "--rate", 0, "--instruments", 1, "--capture", tmp_path / "long.pcap")
    gtpd("sim", "--seconds", 0.05, "--instruments", 1, "--capture", capture)
    config.write_text(f'[[channel]]\nname = "x"\nline_a = {{ address = "127.0.0.1:{port}" }}\n')
    line_a = [datagram.payload for datagram in datagrams(capture) if datagram.destination[0] == "239.192.0.1"]
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", port))
        receiver.settimeout(30)
        gtpd("sim", "--play", capture, "--config", config, "--speed", 0)
        assert [receiver.recv(2000) for _ in line_a] == line_a
        sleeps = []
        monkeypatch.setattr("time.sleep", sleeps.append)
        gtpd("sim", "--play", tmp_path / "long.pcap", "--config", config, "--speed", 2)
    assert 400 < max(sleeps) <= 501


@pytest.mark.parametrize(
    "keys",
    [
        'line_a = { address = "239.192.0.1:60200", interface = "lo" }',
        'line_a = { address = "192.0.2.1:60200" }',
        'line_a = { address = "127.0.0.1:60200" }\ncomp_id = "A"\nreplay = ["0.0.0.0:60201"]',
    ],
)
@in_namespace
def test_anything_beyond_loopback_is_refused_unless_allowed(tmp_path, keys):
    config, capture = tmp_path / "gtpd.toml", tmp_path / "day.pcap"
    config.write_text(f'[[channel]]\nname = "x"\n{keys}\n')
    gtpd("sim", "--seconds", 0.1, "--capture", capture)
    for mode in (["--seconds", 0], ["--play", capture]):
        with pytest.raises(InputError, match="--allow-network"):
            gtpd("sim", "--config", config, *mode)
    if "239" in keys:
        gtpd("sim", "--config", config, "--play", capture, "--speed", 0, "--allow-network")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--loss", "2"], "--loss must be from 0 to 1"),
        (["--rate", "nan"], "--rate must be"),
        (["--dialect", "mitch", "--service", "mbo"], "no service line"),
        (["--lite", "zip"], "plain or compressed"),
        (["--capture", "x", "--books", "x"], "both name"),
        (["--capture", "nowhere/x"], "no folder"),
        (["--play", "mine.toml", "--capture", "x"], "does not go with"),
        (["--play", "mine.toml"], "not a pcap"),
        (["--write-config", "mine.toml"], "not written by gtpd sim"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text("# A configuration that someone wrote.\n")
    with pytest.raises(InputError, match=cause):
        gtpd("sim", *arguments)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.toml"]
