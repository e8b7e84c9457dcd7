from random import Random

import pytest

from gtpd.recovery import session as session_module
from gtpd.recovery.messages import MAX_CHUNK_BYTES, Cancel, Data, Finished, Request, Started
from gtpd.recovery.statuses import Verdict
from gtpd.wire.units import UnitStream, pack_unit
from tests.support.scripted_gateway import GTP, MITCH, Script, admin, channel, events, replay

BOOKS = Request("a", 2, "books")
ACCEPTED = admin("replay_response", status="A", first_message=10, count=3)
HEARTBEAT = pack_unit("H", 0)


def asked(request, config=None):
    script = Script(config or channel())
    script.ask(request)
    script.request = script.login()
    return script


@pytest.fixture
def mitch(tmp_path):
    (tmp_path / "password").write_text("s3cret\n")
    return channel(dialect="mitch", password_file=tmp_path / "password", segments=("MB1",))


def test_a_gtp_replay_is_finished_at_its_count_without_waiting_for_the_gateway_to_close():
    script = Script()
    script.ask(replay())
    assert script.accept() == ("login_request", {"username": "ACME01"})
    script.say(HEARTBEAT, admin("login_response", status="A"))
    assert script.heard() == ("replay_request", {"first_message": 10, "count": 3, "request_id": 2})
    script.say(ACCEPTED, events(10, 2))
    script.say(events(12, 1), admin("complete"))
    assert script.answers == [Started(1, 10, 3), Data(1, 0, events(10, 2)), Data(1, 1, events(12, 1)), Finished(1, 2)]
    script.wait(200)
    assert not script.scheduler.sessions


@pytest.mark.parametrize(
    ("kind", "code"),
    {
        "directory": 0,
        "books": 1,
        "trades": 2,
        "statistics": 3,
        "status": 4,
        "announcements": 5,
        "system_event": 6,
    }.items(),
)
def test_each_kind_of_recovery_is_asked_for_the_whole_channel_under_its_type(kind, code):
    _, fields = asked(Request("a", 2, kind, first=7)).request
    assert (fields["request_level"], fields["recovery_type"], fields["sequence_number"]) == (2, code, 7)


def test_books_end_by_count_and_keep_the_completions_of_the_last_book_however_the_bytes_arrive():
    body = events(0, 2) + admin("complete") + events(0, 1) + admin("complete", trading_status="T") + admin("complete")
    stream = admin("recovery_response", status="A", sequence_number=99, count=3) + body
    for size in (1, 2, 7, 50, len(stream)):
        script = asked(BOOKS)
        for start in range(0, len(stream), size):
            script.say(stream[start : start + size])
        started, *chunks, finished = script.answers
        assert (started, finished) == (Started(2, 99, 3), Finished(2, len(chunks)))
        assert b"".join(chunk.units for chunk in chunks) == body


@pytest.mark.parametrize("ending", [Script.hang_up, lambda script: script.wait(200)])
def test_books_are_whole_even_if_the_last_completion_never_comes(ending):
    script = asked(BOOKS)
    script.say(admin("recovery_response", status="A", count=1), events(0, 1), admin("complete"))
    assert script.trace() == ["Started", "Data"]
    ending(script)
    assert script.trace() == ["Finished"]


def test_an_empty_answer_is_finished_at_once():
    script = asked(BOOKS)
    script.say(admin("recovery_response", status="A", sequence_number=5))
    assert script.answers == [Started(2, 5, 0), Finished(2, 0)]


def test_a_large_answer_is_cut_into_bounded_chunks_of_whole_units():
    script = asked(Request("a", 2, "trades"))
    script.say(admin("recovery_response", status="A", count=50_000), events(0, 1) * 50_000)
    chunks = [answer for answer in script.answers if isinstance(answer, Data)]
    assert [chunk.index for chunk in chunks] == list(range(len(chunks)))
    assert max(len(chunk.units) for chunk in chunks) <= MAX_CHUNK_BYTES
    assert sum(len(UnitStream().feed(chunk.units)) for chunk in chunks) == 50_000


def test_a_mitch_replay_logs_in_with_a_password_ends_by_count_and_logs_out(mitch):
    script = Script(mitch)
    script.ask(replay(count=70_000))
    assert script.accept() == ("login_request", {"username": "ACME01", "password": "s3cret"})
    script.say(admin("login_response", MITCH, status="A"))
    assert script.heard() == ("replay_request", {"market_data_group": "H", "first_message": 10, "count": 65535})
    script.say(admin("replay_response", MITCH, status="A", first_message=10, count=2), events(10, 2, MITCH))
    assert script.trace() == ["Started", "Data", "Finished"]
    assert script.heard() == ("logout_request", {})


