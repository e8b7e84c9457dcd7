import pytest

from gtpd.channel.succession import Legacy
from gtpd.errors import GtpdError
from gtpd.recovery.messages import Cancel, Data, Delayed, Failed, Finished, Request, Started
from gtpd.shm.format import Flag, Kind, Part
from gtpd.wire.units import pack_unit
from tests.support.channel import LSEG, MITCH, MS, WHOLE, A, B, add, delete, heartbeat, packet, trade
from tests.support.healing import Healing


def live(**keys):
    channel = Healing(**keys)
    channel.send(add(1, 10, 1))
    assert channel.asks() == []
    return channel


def test_two_gaps_are_one_replay_and_the_channel_is_live_only_after_both():
    channel = live()
    channel.lose(1, add(3, 10, 1))
    channel.lose(1, add(5, 10, 1))
    request = channel.request()
    assert (request.kind, request.first, request.count, channel.state) == ("replay", 2, 3, "recovering")
    channel.serve(request, 2, add(2, 10, 1))
    assert channel.state == "recovering"
    channel.serve(channel.request(), 4, add(4, 10, 1))
    assert (channel.trace, channel.state) == ([1, 2, 3, 4, 5], "live")
    assert [event.seq for event in channel.events if event.flags & Flag.REPLAYED] == [2, 4]
    assert channel.segment.counters()["gaps"] == 2


def test_a_replay_is_cancelled_when_the_other_line_fills_the_gap():
    channel = live()
    channel.lose(1, add(3, 10, 1))
    request = channel.request()
    channel.receive(B, pack_unit("H", 2, [add(2, 10, 1)]))
    assert (channel.asks(), channel.state) == ([Cancel("test", request.id)], "live")


def test_an_open_request_is_repeated_each_second():
    channel = live()
    channel.lose(1, add(3, 10, 1))
    request = channel.request()
    assert (channel.asks(900 * MS), channel.asks(100 * MS)) == ([], [request])


def test_the_full_directory_is_fetched_once_a_minute_into_the_day():
    channel = live()
    request = channel.request(60_000 * MS)
    channel.serve(request, 0, LSEG.encode("directory_equities", instrument=7, venue=1, symbol="ENI"))
    assert (channel.feed.find("ENI"), channel.asks(600_000 * MS), channel.state) == ([(7, 1)], [], "live")


def test_a_refused_replay_leads_to_books_and_then_the_rest_of_the_state():
    channel = live()
    channel.lose(1, add(3, 10, 1))
    channel.tell(Failed(channel.request().id, "out_of_range", ""))
    channel.serve(channel.request(), 3, add(1, 10, 1), add(2, 10, 1), add(3, 10, 1))
    assert (channel.queue(), channel.state) == ([(10, [(1, 1), (2, 1), (3, 1)])], "live")
    kinds = []
    while channel.segment.stale_parts:
        request = channel.request()
        kinds.append((request.kind, request.first))
        channel.serve(request, 3)
    assert kinds == [("directory", 0), ("status", 0), ("statistics", 0), ("system_event", 0), ("trades", 2)]


@pytest.mark.parametrize("at", [10, 11, 12, 13])
def test_a_snapshot_is_joined_at_its_own_number_wherever_the_stream_is(at):
    channel = Healing()
    channel.lose(10, add(11, 10, 1), add(12, 10, 1))
    channel.serve(channel.request(), at, *(add(order, 10, 1) for order in range(10, at + 1)))
    channel.receive(A, pack_unit("H", 13, [add(13, 10, 1), add(14, 10, 1)]))
    assert (channel.queue(), channel.state) == ([(10, [(order, 1) for order in range(10, 15)])], "live")


def test_a_snapshot_older_than_the_buffer_is_filled_by_replay_and_nothing_is_delivered_twice():
    channel = Healing()
    channel.lose(10, add(11, 10, 1))
    channel.serve(channel.request(), 9, add(9, 10, 1))
    assert channel.state == "recovering"
    (replay,) = [question for question in channel.asks() if question.kind == "replay"]
    channel.serve(replay, replay.first, add(10, 10, 1))
    assert (channel.queue(), channel.state) == ([(10, [(9, 1), (10, 1), (11, 1)])], "live")
    assert channel.trace == [("gap", 1, 10), 11]


def test_a_cut_snapshot_starts_again_from_empty_books():
    channel = Healing()
    channel.lose(10, add(11, 10, 1))
    request = channel.request()
    channel.tell(Started(request.id, 11, 2), Data(request.id, 0, pack_unit("H", 0, [add(5, 10, 1)])))
    channel.serve(request, 11, add(11, 10, 1))
    assert (channel.queue(), channel.state) == ([(10, [(11, 1)])], "live")


