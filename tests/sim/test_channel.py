from gtpd.sim.channel import Channel, ChannelSpec
from gtpd.sim.lines import LineFaults
from gtpd.wire.units import FramingError, unpack_unit
from tests.support.market_tapes import taped

SECOND = 10**9


def arrivals(channel, after_ns=SECOND):
    """Each line's units, with None for a malformed datagram."""
    lines = {"a": [], "b": []}
    for datagram in channel.advance(channel.now_ns + after_ns):
        try:
            lines[datagram.line].append(unpack_unit(channel.feed.dialect, datagram.data))
        except FramingError:
            lines[datagram.line].append(None)
    return lines["a"], lines["b"]


def numbers(units):
    return [unit.sequence + place for unit in units if unit for place in range(len(unit.messages))]


def test_both_lines_carry_every_message_packed_differently():
    channel = Channel(ChannelSpec())
    channel.publish(500)
    a, b = arrivals(channel)
    assert (
        [m for unit in a for m in unit.messages] == [m for unit in b for m in unit.messages] == channel.feed.messages()
    )
    assert [unit.sequence for unit in a] != [unit.sequence for unit in b]


def test_random_loss_leaves_each_message_on_one_line_unless_losses_are_shared():
    def missing(shared):
        channel = Channel(ChannelSpec(line_a=LineFaults(loss=0.4), line_b=LineFaults(loss=0.4), shared_losses=shared))
        channel.publish(1000)
        a, b = map(numbers, arrivals(channel))
        assert max(len(a), len(b)) < channel.feed.sequence
        return channel.feed.sequence - len({*a, *b})

    assert missing(True) > missing(False) == 0


def test_a_line_duplicates_and_reorders_without_losing():
    channel = Channel(ChannelSpec(line_a=LineFaults(duplication=0.2, reordering=0.2)))
    channel.publish(500)
    seen = numbers(arrivals(channel)[0])
    assert len(seen) > len(set(seen)) == channel.feed.sequence
    assert list(dict.fromkeys(seen)) != sorted(set(seen))


def test_all_junk_is_malformed():
    for dialect in ("gtp-lseg", "mitch"):
        channel = Channel(ChannelSpec(dialect=dialect, line_a=LineFaults(junk=1)))
        channel.publish(1000)
        units = arrivals(channel)[0]
        assert units.count(None) * 2 == len(units) > 100


def test_an_idle_line_sends_a_heartbeat_that_reveals_a_loss_and_a_line_that_is_down_sends_nothing():
    channel = Channel(ChannelSpec())
    arrivals(channel, 0)
    lost = channel.lose(10)
    channel.a.lower_case, channel.b.up = True, False
    assert arrivals(channel) == ([], [])
    assert arrivals(channel) == ([("h", lost.stop, [])], [])


def test_the_lines_reset_at_different_instants():
    channel = Channel(ChannelSpec())
    channel.publish(200)
    arrivals(channel)
    channel.reset(lag_ns=5000)
    a, b = arrivals(channel, 4999)
    assert (a[0].sequence, b, channel.feed.books()) == (1, [], [])
    assert numbers(arrivals(channel, 1)[1]) == numbers(a)


def test_snapshots_wait_for_their_timer():
    channel = Channel(ChannelSpec(service="mbp", rate=1000))
    arrivals(channel, 149_000_000)
    assert channel.feed.books() == []
    arrivals(channel, 1_000_000)
    assert channel.feed.books() != []


def test_a_taped_market_is_the_same_each_time_and_shows_nothing_ahead_of_its_number():
    def day(*counts):
        channel = Channel(ChannelSpec(service="mbo"), make_feed=taped)
        for count in counts:
            channel.publish(count)
        assert numbers(arrivals(channel)[0]) == list(range(1, channel.feed.sequence + 1))
        return channel.feed.messages(), channel.feed.books(), channel.feed.trades()

    short, long = day(300), day(10, 900)
    assert day(300) == short != long
