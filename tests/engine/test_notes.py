from gtpd.engine.repair import Repair
from gtpd.shm.format import Fault, Kind
from tests.support.channel import LSEG, MITCH, MS, WHOLE, Channel, cut


def index(**fields):
    return LSEG.encode("index_update", index_code="FTSEMIB", **fields)


def test_an_index_carries_unchanged_fields_forward():
    channel = Channel(service="indices")
    channel.send(index(index_value=5 * WHOLE, index_status="N", net_change=-WHOLE), index(index_status="H"))
    fields = channel.feed.indices()["FTSEMIB"].fields
    assert (fields["index_value"], fields["index_status"], fields["net_change"]) == (5, "H", -1)
    assert channel.events[-1].price == 5


def test_after_a_gap_an_index_field_is_stale_until_it_is_sent_again():
    channel = Channel(service="indices")
    channel.send(index(index_value=5 * WHOLE, net_change=WHOLE))
    channel.next_seq += 1
    channel.send(index(index_value=6 * WHOLE))
    channel.wait(2 * MS)
    Repair(channel.engine, recovers=False).forgive(Fault.GAP)
    stale = channel.feed.indices()["FTSEMIB"].stale_fields
    assert "net_change" in stale
    assert "index_value" not in stale


def test_a_longer_message_replaces_a_shorter_one_on_the_same_subject(channel):
    entry = LSEG.encode("directory_equities", instrument=7, venue=1, isin="IT0000000001", symbol="NEW")
    channel.send(cut(entry, 60), entry)
    assert [state.directory["symbol"] for state in channel.feed.instruments()] == ["NEW"]


def test_a_mitch_clear_discards_that_instruments_statistics():
    channel = Channel(MITCH)
    channel.send(*(MITCH.encode("statistics", instrument=n, statistic_type="O", price=WHOLE) for n in (7, 8)))
    channel.send(MITCH.encode("book_clear", instrument=7))
    assert [note.event.instrument for note in channel.feed.source.notes(kind=Kind.STATISTICS)[1]] == [8]


def test_full_state_memory_makes_the_channel_stale_and_events_go_on():
    channel = Channel(capacities={"state_bytes": 4096})
    channel.send(*(LSEG.encode("instrument_directory", instrument=n) for n in range(30)))
    assert (channel.state, channel.segment.faults, channel.trace) == ("stale", Fault.STATE_BYTES, list(range(1, 31)))