@pytest.mark.parametrize("chunk", [(1, packet(0, 1)), (0, packet(0, 1)[:-1])], ids=["missing", "malformed"])
def test_a_snapshot_with_a_bad_chunk_is_not_believed(chunk):
    channel = Healing()
    channel.lose(10, add(11, 10, 1))
    request = channel.request()
    channel.tell(Started(request.id, 11, 1), Data(request.id, *chunk), Finished(request.id, 1))
    channel.asks()
    assert (channel.state, channel.segment.counters()["snapshots"]) == ("stale", 0)


def trades_request(channel):
    while (request := channel.request()).kind != "trades":
        channel.serve(request, channel.next_seq - 1)
    return request


def test_no_trade_is_delivered_twice_whichever_copy_comes_first():
    channel = Healing()
    channel.lose(10, trade(2))
    channel.serve(trades_request(channel), 12, trade(1), trade(2), trade(3))
    channel.send(trade(3), trade(3, trade_type=9))
    assert [event.id for event in channel.events if event.kind == Kind.TRADE] == [2, 1, 3, 3]
    assert channel.trace == [("gap", 1, 10), 11, 12, 13]


def having_delivered(trades):
    channel = Healing()
    channel.send(*map(trade, range(1, trades + 1)))
    return channel


def joining_at(seq, after):
    """A dead worker's successor, and its request for trades."""
    channel = Healing(after=after)
    channel.lose(seq - 1, trade(seq))
    return channel, trades_request(channel)


def test_a_new_worker_asks_only_for_the_trades_that_the_old_one_did_not_deliver():
    channel, request = joining_at(11, having_delivered(7))
    channel.serve(request, 11, trade(8))
    assert (request.first, channel.segment.stale_parts & Part.TRADES) == (8, Part(0))


def test_a_worker_that_dies_before_its_first_message_passes_on_where_trades_resume():
    assert joining_at(11, Healing(after=having_delivered(7)))[1].first == 8


def test_trades_that_were_published_just_before_a_death_are_not_asked_for():
    dead = having_delivered(7)
    dead.segment["next_seq"] = 1
    assert joining_at(11, dead)[1].first == 8


def test_trades_that_were_recovered_ahead_of_the_lines_are_not_asked_for_again():
    dead, request = joining_at(11, having_delivered(7))
    dead.serve(request, 14, trade(8), trade(14))
    assert Legacy.of(dead.segment) == (15, False)


def test_trades_that_a_dead_worker_had_yet_to_recover_stay_stale_and_are_not_asked_for_without_end():
    dead, _ = joining_at(9, having_delivered(7))
    channel, request = joining_at(11, dead)
    channel.serve(request, 11, trade(10))
    assert (request.first, channel.state, channel.segment.stale_parts) == (10, "live", Part.TRADES)
    assert channel.asks(10_000 * MS) == []


def test_what_a_worker_of_another_day_left_is_not_believed():
    dead = having_delivered(50)
    dead.segment["stale_parts"] = Part.TRADES
    channel, request = joining_at(11, dead)
    channel.serve(request, 11, trade(8))
    assert (request.first, channel.segment.stale_parts, channel.segment["trades_from"]) == (1, Part(0), 12)


def test_contradictions_that_never_end_cannot_use_up_the_quota():
    channel, requests = live(), 0
    for _ in range(3600):
        channel.send(delete(99, (10, 1)))
        for request in channel.asks(1000 * MS):
            requests += request.kind == "books"
            channel.serve(request, channel.next_seq - 1)
    assert 10 <= requests <= 20


def test_losses_that_never_end_cannot_use_up_the_quota_and_a_resync_is_still_served_at_once():
    channel, kinds = live(replay=()), []
    for _ in range(3600):
        channel.lose(1, packet(1, 1)[8:])
        channel.wait(1000 * MS)
        while requests := [question for question in channel.asks() if isinstance(question, Request)]:
            kinds.append(requests[0].kind)
            channel.serve(requests[0], channel.next_seq - 1)
    assert len(kinds) < 1000
    assert 100 < kinds.count("books") < 130
    channel.healer.resync()
    assert channel.request().kind == "books"


def test_the_channel_is_stale_while_no_gateway_answers():
    channel = live(recovery=())
    channel.lose(1, add(3, 10, 1))
    request = channel.request()
    channel.tell(Delayed(request.id, "no gateway answers"))
    channel.asks()
    assert channel.state == "stale"
    channel.serve(request, 2, add(2, 10, 1))
    assert (channel.trace, channel.state) == ([1, 2, 3], "live")


def test_without_gateways_a_gap_leaves_the_channel_stale_and_resync_says_why():
    channel = live(replay=(), recovery=())
    channel.lose(1, add(3, 10, 1))
    assert channel.asks() + channel.asks(250 * MS) == []
    assert (channel.trace, channel.state) == ([1, ("gap", 2, 1), 3], "stale")
    with pytest.raises(GtpdError, match="no recovery service"):
        channel.healer.resync()


