import random

import pytest

from gtpd.capture.playback import Playback
from gtpd.client import open_segment
from gtpd.errors import InputError
from gtpd.shm.segment import Capacities
from gtpd.wire import load_dialect
from gtpd.wire.units import pack_unit
from tests.support.captures import SAMPLES, A, B, C, D, order, orders, write_capture, write_config

MITCH_UNIT = pack_unit("M", 1, [load_dialect("mitch").encode("time", seconds=1)])


@pytest.fixture
def play(tmp_path):
    def play(datagrams, **settings):
        with Playback(write_capture(tmp_path / "day.pcap", datagrams), **settings) as playback:
            return playback.run()

    return play


def resting(playback):
    """The ids of each channel's orders."""
    books = {channel.name: open_segment(channel.segment).books(orders=True) for channel in playback.channels}
    return {name: [o.id for book in each for level in book.bids for o in level.orders] for name, each in books.items()}


def test_lines_are_paired_by_their_letter_in_either_case(play):
    playback = play(
        [(A, orders(1)), (C, orders(1, 2, "I")), (B, orders(2, 1, "h")), (D, orders(3, 1, "I")), (A, orders(3))]
    )
    assert (resting(playback), playback.warnings()) == ({"H": [1, 2, 3], "I": [1, 2, 3]}, [])


def test_one_group_can_be_picked(play):
    playback = play([(A, orders(1)), (C, orders(1, 2, "I"))], channel="i")
    assert (resting(playback), playback.skipped()) == ({"I": [1, 2]}, {"of other channels": 1})


def test_unrelated_udp_traffic_does_not_matter(play):
    rng = random.Random(5)
    noise = [(("192.0.2.9", rng.randrange(1, 65536)), rng.randbytes(rng.randrange(90))) for _ in range(5000)]
    lookalike = (C, b"\x10\0\1H" + bytes(12))
    playback = play([*noise, lookalike, (A, orders(1)), (B, orders(1, 2)), lookalike])
    assert resting(playback) == {"H": [1, 2]}
    assert playback.warnings() == ["skipped 5,002 of 5,004 frames: 5,000 other UDP traffic, 2 of other channels"]


def test_a_malformed_datagram_is_counted_and_the_other_line_fills_in(play):
    playback = play([(A, orders(1)), (A, orders(2, 2)[:-1]), (B, orders(1, 3))])
    assert (resting(playback), playback.warnings()) == ({"H": [1, 2, 3]}, ["group H: dropped 1 malformed datagram"])


def test_a_third_destination_asks_for_a_configuration(play):
    with pytest.raises(InputError, match=r"mixes service lines under group \"H\".*239\.192\.2\.1:60200.*--config"):
        play([(A, orders(1)), (B, orders(1)), (C, orders(1))])


def test_an_idle_service_line_is_not_taken_for_a_line(play):
    assert resting(play([(C, pack_unit("H", 90)), (A, orders(1)), (B, orders(1, 2))])) == {"H": [1, 2]}


@pytest.mark.parametrize(("alike", "different"), [(0, 1), (50, 3), (70_000, 1500)])
def test_two_service_lines_are_told_apart_however_long_they_begin_alike(play, alike, different):
    start = [(line, orders(first, 25)) for first in range(1, alike, 25) for line in (A, B)]
    rest = [(line, orders(alike + n + 1, instrument=line is A)) for n in range(different) for line in (A, B)]
    with pytest.raises(InputError, match=r"their messages differ from sequence number .*--config"):
        play(start + rest)


def test_two_service_lines_are_told_apart_in_the_middle_of_the_day(play):
    with pytest.raises(InputError, match="their sequence numbers are far apart"):
        play([(line, orders(start + n)) for n in range(5) for line, start in ((A, 70_000), (B, 9_000_000))])


def test_one_corrupt_datagram_is_not_a_second_service_line(play):
    day = [(line, orders(first, 3)) for first in range(1, 30, 3) for line in (A, B)]
    playback = play([*day, *[(A, orders(n)) for n in (31, 32, 33)], (B, orders(31, 3, price=5))])
    assert resting(playback) == {"H": list(range(1, 34))}


