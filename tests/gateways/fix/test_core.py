import pytest
import simplefix

from gtpd.errors import InputError
from gtpd.gateways import CaughtUp, LoggedOn, NotLoggedOn
from gtpd.gateways.fix import gap
from gtpd.gateways.fix.frames import Message
from tests.support.gateways import PASSWORD, cap_store


def order(order_id, *extra):
    message = simplefix.FixMessage()
    message.append_strings(["35=D", f"11={order_id}", *extra])
    return message


def send(fix, *order_ids):
    for order_id in order_ids:
        fix.core.send(order(order_id))
    fix.flush()
    fix.sent()


def report(sequence, execution=None, flags=""):
    return f"35=8|34={sequence}|{flags}11=C|17=E{execution or sequence}"


def test_the_logon_names_fix_50_sp2_and_carries_the_password(rig):
    assert rig.log_on() == [f"35=A|34=1|98=0|108=30|554={PASSWORD}|1137=9"]
    assert rig.events == [LoggedOn("primary"), CaughtUp()]
    assert not any(PASSWORD.encode() in file.read_bytes() for file in rig.path.parent.iterdir())


def test_silence_brings_a_heartbeat_then_a_test_request_then_a_reconnect(fix):
    fix.wait(29.5)
    assert fix.sent() == []
    fix.wait(36)
    assert [text[:9] for text in fix.sent()] == ["35=0|34=2", "35=1|34=3"]
    fix.wait(0.5)
    assert fix.sent() == ["35=5|34=4|58=Test Request not answered"]
    assert fix.dialled == [(0, "primary"), (66, "primary")]


def test_an_answered_test_request_keeps_the_session(fix):
    fix.wait(40)
    fix.receive("35=0|34=2|112=x")
    fix.wait(40)
    assert fix.core.state == "live"


def test_a_test_request_is_answered_with_its_id(fix):
    fix.receive("35=1|34=2|112=ping")
    assert fix.sent() == ["35=0|34=2|112=ping"]


def test_a_gap_is_asked_for_once_and_its_reports_come_out_in_order(fix):
    fix.receive(report(2), report(5))
    fix.receive(report(6))
    assert (fix.sent(), fix.core.state) == (["35=2|34=2|7=3|16=0"], "recovering")
    fix.receive(report(3, flags="43=Y|"), "35=4|34=4|43=Y|123=Y|36=5", report(5, flags="43=Y|"))
    assert (fix.executions, fix.sent(), fix.core.state) == (["E2", "E3", "E5", "E6"], [], "live")


def test_a_gap_fill_over_a_held_report_does_not_lose_it(fix):
    fix.receive(report(4), "35=4|34=2|43=Y|123=Y|36=9", report(9))
    assert fix.executions == ["E4", "E9"]


def test_a_gap_fill_that_starts_among_held_messages_still_moves_the_sequence(fix):
    fix.receive("35=0|34=3", report(2), "35=4|34=3|43=Y|123=Y|36=8", report(8))
    assert (fix.executions, fix.sent()) == (["E2", "E8"], [])


def test_reports_past_the_hold_limit_are_asked_for_again(fix, monkeypatch):
    monkeypatch.setattr(gap, "MAX_HELD_BYTES", 100)
    fix.receive(report(3))
    fix.receive(report(4), report(2))
    assert fix.sent() == ["35=2|34=2|7=2|16=0", "35=2|34=3|7=4|16=0"]
    fix.receive(report(4, flags="43=Y|"))
    assert fix.executions == ["E2", "E3", "E4"]


def test_an_ignored_resend_request_is_repeated_and_then_ends_the_connection(fix):
    fix.receive(report(10**17))
    fix.wait(30)
    assert [text[:4] for text in fix.sent()] == ["35=2", "35=2", "35=2", "35=5"]
    fix.log_on(sequence=2)
    fix.receive(report(3))
    assert (fix.executions, fix.core.state) == (["E3"], "live")


def test_a_sequence_reset_moves_forward_whatever_its_own_number_and_never_back(fix):
    fix.receive("35=4|34=1|36=50", report(50), "35=4|34=51|36=7")
    assert fix.executions == ["E50"]
    assert fix.sent() == ["35=3|34=2|45=51|371=36|372=4|373=5|58=Attempt to lower the sequence number"]


def test_a_number_that_is_too_low_ends_the_session_unless_it_is_a_possible_duplicate(fix):
    fix.receive(report(2), report(2, flags="43=Y|"))
    assert (fix.executions, fix.core.state) == (["E2"], "live")
    fix.receive(report(2))
    assert (fix.sent(), fix.links) == (["35=5|34=2|58=MsgSeqNum too low, expecting 3 but received 2"], {})


def test_an_order_that_the_gateway_asks_for_is_gap_filled_and_handed_back(fix):
    send(fix, "a", "b")
    fix.receive("35=2|34=2|7=1|16=0")
    assert fix.sent() == ["35=4|34=1|43=Y|123=Y|36=4"]
    fix.receive("35=2|34=3|7=3|16=3")
    handed = [(entry.kind, Message(entry.data).fields[11], entry.repeat) for entry in fix.journal]
    assert handed == [("unconfirmed", b"a", False), ("unconfirmed", b"b", False), ("unconfirmed", b"b", True)]


def test_only_the_orders_that_the_caller_allows_go_again_also_after_a_restart(fix):
    send(fix, "a", "b", "c")
    fix.resend = lambda message: message.get(11) == b"b"
    fix.restart()
    fix.log_on(sequence=2)
    fix.receive("35=2|34=3|7=2|16=0")
    assert fix.sent() == ["35=4|34=2|43=Y|123=Y|36=3", "35=D|34=3|43=Y|11=b", "35=4|34=4|43=Y|123=Y|36=6"]
    assert [Message(entry.data).fields[11] for entry in fix.journal] == [b"a", b"c"]


