import struct
import zlib

import pytest

from gtpd.sim.channel import ChannelSpec
from gtpd.sim.exchange import Exchange
from gtpd.sim.services.faults import Fault
from gtpd.sim.services.rules import Rules
from gtpd.wire.units import UnitStream, pack_unit, unpack_unit

MS = 10**6


class Member:
    """Talks to one channel's gateways, on the exchange's clock."""

    def __init__(self, dialect="gtp-lseg", lite="", service="l2i", **rules):
        self.exchange = Exchange([ChannelSpec(dialect=dialect, service=service, lite=lite)], rules=Rules(**rules))
        self.channel = self.exchange.channels["main"]
        self.channel.publish(600)
        self.feed, self.dialect = self.channel.feed, self.channel.feed.dialect

    @property
    def broken(self):
        return [breach.rule for breach in self.exchange.breaches]

    def wait(self, ms):
        self.exchange.advance(self.exchange.now_ns + ms * MS)

    def login(self, service="replay", gateway="primary", after_ms=100, **fields):
        self.wait(after_ms)
        self.session = self.exchange.connect("main", service, gateway, self.exchange.now_ns)
        fields = {"username": "SIM001"} | ({"password": "simulated"} if self.dialect.mitch else {}) | fields
        return [answer["status"] for _, answer in self.ask("login_request", **fields)]

    def ask(self, name, times=1, **fields):
        self.session.receive(pack_unit("H", 0, [self.dialect.encode(name, **fields)]) * times, self.exchange.now_ns)
        return self.read()

    def read(self):
        self.units = [
            unpack_unit(self.dialect, unit) for unit in UnitStream().feed(self.session.poll(self.exchange.now_ns))
        ]
        return [self.dialect.decode(message) for unit in self.units for message in unit.messages]

    def replay(self, first=5, count=10, **fields):
        return self.ask("replay_request", first_message=first, count=count, **fields)

    def recover(self, recovery_type, request_level=2, **fields):
        self.login("recovery")
        (_, response), *rest = self.ask(
            "recovery_request", request_level=request_level, recovery_type=recovery_type, **fields
        )
        assert response["count"] == sum(name != "complete" for name, _ in rest)
        return response, rest


def order_ids(books):
    return [
        int(order["order_id"]) for book in books for level in book["bids"] + book["asks"] for order in level["orders"]
    ]


def test_a_replay_gives_the_original_messages_under_their_numbers_and_the_server_closes():
    member = Member()
    assert member.login() == ["A"]
    answer = member.replay(5, 300, request_id=9)
    assert answer[0] == ("replay_response", {"first_message": 5, "count": 300, "status": "A", "request_id": 9})
    assert [message for unit in member.units[1:-1] for message in unit.messages] == member.feed.messages(5, 300)
    assert (member.units[1].sequence, answer[-1][0], member.session.closed, member.broken) == (5, "complete", True, [])


@pytest.mark.parametrize(("back", "count", "status"), [(99, 100, "A"), (100, 10, "O"), (0, 2, "O"), (0, 0, "O")])
def test_a_replay_that_reaches_outside_the_cache_is_refused_whole(back, count, status):
    member = Member(replay_cache=100)
    member.login()
    assert member.replay(member.feed.sequence - back, count)[0][1]["status"] == status


@pytest.mark.parametrize("older_by", [0, 200])
def test_a_book_recovery_gives_the_books_as_of_its_number(older_by):
    member = Member()
    member.exchange.script(Fault(older_by=older_by))
    response, messages = member.recover(1)
    assert 0 <= member.feed.sequence - older_by - response["sequence_number"] < 40
    sent = [
        fields["order_id"] for name, fields in messages if name == "add_order" and fields["order_type"] not in (1, 4)
    ]
    assert sent == order_ids(
        sorted(member.feed.books(response["sequence_number"]), key=lambda book: int(book["instrument"]) % 2**17)
    )
    assert [name for name, _ in messages[-2:]] == ["complete", "complete"]


