import select
import socket
import zlib
from random import Random

import pytest

from gtpd.channel.lite import CHUNK_HEADER, CHUNK_MAGIC, MAX_STEP_BYTES, LiteLine, LiteStream
from gtpd.config import ChannelConfig, LiteConfig
from gtpd.recovery.ladder import SECOND_NS, SECONDARY
from gtpd.recovery.tally import GarbledError
from gtpd.wire.units import pack_unit
from tests.support.scripted_gateway import admin, events
from tests.support.waiting import wait_for

WELCOME = admin("login_response", status="A")
UNITS = [events(1, 2), pack_unit("H", 3), events(3, 1)]
FEED = b"".join(UNITS)


def config(*addresses, compressed=False):
    return ChannelConfig("a", group="H", comp_id="ACME01", lite=LiteConfig(addresses or ("127.0.0.1:1",), compressed))


def chunk(plain, declared=None, packed=None):
    packed = zlib.compress(plain) if packed is None else packed
    return CHUNK_HEADER.pack(CHUNK_MAGIC, len(plain) if declared is None else declared, len(packed)) + packed


def test_the_login_is_thirteen_bytes_in_a_unit_of_its_own():
    assert LiteStream(config()).login == b"\x15\0\x01H\0\0\0\0" + b"\x0d\0\x05ACME01  \0\0"


@pytest.mark.parametrize(
    ("compressed", "stream"),
    [
        (False, WELCOME + FEED),
        (False, pack_unit("H", 0) + WELCOME + FEED),
        (True, WELCOME + chunk(FEED)),
        (True, WELCOME + b"".join(map(chunk, UNITS))),
        (True, chunk(WELCOME + UNITS[0]) + chunk(UNITS[1] + UNITS[2])),
        (True, chunk(pack_unit("H", 0)) + chunk(WELCOME) + chunk(FEED)),
    ],
    ids=range(6),
)
def test_the_same_units_come_out_however_the_stream_is_packed_and_cut(compressed, stream):
    for size in range(1, len(stream) + 1):
        reader = LiteStream(config(compressed=compressed))
        assert [unit for at in range(0, len(stream), size) for unit in reader.feed(stream[at : at + size])] == UNITS


@pytest.mark.parametrize(
    ("compressed", "stream", "cause"),
    [
        (False, admin("login_response", status="f"), "unknown CompID"),
        (False, FEED, "where a lone login_response was due"),
        (False, b"\0\0\0", "no login_response"),
        (False, chunk(WELCOME), "set compressed = true"),
        (False, WELCOME + b"\x02\0", "less than its own header"),
        (True, WELCOME + FEED, "set compressed = false"),
        (True, WELCOME + chunk(bytes(50_000_000), declared=100), "does not inflate to the 100 bytes"),
        (True, WELCOME + chunk(FEED, declared=5000), "does not inflate to the 5000 bytes"),
        (True, WELCOME + chunk(FEED, packed=b"not zlib"), "not zlib"),
        (True, WELCOME + chunk(FEED, packed=zlib.compress(FEED) + b"tail"), "does not inflate"),
        (True, WELCOME + chunk(FEED[:-1]), "middle of a unit"),
        (True, chunk(b"") * 20_000, "does not start with a login_response"),
    ],
    ids=range(12),
)
def test_a_stream_that_cannot_be_followed_is_refused_with_its_cause(compressed, stream, cause):
    with pytest.raises(GarbledError, match=cause):
        LiteStream(config(compressed=compressed)).feed(stream)


def test_many_honest_chunks_in_one_read_are_inflated_a_bounded_amount_at_a_time():
    reader = LiteStream(config(compressed=True))
    steps = [reader.feed(WELCOME + chunk(events(1, 250) * 15) * 200)]
    while reader.backlog:
        steps.append(reader.feed(b""))
    assert max(sum(map(len, units)) for units in steps) < MAX_STEP_BYTES + 65536
    assert sum(map(len, steps)) == 15 * 200


def test_a_damaged_compressed_stream_gives_true_units_or_is_refused():
    rng, refused = Random(1), 0
    for _ in range(1000):
        stream = bytearray(chunk(FEED) * 2)
        stream[rng.randrange(len(stream))] ^= 1 << rng.randrange(8)
        try:
            assert LiteStream(config(compressed=True)).feed(WELCOME + stream) in ([], UNITS, UNITS * 2)
        except GarbledError:
            refused += 1
    assert refused > 900


class Gateways:
    """Two listening sockets, and a line whose clock moves only when told to."""

    def __init__(self):
        self.listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
        self.line = LiteLine(config(*(f"127.0.0.1:{listener.getsockname()[1]}" for listener in self.listeners)))
        self.now_ns = SECOND_NS
        self.peers = []

    def step(self, seconds=0):
        self.now_ns += int(seconds * SECOND_NS)
        return self.line.step(self.now_ns)

    def accept(self, seconds=0):
        """Which gateway the line logs in to, `seconds` from now."""
        assert self.line.fileno() == -1
        self.step(seconds)
        (listener,), _, _ = select.select(self.listeners, [], [], 45)
        self.peers.append(listener.accept()[0])
        wait_for(lambda: self.step() or not self.line.wants_write)
        assert self.peers[-1].recv(100)[10] == 0x05
        return self.listeners.index(listener)

    def send(self, data):
        self.peers[-1].sendall(data)
        return wait_for(self.step)

    def hang_up(self, last_words=b""):
        self.peers[-1].sendall(last_words)
        self.peers[-1].close()
        wait_for(lambda: not self.step() and self.line.fileno() == -1)


@pytest.fixture
def gateways():
    gateways = Gateways()
    yield gateways
    for closable in (gateways.line, *gateways.listeners, *gateways.peers):
        closable.close()


def test_a_line_that_has_worked_reconnects_after_the_pause_when_it_is_cut(gateways):
    assert gateways.accept() == 0
    assert gateways.send(WELCOME + FEED) == UNITS
    gateways.step(4)
    gateways.send(FEED)
    gateways.hang_up(FEED[:5])
    gateways.step(0.1)
    assert gateways.accept(0.02) == 0
    assert gateways.send(WELCOME + FEED) == UNITS


def test_three_missed_heartbeats_end_the_connection(gateways):
    gateways.accept()
    gateways.send(WELCOME + FEED)
    gateways.step(5.9)
    assert gateways.line.fileno() >= 0
    gateways.step(0.2)
    assert gateways.line.fileno() == -1


@pytest.mark.parametrize("last_words", [b"", admin("login_response", status="c"), WELCOME + FEED], ids=range(3))
def test_gateways_that_refuse_or_drop_at_once_are_tried_by_the_ladder_until_an_alarm(gateways, last_words):
    tried = []
    for _ in range(6):
        assert gateways.line.alarms() == []
        tried.append(gateways.accept(1))
        gateways.hang_up(last_words)
        gateways.step(2)
    assert tried == [0, 0, 0, 1, 1, 1]
    assert [alarm.code for alarm in gateways.line.alarms()] == ["lite_down"]
    gateways.accept(13)
    gateways.send(WELCOME + FEED)
    assert gateways.line.alarms() == []


def test_a_gateway_that_never_answers_the_login_is_left_after_three_seconds(gateways):
    gateways.accept()
    gateways.step(3)
    assert (gateways.line.fileno(), gateways.line.ladder.failures) == (-1, 1)


def test_forcing_the_secondary_gateway_moves_the_connection(gateways):
    gateways.accept()
    gateways.send(WELCOME + FEED)
    gateways.line.ladder.force(SECONDARY)
    gateways.step()
    assert gateways.accept(0.2) == 1
