from gtpd.shm.format import Kind
from tests.support.channel import BOOK, MILAN, MS, WHOLE, Channel, add


def side(letter, *prices, **book):
    entries = [{"order_id": price, "price": price * WHOLE, "size": WHOLE} for price in prices]
    first = MILAN.encode("add_order_mbo", side=letter, depth=len(prices), **BOOK | book | (entries or [{}])[0])
    return [first, *(MILAN.encode("add_order_short_mbo", **entry) for entry in entries[1:])]


def prices(channel):
    return [[price for price, _ in channel.queue(name)] for name in ("bids", "asks")]


def test_a_snapshot_is_seen_only_when_both_sides_are_whole():
    channel = Channel(MILAN, "mbo")
    channel.send(*side("B", 10), *side("S", 11))
    for message in [*side("B", 9, 8), *side("S", 12, 13)]:
        assert prices(channel) == [[10], [11]]
        channel.send(message)
    assert prices(channel) == [[9, 8], [12, 13]]
    assert [event.kind for event in channel.events[3:]] == [Kind.ENTRY] * 4 + [Kind.BOOK]
    assert {(event.instrument, event.book_type) for event in channel.events} == {(7, 3)}


def test_depth_zero_is_an_empty_side():
    channel = Channel(MILAN, "mbo")
    channel.send(*side("B", 10), *side("S", 11), *side("B"), *side("S", 12))
    assert prices(channel) == [[], [12]]


def test_the_halves_of_two_snapshots_are_not_joined_across_a_gap():
    channel = Channel(MILAN, "mbo")
    channel.send(*side("B", 10), *side("S", 11), *side("B", 9, 8)[:1])
    channel.next_seq += 3
    channel.send(*side("B", 7, 6)[1:], *side("S", 14))
    channel.wait(2 * MS)
    assert (prices(channel), channel.state) == ([[10], [11]], "stale")
    channel.send(*side("B", 5), *side("S", 15))
    assert prices(channel) == [[5], [15]]


def test_a_sell_side_of_another_book_is_a_contradiction():
    channel = Channel(MILAN, "mbo")
    channel.send(*side("B", 10), *side("S", 11, instrument=8))
    assert (channel.books(), channel.state) == ([], "stale")


def test_level_one_replaces_both_sides_and_size_zero_is_no_limit_order():
    channel = Channel(MILAN, "l1")
    channel.send(MILAN.encode("top_of_book", bid_price=WHOLE, bid_size=WHOLE, ask_price=WHOLE, ask_size=WHOLE, **BOOK))
    channel.send(MILAN.encode("top_of_book", bid_price=WHOLE, ask_size=WHOLE, bid_market_size=3 * WHOLE, **BOOK))
    (book,) = channel.books()
    assert (book["bids"], book["asks"], book["bid_market_size"]) == ([], [{"price": "0", "size": "1"}], "3")


def test_an_order_added_to_a_book_of_another_service_line_is_a_contradiction():
    channel = Channel(MILAN)
    channel.send(MILAN.encode("top_of_book", bid_price=WHOLE, bid_size=WHOLE, **BOOK), add(1, 1, 1, dialect=MILAN))
    assert (channel.state, channel.segment.counters()["mismatches"]) == ("stale", 1)