def test_a_resend_request_ahead_of_a_gap_is_answered_at_once_and_only_once(fix):
    fix.receive("35=2|34=3|7=1|16=0")
    fix.receive(report(2))
    assert fix.sent() == ["35=4|34=1|43=Y|123=Y|36=2", "35=2|34=2|7=2|16=0"]


@pytest.mark.parametrize(
    ("reject", "kind"),
    [("35=j|34=2|380=4", "not_accepted"), ("35=j|34=2|380=0", "rejected"), ("35=3|34=2", "rejected")],
)
def test_a_reject_goes_to_the_caller_with_its_order_and_nothing_is_sent_again(fix, reject, kind):
    send(fix, "a")
    fix.receive(reject + "|45=2")
    [entry] = fix.journal
    assert (entry.kind, Message(entry.request).fields[11], fix.sent()) == (kind, b"a", [])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("35=8|34=2|x=1", "373=0"),
        ("35=1|34=2", "373=1"),
        ("35=2|34=2|7=one|16=0", "373=6"),
        ("35=2|34=2|7=99|16=0", "373=5"),
        ("35=8|34=2|354=3|355=toolong", "373=6"),
    ],
)
def test_a_sound_frame_with_bad_content_is_rejected_and_the_session_goes_on(fix, text, reason):
    fix.receive(text, report(3))
    [reject] = fix.sent()
    assert reject.startswith("35=3|34=2|45=2|") and reason in reject
    assert fix.executions == ["E3"]


def test_a_message_for_another_comp_id_is_rejected_and_ends_the_session(fix):
    fix.receive("35=8|34=2|49=FGW|56=OTHER|17=E")
    assert ([text[:4] for text in fix.sent()], fix.journal, fix.links) == (["35=3", "35=5"], [], {})


def test_the_gateways_logout_is_confirmed_and_its_text_cannot_drive_a_terminal(fix):
    fix.receive("35=5|34=2|58=\x1b[2Jbye")
    assert (fix.sent(), fix.links) == (["35=5|34=2"], {})
    assert fix.core.detail.endswith(r"logged out by the gateway (\x1b[2Jbye)")


def test_stopping_logs_out_and_keeps_the_reports_that_cross_the_logout(fix):
    fix.core.stop()
    fix.flush()
    fix.receive(report(2), "35=5|34=3")
    fix.wait(10)
    assert (fix.sent(), fix.executions, fix.links) == (["35=5|34=2|58=Stopping"], ["E2"], {})


def test_a_restart_continues_both_sequences(fix):
    fix.receive(report(2))
    send(fix, "a")
    fix.restart()
    assert [text[:9] for text in fix.log_on(sequence=3)] == ["35=A|34=3"]
    assert fix.core.state == "live"


def test_midnight_in_rome_logs_out_and_restarts_both_sequences_and_the_identities(fix):
    fix.receive(report(2))
    fix.now_ns = (15 * 3600 - 1) * 10**9
    fix.receive("35=0|34=3")
    fix.wait(1)
    assert fix.sent()[-1] == "35=5|34=3|58=End of day"
    fix.receive("35=5|34=4")
    assert [text[:9] for text in fix.log_on()] == ["35=A|34=1"]
    fix.receive(report(2, flags="97=Y|"))
    assert (fix.executions, fix.core.status()["day"], fix.notices("protocol")) == (["E2", "E2"], "2026-03-03", [])


def test_a_gateway_that_restarts_its_numbers_is_followed_and_known_reports_are_dropped(fix):
    fix.receive(report(2), report(3), report(4))
    fix.cut()
    assert fix.log_on(sequence=3)[1:] == ["35=2|34=3|7=1|16=0"]
    fix.receive(report(1, 4, "43=Y|"), report(2, 5, "43=Y|"))
    assert fix.executions == ["E2", "E3", "E4", "E5"]
    assert fix.notices("protocol") == ["the gateway went back from 5 to 3 at logon"]


def test_a_full_disk_hangs_up_without_acknowledging_and_the_reports_come_again(fix):
    cap_store(fix.core.store)
    big = [report(sequence) + "|58=" + "x" * 9000 for sequence in (2, 3)]
    fix.receive(*big, "35=1|34=4|112=ack")
    assert (fix.sent(), fix.journal, fix.links, fix.core.state) == ([], [], {}, "down")
    assert "disk is full" in fix.notices("store")[0]
    cap_store(fix.core.store, 10**6)
    assert fix.log_on(sequence=5)[1:] == ["35=2|34=3|7=2|16=0"]
    fix.receive(*big, "35=4|34=4|43=Y|123=Y|36=6")
    assert (fix.executions, fix.core.problems) == (["E2", "E3"], {})


def test_an_order_is_refused_rather_than_queued_while_logged_off(rig):
    with pytest.raises(NotLoggedOn):
        rig.core.send(order("a"))
    assert len(rig.log_on()) == 1


@pytest.mark.parametrize("extra", ["58=a\x0135=F", "58=", "58=" + "x" * 70_000, "35=A"], ids=lambda text: text[:6])
def test_a_message_that_would_corrupt_the_stream_is_refused_and_uses_no_number(fix, extra):
    with pytest.raises(InputError):
        fix.core.send(order("a", extra))
    assert fix.core.send(order("b", "34=99", "50=desk", "354=3", "355=a\x01b")) == 2
    fix.flush()
    assert fix.sent() == ["35=D|34=2|50=desk|11=b|354=3|355=a\x01b"]
