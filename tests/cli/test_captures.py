import contextlib
import gzip
import os
import pty
import shutil
import subprocess
from pathlib import Path

import pytest

from gtpd.wire import load_dialect
from gtpd.wire.units import pack_unit
from tests.support.captures import GTP, SAMPLES, A, B, C, json_lines, order, orders, run, write_capture, write_config
from tests.support.daemon import GTPD, gtpd
from tests.support.waiting import wait_for

LAYOUTS = Path(__file__).parents[2] / "etc/layouts"
LONDON = SAMPLES / "gtp-lseg.l2i.pcap"
LONDON_BOOKS = json_lines((SAMPLES / "gtp-lseg.l2i.books.jsonl").read_text())


def outline(result):
    return [(line["type"], line["seq"], line.get("count")) for line in json_lines(result.stdout)]


@pytest.mark.parametrize("expected", sorted(SAMPLES.glob("*.jsonl")), ids=lambda path: path.stem)
def test_every_sample_gives_its_expected_output(expected):
    dialect, service, command, _ = expected.name.split(".")
    options = ["--json", "--orders"] if command == "books" else []
    result = run(command, SAMPLES / f"{dialect}.{service}.pcap", "--dialect", dialect, *options)
    assert json_lines(result.stdout) == json_lines(expected.read_text())
    assert result.stderr == ""


@pytest.mark.skipif(not shutil.which("editcap"), reason="needs editcap")
@pytest.mark.parametrize("form", ["pcapng", "nsecpcap"])
def test_a_sample_rewritten_by_wireshark_gives_the_same_books(tmp_path, form):
    subprocess.run(["editcap", "-F", form, LONDON, tmp_path / "copy"], check=True, capture_output=True)
    assert json_lines(run("books", tmp_path / "copy", "--json", "--orders").stdout) == LONDON_BOOKS


def test_a_compressed_capture_is_read_from_standard_input():
    command = [*GTPD, "books", "-", "--json", "--orders"]
    result = subprocess.run(command, input=gzip.compress(LONDON.read_bytes()), capture_output=True, check=True)
    assert json_lines(result.stdout) == LONDON_BOOKS


def test_a_late_start_and_a_loss_are_gaps_and_leave_the_books_stale(tmp_path):
    capture = write_capture(tmp_path / "day.pcap", [(A, orders(3)), (B, orders(3)), (A, orders(7))])
    decoded = run("decode", capture)
    assert outline(decoded) == [("gap", 1, 2), ("add_order", 3, None), ("gap", 4, 3), ("add_order", 7, None)]
    assert json_lines(decoded.stdout)[2] == {"seq": 4, "group": "H", "type": "gap", "first": 4, "count": 3}
    books = run("books", capture, "--json")
    (book,) = json_lines(books.stdout)
    assert (book["stale"], book["bids"]) == (True, [{"price": "1", "size": "2", "count": 2}])
    assert books.stderr == "warning: group H: no line brought 5 messages in 2 gaps; its books are stale\n"


def test_a_reset_is_printed_between_the_epochs(tmp_path):
    day = [(line, orders(n, instrument=epoch)) for epoch in (1, 2) for n in (1, 2, 3) for line in (A, B)]
    types = [line[0] for line in outline(run("decode", write_capture(tmp_path / "day.pcap", day)))]
    assert types == ["add_order"] * 3 + ["reset"] + ["add_order"] * 3


def test_channels_are_decoded_in_the_order_of_the_capture_and_their_books_sorted(tmp_path):
    capture = write_capture(tmp_path / "day.pcap", [(C, orders(1, 1, "I")), (A, orders(1)), (C, orders(2, 1, "I"))])
    assert [line["group"] for line in json_lines(run("decode", capture).stdout)] == ["I", "H", "I"]
    assert [line["group"] for line in json_lines(run("books", capture, "--json").stdout)] == ["H", "I"]


def test_with_a_configuration_each_line_names_its_channel(tmp_path):
    capture = write_capture(tmp_path / "day.pcap", [(A, orders(1, instrument=10)), (C, orders(1, instrument=9))])
    config = write_config(tmp_path / "gtpd.toml", deep=[A, B], other=[C])
    books = json_lines(run("books", capture, "--json", "--config", config).stdout)
    assert [(book["channel"], book["instrument"]) for book in books] == [("other", "9"), ("deep", "10")]


def test_nothing_is_lost_when_a_late_message_releases_more_than_the_ring_holds(tmp_path):
    waiting = [(A, orders(first, 20)) for first in range(2, 20_002, 20)]
    capture = write_capture(tmp_path / "day.pcap", [*waiting, (B, orders(1))])
    assert [line[1] for line in outline(run("decode", capture, "--gap-wait-ms", 100))] == list(range(1, 20_002))