def test_each_other_recovery_type_gives_its_own_messages():
    member = Member()
    kinds = {0: "directory_equities", 3: "statistics_snapshot", 4: "instrument_status", 6: "system_event"}
    for code, name in kinds.items():
        assert {kind for kind, _ in member.recover(code)[1]} == {name, "complete"}
    trades = member.feed.trades()[10:]
    recovered = member.recover(2, sequence_number=trades[0]["seq"])[1][:-1]
    assert [str(fields["trade_id"]) for _, fields in recovered] == [trade["trade_id"] for trade in trades]
    assert member.broken == []


def test_milan_recovers_its_announcements():
    member = Member("gtp-milan", service="announcements")
    assert member.recover(5, sequence_number=1)[0]["count"] == member.feed.sequence - 1


def test_a_recovery_can_name_an_instrument_or_a_segment_and_wrong_ones_are_refused():
    member = Member()
    bond = member.feed.listings[-1]
    for scope in (
        {"request_level": 0, "instrument": bond.instrument},
        {"request_level": 1, "segment": "DGS", "venue": 1},
    ):
        assert {fields["instrument"] for _, fields in member.recover(4, **scope)[1][:-1]} == {bond.instrument}
    answers = [member.recover(4, 0, instrument=1), member.recover(9), member.recover(5)]
    assert [response["status"] for response, _ in answers] == ["a", "d", "d"]


def test_a_comp_id_has_one_session_across_both_services():
    member = Member()
    assert (member.login("replay"), member.login("recovery"), member.broken) == (["A"], ["d"], ["concurrent"])


def test_a_login_within_the_pause_is_delayed_twice_as_long_each_time():
    member = Member()
    member.login()
    for delay_ms in (100, 200):
        member.replay()
        assert member.login(after_ms=99) == []
        member.wait(delay_ms - 1)
        assert member.read() == []
        member.wait(1)
        assert member.read() == [("login_response", {"status": "A"})]
    assert member.broken == ["pause", "pause"]


def test_quotas_refuse_until_the_next_day():
    member = Member(daily_logins=2, daily_requests=1)
    assert [(member.login(), member.replay()[0][1]["status"]) for _ in range(2)] == [(["A"], "A"), (["A"], "D")]
    assert (member.login(), member.broken) == (["b"], ["quota", "quota"])
    assert member.login(after_ms=86_400_000) == ["A"]


def test_the_eleventh_queued_request_is_refused():
    member = Member()
    member.login()
    statuses = [fields["status"] for name, fields in member.replay(times=11) if name == "replay_response"]
    assert (statuses, member.broken) == (["A"] * 10 + ["c"], ["queue"])


@pytest.mark.parametrize("dialect", ["gtp-lseg", "mitch"])
def test_five_idle_seconds_end_a_session(dialect):
    member = Member(dialect)
    member.login()
    for ms, closed in ((5000, False), (1, True)):
        member.wait(ms)
        assert (member.read(), member.session.closed) == ([], closed)
    assert member.broken == ["idle"]


def test_the_secondary_serves_only_after_the_primary_has_failed():
    member = Member()
    assert (member.login(gateway="secondary"), member.broken) == (["c"], ["standby"])
    member.exchange.stop_gateway("primary")
    assert member.exchange.connect("main", "replay", "primary", 0) is None
    assert member.login(gateway="secondary") == ["A"]


def test_a_stranger_gets_status_f_from_gtp_and_a_disconnect_from_mitch():
    assert Member().login(username="OTHER") == Member(addresses=("127.0.0.9",)).login() == ["f"]
    for wrong in ({"username": "OTHER"}, {"password": "wrong"}):
        member = Member("mitch")
        assert (member.login(**wrong), member.session.closed, member.broken) == ([], True, ["credentials"])


@pytest.mark.parametrize("data", [b"\0\0", pack_unit("H", 0, [b"\4\0\3x"]), pack_unit("H", 7, [b"\3\0\1"])])
def test_a_malformed_request_ends_the_session(data):
    member = Member()
    member.login()
    member.session.receive(data, member.exchange.now_ns)
    assert (member.read(), member.session.closed, member.broken) == ([], True, ["protocol"])


