import pytest

from gtpd.wire.units import pack_unit
from tests.support.channel import MS, A, B, Channel, add, heartbeat, packet


def both(channel, *datagrams):
    for datagram in datagrams:
        channel.receive(A, datagram)
        channel.receive(B, datagram)


def run_to(channel, end):
    both(channel, *(packet(first, min(250, end - first)) for first in range(1, end, 250)))


def since_reset(channel):
    assert channel.trace.count("reset") == 1
    return channel.trace[channel.trace.index("reset") + 1 :]


def test_a_reset_drops_every_book_and_begins_a_new_epoch(channel):
    both(channel, pack_unit("H", 1, [add(1, 10, 5), add(2, 11, 5), add(3, 12, 5)]))
    both(channel, pack_unit("H", 1, [add(1, 20, 7)]))
    assert (channel.trace, channel.queue()) == ([1, 2, 3, "reset", 1], [(20, [(1, 7)])])
    assert (channel.state, channel.segment["epoch"]) == ("live", 2)


@pytest.mark.parametrize("old_end", [4, 40, 3000])
def test_a_resets_before_b_and_the_rest_of_bs_old_epoch_is_ignored(channel, old_end):
    run_to(channel, old_end)
    channel.receive(A, packet(1, 2, day=1))
    channel.receive(A, packet(3, 2, day=1))
    channel.receive(B, packet(old_end, 3))
    channel.receive(B, heartbeat(old_end + 3))
    channel.receive(B, packet(1, 3, day=1))
    channel.receive(B, packet(4, 3, day=1))
    channel.wait(10 * MS)
    assert (since_reset(channel), channel.state) == ([1, 2, 3, 4, 5, 6], "live")


@pytest.mark.parametrize(("start", "pause_ms"), [(1, 0), (70_001, 600)], ids=["a burst at dawn", "a stalled worker"])
def test_datagrams_that_were_overtaken_on_their_line_are_not_a_reset(channel, start, pause_ms):
    run_to(channel, start)
    burst = [packet(first, 20) for first in range(start, start + 2000, 20)]
    late = burst[3:30:5]
    for line, datagrams in ((B, burst), (A, [datagram for datagram in burst if datagram not in late])):
        for datagram in datagrams:
            channel.receive(line, datagram)
    channel.wait(pause_ms * MS)
    for datagram in late:
        channel.receive(A, datagram)
    assert (channel.segment.counters()["resets"], channel.segment["next_seq"]) == (0, start + 2000)
    assert channel.state == "live"


def test_stray_duplicates_that_a_stall_has_made_look_old_are_not_a_reset_but_a_run_is(channel):
    run_to(channel, 80_000)
    channel.wait(600 * MS)
    both(channel, *(packet(first, 10) for first in range(77_000, 79_000, 200)))
    both(channel, packet(80_000, 1))
    assert (channel.segment.counters()["resets"], channel.state) == (0, "live")
    both(channel, *(packet(first, 10, day=1) for first in range(70_000, 70_040, 10)))
    assert channel.segment.counters()["resets"] == 1


def test_duplicates_that_came_together_are_not_a_reset_however_far_apart_they_are_read(channel):
    run_to(channel, 100)
    for read_ms, first in ((0, 10), (1, 30), (2000, 50)):
        channel.engine.receive(A, packet(first, 10), channel.now + read_ms * MS, stamp_ns=channel.now + first)
    assert channel.segment.counters()["resets"] == 0


def test_a_reset_is_seen_although_message_one_is_lost(channel):
    run_to(channel, 50)
    channel.receive(A, packet(3, 2, day=1))
    channel.receive(A, packet(5, 2, day=1))
    channel.wait(2 * MS)
    assert since_reset(channel) == [("gap", 1, 2), 3, 4, 5, 6]


def test_the_other_line_supplies_the_start_of_the_new_epoch(channel):
    run_to(channel, 50)
    channel.receive(A, packet(3, 2, day=1))
    channel.receive(A, packet(5, 2, day=1))
    channel.receive(B, packet(1, 2, day=1))
    assert (since_reset(channel), channel.state) == ([1, 2, 3, 4, 5, 6], "live")


def test_heartbeats_alone_announce_a_new_day(channel):
    run_to(channel, 50)
    channel.wait(2000 * MS)
    both(channel, heartbeat(1))
    assert (since_reset(channel), channel.state) == ([], "live")


def test_a_late_joiner_sees_a_reset(channel):
    both(channel, packet(5_000_000, 2))
    channel.wait(3 * MS)
    both(channel, packet(1, 2, day=1))
    assert (since_reset(channel), channel.state) == ([1, 2], "live")


def test_a_restart_with_the_very_same_bytes_is_a_reset_once_it_has_lasted(channel):
    run_to(channel, 50)
    for first in (1, 3, 5):
        channel.receive(A, packet(first, 2))
        channel.wait(600 * MS)
    assert since_reset(channel) == [1, 2, 3, 4, 5, 6]


def test_a_straggler_of_the_old_epoch_does_not_enter_the_new_one(channel):
    run_to(channel, 50)
    both(channel, packet(1, 2, day=1))
    channel.receive(A, packet(40, 10))
    channel.receive(A, packet(50, 2))
    channel.receive(A, packet(3, 2, day=1))
    channel.engine.flush()
    assert (since_reset(channel), channel.state) == ([1, 2, 3, 4], "live")


