import random
import struct

import pytest

from gtpd.errors import InputError
from gtpd.gateways import CaughtUp, Frame, NotLoggedOn
from tests.support.gateways import PASSWORD, cap_store

RECOVERY = "primary_recovery"


def frame(kind, body=b""):
    """Written without gtpd's encoder."""
    return b"\x02" + struct.pack("<h", len(body) + 1) + kind.encode("latin-1") + body


def report(partition, sequence, body=b""):
    return frame("8", struct.pack("<Bi", partition, sequence) + body)


def reply(code=0, days=b"30"):
    return frame("B", struct.pack("<i30s", code, days))


def answer(*reports, outcome=0):
    return frame("N", b"\0") + b"".join(reports) + frame("P", bytes([outcome]))


def log_on(native, *hosts):
    for host in hosts:
        native.answer(host)
        native.feed(reply(), host)


def go_live(native):
    log_on(native, "primary", RECOVERY)
    native.feed(answer() + answer(), RECOVERY)
    native.written.clear()


def asked(native):
    return [struct.unpack("<Bi", data[4:]) for _, data in native.written if data[3:4] == b"M"]


def stamps(native):
    return [Frame(entry.data).stamp for entry in native.journal]


def test_the_logon_has_the_published_layout_and_recovery_follows_it(native):
    log_on(native, "primary", RECOVERY)
    native.feed(answer(report(1, 4)) + answer(), RECOVERY)
    logon = b"\x02\x4d\x00A" + b"ME".ljust(25, b"\0") + PASSWORD.encode().ljust(50, b"\0") + b"\x01"
    assert native.written == [
        ("primary", logon),
        (RECOVERY, logon),
        (RECOVERY, b"\x02\x06\x00M\x01\0\0\0\0"),
        (RECOVERY, b"\x02\x06\x00M\x02\0\0\0\0"),
        (RECOVERY, frame("5", b"Done".ljust(20, b"\0"))),
    ]
    assert (native.events[-1], [entry.kind for entry in native.journal]) == (CaughtUp(), ["recovered"])


def test_heartbeats_go_every_three_seconds_and_five_silent_intervals_end_the_session(native):
    go_live(native)
    native.wait(14.5)
    assert (native.written, native.core.state) == ([("primary", b"\x02\x01\x000")] * 4, "live")
    native.wait(0.5)
    assert native.dialled[-1] == (15, "primary")


def test_the_ladder_is_three_and_three_and_the_gateway_that_answers_stays_current(native):
    native.tick()
    native.wait(18)
    assert native.dialled == list(zip(range(0, 18, 3), ["primary"] * 3 + ["secondary"] * 3, strict=True))
    assert len(native.notices("unreachable")) == 1
    log_on(native, "secondary")
    native.cut("secondary")
    native.wait(3)
    assert [host for _, host in native.dialled[-3:]] == ["secondary", "secondary_recovery", "secondary"]


def test_a_jump_is_no_gap_a_duplicate_is_dropped_and_sequence_zero_never_is(native):
    go_live(native)
    native.feed(b"".join(report(*stamp) for stamp in [(1, 5), (1, 900), (2, 5), (1, 5), (1, 0), (1, 0), (0, 0)]))
    native.wait(1)
    assert (stamps(native), asked(native)) == ([(1, 5), (1, 900), (2, 5), (1, 0), (1, 0), (0, 0)], [])


def test_live_reports_wait_for_those_missed_before_them(native):
    go_live(native)
    native.feed(report(1, 5))
    native.cut()
    log_on(native, "secondary")
    native.feed(report(1, 30), "secondary")
    log_on(native, "secondary_recovery")
    native.feed(
        answer(report(1, 10), outcome=1) + answer(report(1, 20), report(1, 30)) + answer(), "secondary_recovery"
    )
    assert asked(native) == [(1, 5), (1, 10), (2, 0)]
    assert (stamps(native), native.core.state) == ([(1, 5), (1, 10), (1, 20), (1, 30)], "live")


def test_a_crash_in_mid_recovery_asks_again_from_before_the_live_reports(native):
    log_on(native, "primary")
    native.feed(report(1, 30), "primary")
    native.wait(2)
    assert stamps(native) == [(1, 30)]
    native.restart()
    log_on(native, "primary", RECOVERY)
    native.feed(answer(report(1, 10), report(1, 30)), RECOVERY)
    assert (asked(native)[0], stamps(native)) == ((1, 0), [(1, 30), (1, 10)])


@pytest.mark.parametrize("refusal", [frame("N", b"\x03"), answer(outcome=3), answer(outcome=1)])
def test_a_partition_that_cannot_be_recovered_holds_up_no_other_and_is_asked_for_again(native, refusal):
    log_on(native, "primary", RECOVERY)
    native.feed(refusal + answer(report(2, 3)), RECOVERY)
    assert (stamps(native), native.core.state) == ([(2, 3)], "recovering")
    log_on(native, RECOVERY)
    native.feed(answer(report(1, 2)), RECOVERY)
    assert (asked(native), native.core.state) == ([(1, 0), (2, 0), (1, 0)], "live")