def test_scripted_faults_befall_one_connection_each_in_order():
    member = Member()
    for fault in (
        Fault(login_status="e"),
        Fault(request_status="U"),
        Fault(cut_at=0.9),
        Fault(stall_at=0.9),
        Fault(silent=True),
    ):
        member.exchange.script(fault)
    outcomes = []
    for _ in range(6):
        login, answer = member.login(), member.replay(1, 500)
        outcomes.append(
            (login, answer and answer[0][1]["status"], answer and answer[-1][0] == "complete", member.session.closed)
        )
        member.session.disconnect(member.exchange.now_ns)
    assert outcomes == [
        (["e"], [], [], True),
        (["A"], "U", False, True),
        (["A"], "A", False, True),
        (["A"], "A", False, False),
        ([], [], [], False),
        (["A"], "A", True, True),
    ]
    assert member.broken == []


def test_mitch_allows_a_session_for_each_service_and_replays_without_a_completion():
    member = Member("mitch")
    assert member.login("recovery") == member.login("replay") == ["A"]
    assert member.replay(market_data_group="X")[0][1]["status"] == "I"
    assert member.replay(market_data_group="H")[1:] == list(map(member.dialect.decode, member.feed.messages(5, 10)))
    assert not member.session.closed
    member.ask("logout_request")
    assert (member.session.closed, member.broken) == (True, [])


def test_a_mitch_snapshot_gives_each_book_as_of_its_own_number():
    member = Member("mitch")
    member.exchange.script(Fault(older_by=300))
    member.login("recovery")
    *messages, end = member.ask("snapshot_request", segment="EEQ")
    numbers, sent = set(), []
    for name, fields in messages:
        if name.startswith("add_") and not fields["flags"] & 16:
            sent.append(fields["order_id"])
        elif name == "snapshot_complete":
            key = (fields["instrument"], 0, {0: 3, 32: 1, 64: 4}[fields["flags"]])
            assert sorted(sent) == sorted(order_ids([member.feed.book(key, fields["sequence_number"])]))
            numbers.add(fields["sequence_number"])
            sent = []
    assert (len(numbers), end[1]["segment"], end[1]["sequence_number"]) == (4, "EEQ", 0)
    assert member.ask("snapshot_request", segment="NONE")[0][1]["status"] == "a"


@pytest.mark.parametrize("mode", ["plain", "compressed"])
def test_lite_streams_from_the_next_message_on(mode):
    member = Member(lite=mode)
    now_ns = member.exchange.now_ns
    session = member.exchange.connect("main", "lite", "primary", now_ns)
    session.receive(pack_unit("", 0, [member.dialect.frame(5, b"SIM001  \0\0")]), now_ns)
    assert session.poll(now_ns)[-2:] == b"\2A"
    published = member.channel.publish(1000)
    data = session.poll(now_ns)
    if mode == "compressed":
        chunks, data = data, b""
        while chunks:
            magic, plain_length, length = struct.unpack_from("<2sHH", chunks)
            plain, chunks = zlib.decompress(chunks[6 : 6 + length]), chunks[6 + length :]
            assert (magic, len(plain)) == (b"\xde\xad", plain_length)
            data += plain
    units = [unpack_unit(member.dialect, unit) for unit in UnitStream().feed(data)]
    assert [message for unit in units for message in unit.messages] == member.feed.messages(published.start)
    member.exchange.drop_sessions(service="lite")
    assert (session.closed, member.channel.taps) == (True, [])


def test_a_mitch_disconnect_does_not_delay_a_gtp_login_under_the_same_comp_id():
    exchange = Exchange([ChannelSpec("mitch", name="mitch"), ChannelSpec(name="gtp")])
    for name, secret in (("mitch", {"password": "simulated"}), ("gtp", {})):
        login = exchange.channels[name].feed.dialect.encode("login_request", username="SIM001", **secret)
        session = exchange.connect(name, "replay", "primary", 0)
        session.receive(pack_unit("H", 0, [login]), 0)
        assert session.poll(0).endswith(b"A")
        session.disconnect(0)
    assert exchange.breaches == []