def test_duplicates_of_the_first_packets_are_no_reset(channel):
    both(channel, packet(1, 2), packet(3, 2), packet(5, 2))
    channel.wait(5000 * MS)
    both(channel, packet(1, 2), packet(3, 2), packet(7, 1))
    assert (channel.trace, channel.state) == ([1, 2, 3, 4, 5, 6, 7], "live")


def test_a_line_that_lags_by_the_whole_day_so_far_is_no_reset(channel):
    for line in (A, B):
        for first in range(1, 3001, 100):
            channel.receive(line, packet(first, 100))
        channel.wait(1500 * MS)
    assert channel.trace == list(range(1, 3001))


def test_lines_whose_bytes_differ_are_no_reset(channel):
    for first in range(1, 100, 2):
        channel.receive(A, packet(first, 2))
        if first % 3:
            channel.receive(B, packet(first, 2, day=1))
        channel.wait(10 * MS)
    assert channel.trace == list(range(1, 101))


@pytest.mark.parametrize("false_number", [1, 7, 1050, 50_000, 2**31, 2**32 - 3])
@pytest.mark.parametrize("copies", [1, 2])
def test_one_corrupt_sequence_number_is_outlived(false_number, copies):
    channel = Channel(lines=1)
    channel.receive(A, packet(1, 49))
    for _ in range(copies):
        channel.receive(A, packet(false_number, 2, day=9))
    channel.receive(A, packet(50, 2))
    channel.wait(1000 * MS)
    channel.engine.flush()
    assert (channel.trace, channel.state) == (list(range(1, 52)), "live")


@pytest.mark.parametrize("number", [1, 50_000])
def test_the_books_are_stale_while_nothing_settles_a_doubtful_number(channel, number):
    run_to(channel, 50)
    channel.receive(A, packet(number, 2, day=9))
    channel.wait(2 * MS)
    assert channel.state == "stale"
    channel.receive(B, heartbeat(50))
    assert channel.state == "live"


def test_a_far_jump_is_believed_when_a_second_datagram_agrees(channel):
    run_to(channel, 3)
    channel.receive(A, packet(90_000, 1))
    channel.receive(A, heartbeat(90_001))
    channel.wait(2 * MS)
    assert channel.trace == [1, 2, ("gap", 3, 89_997), 90_000]


@pytest.mark.parametrize(
    ("following", "trace"),
    [(4, [4]), (9_000_001, [("gap", 4, 8_999_996), 9_000_000, 9_000_001])],
    ids=["false", "true"],
)
def test_a_wild_number_on_both_lines_is_settled_by_the_datagram_that_follows(channel, following, trace):
    run_to(channel, 4)
    both(channel, packet(9_000_000, 1))
    channel.wait(3 * MS)
    assert (channel.trace, channel.state) == ([1, 2, 3], "stale")
    both(channel, packet(following, 1))
    channel.wait(3 * MS)
    assert channel.trace[3:] == trace


def test_a_false_number_on_both_lines_ends_in_a_new_epoch_on_the_real_stream(channel):
    run_to(channel, 5000)
    both(channel, packet(90_000, 1, day=9))
    channel.wait(3 * MS)
    both(channel, *(packet(first, 1) for first in range(5000, 5004)))
    channel.wait(3 * MS)
    assert since_reset(channel) == [("gap", 1, 4999), 5000, 5001, 5002, 5003]


@pytest.mark.parametrize(
    ("late", "pause_ms"), [(packet(1, 3), 1000), (packet(2, 2), 1)], ids=["long before", "not from 1"]
)
def test_a_late_duplicate_of_the_old_epoch_is_not_taken_for_the_lost_start_of_the_new_one(channel, late, pause_ms):
    both(channel, packet(1, 3), packet(4, 9), late)
    channel.wait(pause_ms * MS)
    both(channel, packet(4, 2, day=1), packet(6, 2, day=1))
    channel.wait(5 * MS)
    assert since_reset(channel) == [("gap", 1, 3), 4, 5, 6, 7]


def test_a_new_epoch_that_is_packed_like_a_late_duplicate_of_the_old_is_no_duplicate(channel):
    both(channel, packet(1, 3), packet(4, 9), packet(1, 3))
    both(channel, packet(1, 3, day=1), packet(4, 2, day=1))
    assert since_reset(channel) == [1, 2, 3, 4, 5]
    assert min(event.venue_time for event in channel.events[-5:]) > 10**10


@pytest.mark.parametrize("number", [1, 50_000], ids=["a new day", "a long outage"])
def test_a_doubtful_number_does_not_bring_a_channel_from_down_to_live(number):
    channel = Channel(heartbeat_ns=2000 * MS)
    run_to(channel, 50)
    channel.wait(6000 * MS)
    assert channel.state == "down"
    channel.receive(A, packet(number, 2, day=1))
    assert channel.state == "stale"


@pytest.mark.parametrize("yesterday", ["unheard", "lost early", "forced"])
def test_a_new_day_is_seen_on_a_line_that_missed_the_end_of_the_old_one(yesterday):
    channel = Channel(heartbeat_ns=2000 * MS)
    if yesterday == "lost early":
        channel.receive(B, heartbeat(70_000))
    channel.engine.use_lines(True, yesterday != "forced")
    for first in (70_000, 90_000, 90_000):
        channel.receive(A, heartbeat(first))
    for _ in range(3):
        channel.wait(6000 * MS)
    channel.engine.use_lines(yesterday != "forced", True)
    channel.wait(6000 * MS)
    for first in range(80_000, 80_004):
        channel.receive(B, packet(first, 1, day=1))
    channel.wait(2 * MS)
    assert since_reset(channel) == [("gap", 1, 79_999), 80_000, 80_001, 80_002, 80_003]