def test_an_answer_from_before_a_reset_is_ignored():
    channel = live()
    channel.lose(5, add(7, 10, 1))
    request = channel.request()
    for line in (A, B):
        channel.receive(line, pack_unit("H", 1, [add(8, 20, 1)]))
    channel.receive(A, heartbeat(2))
    channel.receive(A, heartbeat(3))
    channel.serve(request, 2, add(2, 10, 1))
    assert channel.queue() == [(20, [(8, 1)])]
    assert Cancel("test", request.id) in channel.asks()


def test_indices_replay_what_the_cache_holds_and_stay_marked():
    channel = Healing(service="indices", recovery=(), replay_cache=100)
    channel.receive(A, packet(500, 1))
    request = channel.request()
    assert (request.first, request.count) == (411, 89)
    channel.tell(Started(request.id, 411, 89), Data(request.id, 0, packet(411, 89)), Finished(request.id, 1))
    assert (channel.state, channel.segment.stale_parts) == ("live", Part.INDICES)


def test_mitch_segments_are_joined_book_by_book(tmp_path):
    def order(number, instrument):
        return MITCH.encode("add_order", order_id=number, instrument=instrument, side="B", size=1, price=WHOLE)

    def complete(number, instrument):
        return MITCH.encode("snapshot_complete", sequence_number=number, instrument=instrument)

    channel = Healing(MITCH, segments=("MB1", "MB2"), password_file=tmp_path / "password")
    channel.lose(10, order(11, 7), order(12, 8), MITCH.encode("delete_order", order_id=2), order(14, 7), order(15, 8))
    channel.serve(channel.request(), 0, order(1, 7), order(11, 7), complete(11, 7))
    second = channel.request()
    channel.serve(second, 0, order(12, 8), complete(14, 8))
    assert (second.segment, channel.state) == ("MB2", "live")
    assert channel.queue() == [(1, [(1, 1), (11, 1), (14, 1)]), (1, [(12, 1), (15, 1)])]


def test_the_channel_stays_stale_while_it_turns_from_dead_replay_gateways_to_the_recovery_ones():
    channel = live()
    channel.lose(1, add(3, 10, 1))
    channel.tell(Delayed(channel.request().id, "no gateway answers"))
    request = channel.request()
    assert (request.kind, channel.state) == ("books", "stale")
    channel.tell(Started(request.id, 3, 1))
    channel.asks()
    assert channel.state == "recovering"


def test_state_recovered_from_before_the_loss_stays_stale_and_is_asked_for_again():
    channel = live()
    channel.lose(5, add(7, 10, 1))
    channel.tell(Failed(channel.request().id, "out_of_range", ""))
    channel.serve(channel.request(), 7, add(1, 10, 1))
    for _ in range(5):
        channel.serve(channel.request(), 5)
    assert channel.segment.stale_parts == Part.STATUS | Part.STATISTICS | Part.SYSTEM_EVENT | Part.TRADES
    for _ in range(4):
        channel.serve(channel.request(1000 * MS), 6)
    assert not channel.segment.stale_parts


def mitch_resync(tmp_path):
    """A MITCH channel with order 1 resting, and the request that an operator's resync makes."""
    channel = Healing(MITCH, segments=("MB1",), password_file=tmp_path / "password")
    channel.send(MITCH.encode("add_order", order_id=1, instrument=7, side="B", size=1, price=WHOLE))
    channel.healer.resync()
    return channel, channel.request()


def test_an_execution_whose_order_a_snapshot_no_longer_holds_marks_the_trades_as_incomplete(tmp_path):
    channel, request = mitch_resync(tmp_path)
    channel.tell(Started(request.id, 0, 0))
    channel.send(MITCH.encode("order_executed", order_id=1, size=1, trade_id=9))
    channel.serve(request, 0, MITCH.encode("snapshot_complete", sequence_number=2, instrument=7))
    assert (channel.events[-1].kind, channel.state, channel.segment.stale_parts) == (Kind.MESSAGE, "live", Part.TRADES)


def test_a_mitch_book_dated_far_beyond_the_lines_is_not_believed(tmp_path):
    channel, request = mitch_resync(tmp_path)
    channel.serve(request, 0, MITCH.encode("snapshot_complete", sequence_number=2**31, instrument=7))
    assert (channel.segment["next_seq"], channel.segment.counters()["snapshots"]) == (2, 0)
    channel.serve(channel.request(1000 * MS), 0, MITCH.encode("snapshot_complete", sequence_number=1, instrument=7))
    assert channel.state == "live"


def test_a_status_dated_far_beyond_the_lines_does_not_shut_out_later_ones():
    def status(code):
        return LSEG.encode("instrument_status", instrument=7, venue=1, book_type=3, trading_status=code)

    channel = live()
    channel.healer.resync()
    while (request := channel.request()).kind != "status":
        channel.serve(request, 1)
    channel.serve(request, 2**31, status("T"))
    channel.send(status("H"))
    assert [chr(note.event.id) for note in channel.feed.source.notes(kind=Kind.STATUS)[1]] == ["H"]
