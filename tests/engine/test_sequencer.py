import psutil
import pytest

from gtpd.shm.format import Flag
from gtpd.wire.units import pack_unit
from tests.support.channel import LSEG, MS, A, B, Channel, add, cut, heartbeat, packet


def test_a_packet_that_straddles_the_next_sequence_delivers_only_its_new_messages(channel):
    channel.receive(A, packet(first=1, count=3))
    channel.receive(B, packet(first=2, count=4))
    assert channel.trace == [1, 2, 3, 4, 5]
    assert [channel.segment.line(line)["won"] for line in "ab"] == [3, 2]
    assert channel.segment.line("b")["duplicates"] == 2


def test_later_messages_wait_for_the_other_line_and_the_channel_stays_live(channel):
    channel.receive(A, packet(1, 2))
    channel.receive(B, packet(1, 2))
    channel.receive(A, packet(5, 2))
    assert (channel.trace, channel.state) == ([1, 2], "live")
    channel.receive(B, packet(3, 3))
    assert (channel.trace, channel.state) == ([1, 2, 3, 4, 5, 6], "live")
    assert not any(event.flags & Flag.STALE for event in channel.events)
    assert (channel.segment.counters()["gaps"], channel.segment.line("a")["lost"]) == (0, 2)


def test_the_channel_leaves_live_as_soon_as_both_lines_have_passed_a_message(channel):
    for line in (A, B):
        channel.receive(line, packet(1, 2))
    for line in (A, B):
        channel.receive(line, packet(4, 1))
    assert (channel.trace, channel.state) == ([1, 2], "stale")
    channel.receive(B, packet(3, 1))
    assert (channel.trace, channel.state) == ([1, 2, 3, 4], "live")


def test_a_gap_is_given_up_after_the_wait_and_the_books_go_on_stale(channel):
    channel.receive(A, packet(1, 2))
    channel.receive(A, pack_unit("H", 5, [add(1, 10, 5)]))
    channel.wait(2 * MS - 1)
    assert channel.trace == [1, 2]
    channel.wait(1)
    assert channel.trace == [1, 2, ("gap", 3, 2), 5]
    assert [book["stale"] for book in channel.books()] == [True]
    assert (channel.segment.counters()["gaps"], channel.segment.counters()["lost_messages"]) == (1, 2)