def test_a_layout_file_builds_books_from_a_venues_own_add_order(tmp_path):
    layouts = LAYOUTS / "mitch-wide-size.tsv"
    add = load_dialect("mitch", layouts).encode("add_order", order_id=1, side="S", size=2**33, instrument=5, price=25)
    capture = write_capture(tmp_path / "day.pcap", [(A, pack_unit("M", 1, [add]))])
    (book,) = json_lines(run("books", capture, "--json", "--dialect", "mitch", "--layouts", layouts).stdout)
    assert (book["instrument"], book["asks"]) == ("5", [{"price": "0.00000025", "size": "8589934592", "count": 1}])


def test_an_announcement_gives_its_text_without_a_layout_and_its_fields_with_one(tmp_path):
    layouts = LAYOUTS / "example-announcements-and-quotes.tsv"
    news = load_dialect("gtp-milan", layouts).encode("announcement", headline="Halt", text="Until noon")
    command = ["decode", write_capture(tmp_path / "day.pcap", [(A, pack_unit("P", 1, [news]))]), "-d", "gtp-milan"]
    (bare,) = json_lines(run(*command).stdout)
    assert (bare["type"], bare["raw"], bare["text"]) == ("announcement", news.hex(), ["Halt", "Until noon"])
    assert json_lines(run(*command, "--layouts", layouts).stdout)[0]["headline"] == "Halt"


def test_the_table_shows_both_sides_market_orders_and_queues(tmp_path):
    messages = [
        order(1, price=1425 * 10**6),
        order(2, order_type=1),
        order(3, side="S", size=300 * 10**8, price=15 * 10**8),
    ]
    capture = write_capture(tmp_path / "day.pcap", [(A, pack_unit("H", 1, messages))])
    assert run("books", capture, "--orders").stdout.splitlines() == [
        "instrument 7, group H, venue 1, electronic, seq 3",
        "  orders  size     bid | ask  size  orders",
        "       1     1  market |  15   300       1",
        "      #2     1         |       300      #3",
        "       1     1   14.25 |",
        "      #1     1         |",
        "",
    ]


def test_text_from_the_feed_cannot_drive_the_terminal(tmp_path):
    directory = GTP.encode("directory_equities", instrument=7, venue=1, symbol="\x1b[2J\x9d\x7f")
    capture = write_capture(tmp_path / "day.pcap", [(A, pack_unit("H", 1, [directory, order(2)]))])
    for command in ("books", "decode"):
        shown = run(command, capture).stdout
        assert "[2J" in shown
        assert all(line.isprintable() for line in shown.split("\n"))


def test_a_cut_capture_is_read_with_a_warning(tmp_path):
    capture = write_capture(tmp_path / "day.pcap", [(A, orders(1)), (A, orders(2))])
    capture.write_bytes(capture.read_bytes()[:-5])
    result = run("decode", capture)
    assert outline(result) == [("add_order", 1, None)]
    assert "is cut short; read the 1 frame before the cut" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["decode", __file__], "is not a pcap or pcapng capture"),
        (["books", SAMPLES / "mitch.l2i.pcap"], "use --dialect mitch"),
        (["books", LONDON, "--dialect", "itch"], 'there is no dialect "itch"'),
    ],
)
def test_bad_input_is_one_sentence_and_status_2(arguments, cause):
    result = gtpd(*arguments)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert cause in result.stderr


def test_a_closed_pipe_ends_the_command_quietly():
    with subprocess.Popen([*GTPD, "decode", LONDON], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert b'"seq":1' in process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""


def test_a_live_pipe_is_decoded_as_it_comes_with_a_progress_bar_on_the_terminal(tmp_path):
    data = write_capture(tmp_path / "day.pcap", [(A, orders(1))]).read_bytes()
    terminal, its_end = pty.openpty()
    os.set_blocking(terminal, False)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": its_end, "bufsize": 0}
    with subprocess.Popen([*GTPD, "decode", "-"], env={**os.environ, "TERM": "xterm"}, **pipes) as process:
        process.stdin.write(data)
        assert b'"seq":1' in process.stdout.readline()

        def bar_is_drawn():
            process.stdin.write(data[24:])
            with contextlib.suppress(BlockingIOError):
                return b"/? " in os.read(terminal, 65536)

        wait_for(bar_is_drawn, "the progress bar")
    os.close(terminal)
    os.close(its_end)