def test_a_dead_recovery_gateway_is_reported_and_tried_at_once_when_recovery_resumes(native):
    log_on(native, "primary")
    native.wait(10)
    assert (len(native.dialled), len(native.notices("recovery"))) == (4, 1)
    native.feed(frame("n", b"\x01\x01"), "primary")
    native.tick()
    assert native.dialled[-1] == (10, RECOVERY)


def test_the_request_limit_stops_the_asking_and_says_so(native):
    log_on(native, "primary", RECOVERY)
    native.feed(frame("N", b"\x01"), RECOVERY)
    native.wait(14)
    assert (len(native.dialled), native.core.state) == (2, "recovering")
    assert "request limit" in native.notices("recovery")[0]


def test_a_partition_that_the_gateway_lacks_is_skipped_and_one_that_was_not_listed_is_recovered(native):
    log_on(native, "primary", RECOVERY)
    native.feed(frame("N", b"\x02") + answer(), RECOVERY)
    native.feed(report(7, 50), "primary")
    log_on(native, RECOVERY)
    native.feed(answer(report(7, 9)), RECOVERY)
    assert (asked(native), sorted(stamps(native))) == ([(1, 0), (2, 0), (7, 0)], [(7, 9), (7, 50)])


def test_a_refused_logon_and_an_expiring_password_are_named(native):
    native.answer("primary")
    native.feed(reply(code=100))
    native.answer("primary")
    native.feed(reply(days=b"2"))
    assert native.notices("refused") + native.notices("password") == [
        "logon refused: code 100",
        "the password expires in 2 days",
    ]


def test_a_reject_reaches_the_caller_and_an_order_goes_once_as_it_is(native):
    with pytest.raises(NotLoggedOn):
        native.core.send(Frame.of("D", b"early"))
    go_live(native)
    native.core.send(Frame.of("D", b"order"))
    native.feed(frame("3", struct.pack("<i30sc20s", 9, b"no", b"D", b"id")))
    native.cut()
    log_on(native, "primary", RECOVERY)
    assert [data for _, data in native.written if data[3:4] == b"D"] == [b"\x02\x06\x00Dorder"]
    assert [(entry.kind, Frame(entry.data).text(1)) for entry in native.journal] == [("rejected", "no")]


@pytest.mark.parametrize("data", [b"", b"\x02\x09\x00Dshort", frame("A", bytes(76)), frame("D") * 2, b"junk"])
def test_only_one_whole_application_frame_can_be_sent(native, data):
    go_live(native)
    with pytest.raises(InputError):
        native.core.send(Frame(data))


JUNK = [b"\x03\x01\x000", b"\x02\x00\x00", b"\x02\xff\xff8", b"\x02\x01\x108", frame("8", b"\x01")]


@pytest.mark.parametrize("junk", [*JUNK, frame("n"), frame("3", b"x")])
def test_a_garbled_or_oversized_frame_ends_in_a_reconnect_and_keeps_what_came_before(native, junk):
    go_live(native)
    native.feed(report(1, 5) + junk)
    assert (stamps(native), native.links, native.core.counters["garbled"]) == ([(1, 5)], {}, 1)
    log_on(native, "primary", RECOVERY)
    assert asked(native) == [(1, 5)]


@pytest.mark.parametrize("junk", JUNK)
def test_junk_from_the_recovery_gateway_costs_only_that_connection(native, junk):
    log_on(native, "primary", RECOVERY)
    native.feed(junk, RECOVERY)
    assert (list(native.links.values()), native.journal) == (["primary"], [])


def test_a_report_that_a_full_disk_refused_is_recovered(native):
    go_live(native)
    cap_store(native.core.store)
    native.feed(report(1, 5, bytes(4000)) + report(1, 6, bytes(4000)))
    assert (native.journal, native.links) == ([], {})
    cap_store(native.core.store, 10**6)
    log_on(native, "primary", RECOVERY)
    assert asked(native) == [(1, 0)]


def test_random_frames_on_either_connection_never_raise_and_never_deliver_a_duplicate(native):
    rng = random.Random(4)
    for _ in range(1500):
        native.now_ns += 10**9
        native.tick()
        if not native.links:
            continue
        link = rng.choice(list(native.links))
        body = bytes(rng.choice([0, 0, 0, 0, 1, 2, 3, 255]) for _ in range(rng.choice([0, 1, 5, 60, 60, 60])))
        native.core.received(link, reply() + frame(rng.choice("88888NPn305\xff"), body))
        native.flush()
    seen = [Frame(entry.data).stamp for entry in native.journal if entry.kind != "rejected"]
    numbered = [stamp for stamp in seen if stamp[1] > 0]
    assert len(numbered) == len(set(numbered)) > 50
    assert native.core.counters["garbled"] > 50