def test_each_gap_has_a_timer_of_its_own(channel):
    channel.receive(A, packet(1, 1))
    channel.receive(A, packet(3, 1))
    channel.wait(3 * MS // 2)
    channel.receive(A, packet(5, 1))
    channel.wait(MS)
    channel.receive(B, packet(4, 1))
    assert channel.trace == [1, ("gap", 2, 1), 3, 4, 5]


def test_a_heartbeat_reveals_that_the_last_packet_was_lost(channel):
    channel.receive(A, packet(1, 2))
    channel.receive(A, heartbeat(6))
    channel.wait(2 * MS)
    assert (channel.trace, channel.state) == ([1, 2, ("gap", 3, 3)], "stale")


def test_a_start_above_one_is_a_gap(channel):
    channel.receive(A, packet(70_000, 2))
    channel.engine.flush()
    assert channel.trace == [("gap", 1, 69_999), 70_000, 70_001]


def test_hundreds_of_gaps_are_each_counted_once(channel):
    for first in range(1, 1500, 3):
        channel.receive(A, packet(first, 2))
        channel.wait(MS // 3)
    channel.engine.flush()
    assert channel.segment.counters()["gaps"] == 499
    assert sum(isinstance(step, tuple) for step in channel.trace) == 499


def test_losses_with_only_heartbeats_between_them_are_separate_gaps(channel):
    channel.receive(A, packet(1, 2))
    for next_seq in (5, 7, 8):
        channel.receive(A, heartbeat(next_seq))
        channel.wait(2 * MS)
    assert channel.trace == [1, 2, ("gap", 3, 2), ("gap", 5, 2), ("gap", 7, 1)]
    assert channel.segment.counters()["gaps"] == 3


def test_one_short_gap_after_another_uses_the_same_pages_of_the_buffer():
    channel, message = Channel(buffer_bytes=64 << 20, publish_events=False), LSEG.frame(0xF0, bytes(59_997))
    before = psutil.Process().memory_info().rss
    for first in range(1, 2001, 2):
        channel.receive(A, pack_unit("H", first + 1, [message]))
        channel.receive(B, packet(first, 1))
    assert (channel.segment["next_seq"], channel.state) == (2001, "live")
    assert psutil.Process().memory_info().rss - before < 24 << 20


def test_messages_that_overflow_the_buffer_are_reported_as_a_gap():
    channel = Channel(buffer_bytes=1 << 17, gap_wait_ns=1000 * MS)
    channel.receive(A, packet(1, 1))
    for first in range(3, 6003, 200):
        channel.receive(A, packet(first, 200))
    channel.receive(B, packet(2, 1))
    channel.engine.flush()
    kept_from = 6003 - 2048
    assert channel.trace == [1, 2, ("gap", 3, kept_from - 3), *range(kept_from, 6003)]
    assert channel.segment.counters()["buffer_overflows"] == kept_from - 3


GOOD = pack_unit("H", 1, [add(1, 10, 5), add(2, 10, 5)])


@pytest.mark.parametrize(
    "datagram",
    [
        b"",
        GOOD[:7],
        GOOD[:-1],
        GOOD + b"\0",
        GOOD[:2] + b"\3" + GOOD[3:],
        GOOD[:2] + b"\1" + GOOD[3:],
        GOOD[:85] + b"\0\0" + GOOD[87:],
        GOOD[:85] + b"\xff\xff" + GOOD[87:],
        pack_unit("H", 1, [add(1, 10, 5), cut(add(2, 10, 5), 66)]),
        pack_unit("H", 1, [add(1, 10, 5), add(2, 10, 5, side="X")]),
        pack_unit("H", 0, [add(1, 10, 5)]),
        pack_unit("H", 2**32 - 1, [add(1, 10, 5), add(2, 10, 5)]),
        bytes(70_000),
    ],
    ids=range(13),
)
def test_a_malformed_datagram_changes_nothing_and_the_other_line_fills_in(channel, datagram):
    channel.receive(A, datagram)
    assert (channel.trace, channel.books(), channel.segment.line("a")["malformed"]) == ([], [], 1)
    channel.receive(B, GOOD)
    assert (channel.queue(), channel.state) == ([(10, [(1, 5), (2, 5)])], "live")


def test_the_group_letter_is_compared_without_case_and_another_group_is_dropped():
    channel = Channel(group="H")
    for first, letter in ((1, "H"), (2, "I"), (2, "h")):
        channel.receive(A, packet(first, 1, group=letter))
    counters = channel.segment.line("a")
    assert (channel.trace, counters["foreign"], counters["letter_changes"]) == ([1, 2], 1, 1)


def test_a_line_is_silent_after_three_heartbeats_and_two_silent_lines_are_down():
    channel = Channel(heartbeat_ns=2000 * MS)
    channel.receive(B, packet(1, 1))
    channel.wait(3000 * MS)
    channel.receive(A, heartbeat(2))
    channel.wait(3000 * MS)
    assert (channel.segment.line("b")["silent"], channel.state) == (1, "live")
    channel.wait(3000 * MS)
    assert channel.state == "down"
    channel.receive(B, heartbeat(2))
    assert (channel.segment.line("b")["silent"], channel.state) == (0, "live")


def test_a_channel_that_comes_back_behind_a_gap_is_never_live():
    channel = Channel(heartbeat_ns=2000 * MS)
    channel.receive(A, packet(1, 1))
    channel.wait(7000 * MS)
    channel.receive(A, packet(9, 1))
    assert channel.state == "stale"


def test_a_line_that_is_forced_off_is_counted_and_not_used(channel):
    channel.engine.use_lines(False, True)
    channel.receive(A, packet(1, 5))
    channel.receive(B, packet(1, 2))
    assert (channel.trace, channel.segment.line("a")["next_seq"]) == ([1, 2], 6)


def test_the_leading_line_and_its_lead_are_measured(channel):
    channel.receive(B, packet(1, 2))
    channel.wait(40_000)
    channel.receive(A, packet(1, 3))
    assert [channel.segment.line("b")[name] for name in ("lead_samples", "lead_ns")] == [1, 41_000]


def test_only_the_last_event_of_a_packet_is_marked_last(channel):
    channel.receive(A, packet(1, 3))
    assert [bool(event.flags & Flag.LAST) for event in channel.events] == [False, False, True]