def test_a_reset_that_reaches_one_line_first_is_not_a_second_service_line(play):
    old = [(line, orders(n)) for n in range(1, 60) for line in (B, A) if line is B or n < 30]
    new = [(line, orders(n, instrument=8)) for line in (A, B) for n in range(1, 50)]
    assert resting(play([*old, 10**9, *new])) == {"H": list(range(1, 50))}


def test_a_configuration_separates_service_lines_and_leaves_out_the_rest(play, tmp_path):
    config = write_config(tmp_path / "gtpd.toml", deep=[A, B, 'group = "H"'], best=[C])
    datagrams = [(A, orders(1)), (C, orders(1, 3)), (B, orders(2)), (D, orders(1)), (A, orders(3, 1, "I"))]
    assert resting(play(datagrams, config=config)) == {"deep": [1, 2], "best": [1, 2, 3]}
    assert resting(play(datagrams, config=config, channel="best")) == {"best": [1, 2, 3]}


@pytest.mark.parametrize(
    ("sample", "dialect", "error"),
    [
        ("mitch.l2i", "gtp-lseg", "is MITCH, not dialect gtp-lseg; use --dialect mitch"),
        ("gtp-milan.l2i", "mitch", "is GTP, not dialect mitch; use --dialect gtp-lseg or gtp-milan"),
    ],
)
def test_a_wrong_dialect_is_named(sample, dialect, error):
    with Playback(SAMPLES / f"{sample}.pcap", dialect=dialect) as playback, pytest.raises(InputError, match=error):
        playback.run()


def test_heartbeats_do_not_hide_a_wrong_dialect(play):
    with pytest.raises(InputError, match="is MITCH"):
        play([(A, pack_unit("M", 1)), (B, pack_unit("M", 1)), (A, MITCH_UNIT)])


def test_a_group_in_the_other_protocol_is_a_warning_beside_one_that_is_read(play):
    playback = play([(A, orders(1)), (C, MITCH_UNIT)])
    assert resting(playback) == {"H": [1]}
    assert "is MITCH, not dialect gtp-lseg" in playback.warnings()[0]


def test_a_capture_with_no_market_data_says_what_it_holds(play):
    with pytest.raises(InputError, match=r"no datagrams of GTP or MITCH; it holds 1 frame: 1 other UDP traffic"):
        play([(A, b"hello, world")])


def test_a_line_of_nothing_but_heartbeats_reveals_a_lost_last_message(play):
    playback = play([(A, orders(1)), (B, pack_unit("H", 4))])
    assert playback.warnings() == ["group H: no line brought 2 messages in 1 gap; its books are stale"]


def test_the_wait_for_the_other_line_runs_on_capture_time(play):
    datagrams = [(A, orders(1)), (A, orders(3)), 5_000_000, (B, orders(2))]
    assert resting(play(datagrams)) == {"H": [1, 3]}
    assert resting(play(datagrams, gap_wait_ms=6)) == {"H": [1, 2, 3]}


def test_a_step_of_one_datagram_leaves_the_books_as_of_that_datagram(tmp_path):
    with Playback(write_capture(tmp_path / "day.pcap", [(A, orders(n)) for n in (1, 2)])) as playback:
        trace = [(playback.step(1), resting(playback)["H"]) for _ in range(4)]
    assert trace == [(True, [1]), (True, [1, 2]), (False, [1, 2]), (False, [1, 2])]


def test_a_full_order_pool_names_the_key_to_raise(play):
    (warning,) = play([(A, orders(1, 9))], capacities=Capacities(max_orders=4)).warnings()
    assert "stale; raise max_orders" in warning


def test_more_flows_than_the_limit_are_refused(play):
    with pytest.raises(InputError, match="more than 4,096 flows"):
        play([(("239.192.0.1", port), pack_unit("H", 1, [order(1)[:-1]])) for port in range(1, 4098)])