@pytest.mark.parametrize("no_instrument", [0, 0x20202020])
def test_a_mitch_snapshot_ends_with_its_segment_and_not_with_a_book(mitch, no_instrument):
    script = asked(Request("a", 2, "books", segment="MB1"), mitch)
    assert script.request[1]["segment"] == "MB1"
    books = [
        admin("snapshot_complete", MITCH, segment="MB1", instrument=i, sequence_number=n) for i, n in [(0, 8), (32, 0)]
    ]
    script.say(admin("snapshot_response", MITCH, status="A"), events(0, 2, MITCH), *books)
    assert script.trace() == ["Started", "Data"]
    script.say(admin("snapshot_complete", MITCH, segment="MB1", instrument=no_instrument))
    assert script.trace() == ["Data", "Finished"]


@pytest.mark.parametrize("password", [None, "much-too-long-a-secret"])
def test_an_unusable_password_raises_an_alarm_that_does_not_quote_it(mitch, password, caplog):
    mitch.password_file.unlink() if password is None else mitch.password_file.write_text(password)
    script = Script(mitch)
    script.ask(replay())
    script.wait(16_000)
    (alarm,) = script.scheduler.alarms(script.now_ns)
    assert "the login could not be made" in alarm.message
    assert "much-too" not in alarm.message + caplog.text
    assert script.attempts == []


@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (admin("replay_response", status="A", first_message=11, count=3), "offered 3 messages from 11"),
        (admin("replay_response", status="A", first_message=10, count=4), "offered 4 messages"),
        (admin("replay_response", status="A", first_message=10, count=3, request_id=77), "another request"),
        (admin("recovery_response", status="A"), "where a lone replay_response was due"),
        (pack_unit("H", 0, [GTP.frame(0x04, b"\0\0")]), "cut short"),
        (b"\0\0", "no replay_response"),
        (ACCEPTED + events(11, 1), "replayed message 11 where 10 was due"),
        (ACCEPTED + events(10, 4), "more than the 3 messages"),
        (ACCEPTED + b"\x03\0abc", "a unit of 3 bytes"),
        (ACCEPTED + pack_unit("H", 10, [b"\x09\0S"]), "length does not fit"),
        (ACCEPTED + pack_unit("H", 10, [b"\0\0S"]), "length does not fit"),
        (ACCEPTED + pack_unit("H", 10, [b"\x03\0S", b""]), "fewer messages"),
        (ACCEPTED + pack_unit("H", 10, [b"\x03\0Sxx"]), "longer than its messages"),
    ],
)
def test_a_garbled_or_mismatched_answer_is_named_and_never_passed_on(stream, cause):
    script = asked(replay())
    session = script.session
    script.say(stream)
    assert session.outcome.verdict is Verdict.BROKEN
    assert cause in session.outcome.cause
    assert script.trace() in ([], ["Started"])
    assert script.serve() == ("a", "replay_request")


def test_heartbeats_do_not_keep_a_stalled_transfer_alive():
    script = asked(replay())
    session = script.session
    script.say(ACCEPTED, events(10, 1))
    for _ in range(3):
        assert session.outcome is None
        script.say(HEARTBEAT)
        script.wait(1000)
    assert session.outcome == (Verdict.BROKEN, "sent nothing of its answer for 3 s")


def test_an_endless_answer_is_cut_off_by_time():
    script = asked(BOOKS)
    session = script.session
    script.say(admin("recovery_response", status="A", count=2**32 - 1))
    while session.outcome is None:
        script.say(events(0, 1))
        script.wait(1000)
    assert session.outcome == (Verdict.BROKEN, "was still sending after 120 s")


def test_an_endless_answer_is_cut_off_by_size(mitch, monkeypatch):
    monkeypatch.setattr(session_module, "MAX_ANSWER_BYTES", 1 << 20)
    script = asked(Request("a", 2, "books", segment="MB1"), mitch)
    script.say(admin("snapshot_response", MITCH, status="A"))
    for _ in range(1000):
        script.say(events(0, 200, MITCH))
    assert script.session.outcome == (Verdict.BROKEN, "sent more than 1 MiB")


def test_a_cancelled_transfer_says_no_more_to_the_worker():
    script = asked(replay())
    script.say(ACCEPTED)
    script.ask(Cancel("a", 1))
    script.say(events(10, 3))
    script.wait(10_000)
    assert (script.trace(), len(script.attempts)) == (["Started"], 1)


def test_no_damage_to_an_answer_raises_or_finishes_with_the_wrong_number_of_messages():
    rng, finished = Random(1), 0
    for _ in range(1500):
        stream = bytearray(ACCEPTED + events(10, 2) + HEARTBEAT + events(12, 1) + admin("complete"))
        for _ in range(rng.randint(1, 3)):
            stream[rng.randrange(len(stream))] = rng.choice([0, 1, 3, 8, 0x83, 255, rng.randrange(256)])
        script = asked(replay())
        script.say(bytes(stream))
        if script.answers and isinstance(script.answers[-1], Finished):
            finished += 1
            units = UnitStream().feed(b"".join(answer.units for answer in script.answers[1:-1]))
            assert sum(unit[2] for unit in units) >= script.answers[0].count
    assert 0 < finished < 1500
