import pytest

from gtpd.errors import InputError
from tests.support.gateways import PASSWORD, FixRig


def numbers(sent):
    return [text.partition("|98=")[0] for text in sent]


def test_each_step_gets_three_attempts_three_seconds_apart_and_then_an_alarm_and_slow_retries(rig):
    rig.tick()
    rig.wait(55)
    steps = ["primary"] * 3 + ["alternate"] * 3 + ["secondary"] * 3
    assert rig.dialled == [*zip(range(0, 27, 3), steps, strict=True), (39, "primary"), (54, "alternate")]
    assert (rig.core.state, len(rig.notices("unreachable"))) == ("down", 1)
    rig.log_on("alternate")
    assert rig.core.problems == {}


def test_a_gateway_that_hangs_up_after_each_logon_is_not_dialled_in_a_tight_loop(fix):
    fix.cut()
    fix.wait(2.5)
    assert fix.dialled == [(0, "primary")]


def test_at_the_alternate_the_jump_is_asked_for_and_only_known_reports_are_dropped(fix):
    fix.receive("35=8|34=2|11=A|17=E1")
    fix.cut()
    assert numbers(fix.log_on("alternate", 5005)) == ["35=A|34=2", "35=2|34=3|7=3|16=0"]
    fix.receive(
        "35=4|34=3|43=Y|123=Y|36=5003",
        "35=8|34=5003|43=Y|97=Y|11=A|17=E1",
        "35=8|34=5004|43=Y|97=Y|11=A|17=E2",
        "35=8|34=5006|97=Y|11=B|17=E1",
    )
    assert fix.executions == ["E1", "E2", "E1"]
    assert [fix.core.counters[name] for name in ("duplicates", "failovers", "gaps")] == [1, 1, 1]


@pytest.mark.parametrize(
    ("first", "again", "repeats"),
    [
        ("35=AE|1180=1|1181=7|17=X", "35=AE|1180=1|1181=7|17=X", []),
        ("35=AE|1180=1|1181=7|17=X", "35=AE|1180=2|1181=7|17=X", [False]),
        ("35=AE|1180=1|1181=7|17=X", "35=AE|1180=1|1181=8|17=X", [False]),
        ("35=9|11=A|102=1", "35=9|11=A|102=1", []),
        ("35=r|11=A|1180=1", "35=r|11=A|1180=2", [False]),
        ("35=8|11=A|17=0", "35=8|11=A|17=0", [True]),
        ("35=B|148=news", "35=B|148=news", [True]),
    ],
)
def test_a_possible_resend_is_dropped_only_when_its_identity_is_known_also_after_a_restart(fix, first, again, repeats):
    fix.receive(first + "|34=2")
    fix.restart()
    fix.log_on(sequence=3)
    fix.receive(again + "|34=4|97=Y")
    assert [entry.repeat for entry in fix.journal[1:]] == repeats


def test_the_secondary_site_starts_both_sequences_at_one_once_and_a_restart_stays_there(fix):
    fix.receive("35=8|34=2|17=E1")
    fix.cut()
    assert numbers(fix.log_on("secondary")) == ["35=A|34=1"]
    fix.receive("35=8|34=2|97=Y|17=E1", "35=8|34=3|97=Y|17=E2")
    fix.restart()
    fix.dialled.clear()
    assert numbers(fix.log_on("secondary", 4)) == ["35=A|34=2"]
    assert (fix.executions, len(fix.dialled)) == (["E1", "E2"], 1)


def test_back_at_the_primary_site_what_the_secondary_delivered_is_dropped_and_what_differs_is_flagged(fix):
    fix.cut()
    fix.log_on("secondary")
    fix.receive("35=8|34=2|97=Y|17=E1|32=5", "35=8|34=3|97=Y|17=E2|32=5")
    fix.cut()
    fix.log_on("primary", 4)
    fix.receive("35=8|34=2|43=Y|17=E1|32=5", "35=8|34=3|43=Y|17=E2|32=6", "35=8|34=5|17=E1|32=5")
    assert fix.executions == ["E1", "E2", "E2?", "E1?"]


def test_a_failed_try_at_the_secondary_site_leaves_the_primary_sites_numbers(fix):
    fix.receive("35=8|34=2|17=E1")
    fix.cut()
    fix.answer("secondary")
    fix.cut()
    assert numbers(fix.log_on("primary", 3)) == ["35=A|34=1", "35=A|34=2"]
    assert fix.core.state == "live"


def test_forcing_the_secondary_logs_out_first_and_auto_then_keeps_it(fix):
    fix.core.force("secondary")
    fix.flush()
    assert (fix.sent(), fix.core.status()["gateway"]) == (["35=5|34=2|58=Failover"], "secondary")
    fix.receive("35=5|34=2")
    fix.log_on("secondary")
    fix.core.force("auto")
    fix.wait(10)
    assert ([host for _, host in fix.dialled], fix.core.state) == (["primary", "secondary"], "live")


def test_forced_to_the_primary_site_the_ladder_never_leaves_it(rig):
    rig.core.force("primary")
    rig.wait(100)
    assert {host for _, host in rig.dialled} == {"primary", "alternate"}


def test_there_is_no_failover_to_a_site_that_is_not_configured(tmp_path):
    with pytest.raises(InputError, match="no secondary address"):
        FixRig(tmp_path, secondary=None).core.force("secondary")


@pytest.mark.parametrize(("status", "cause", "wait"), [(6, "locked", 60), (8, "expired", 60), (7, "not allowed", 3)])
def test_a_refused_logon_moves_no_sequence_number_and_names_its_cause(fix, status, cause, wait):
    fix.cut()
    fix.answer("primary")
    fix.receive(f"35=5|34=1|1409={status}")
    assert cause in fix.notices("refused")[0]
    assert numbers(fix.log_on(sequence=2)) == ["35=A|34=2", "35=A|34=2"]
    assert (fix.dialled[2][0] - fix.dialled[1][0], fix.core.state) == (wait, "live")


def test_a_logon_that_was_too_low_is_made_again_with_the_number_that_the_gateway_names(rig):
    rig.answer("primary")
    rig.receive("35=5|34=1|1409=101|58=MsgSeqNum too low, expecting 40 but received 1")
    assert numbers(rig.log_on(sequence=2)) == ["35=A|34=1", "35=A|34=40", "35=2|34=41|7=1|16=0"]


def test_a_password_about_to_expire_is_a_warning(rig):
    rig.answer("primary")
    rig.receive("35=A|34=1|1409=2")
    assert (rig.core.state, rig.notices("password")) == ("live", ["the password is about to expire"])


def test_a_new_password_is_offered_once_and_used_from_then_on_even_the_next_day(tmp_path):
    rig = FixRig(tmp_path, new_password=lambda: "fresh-word")
    assert f"554={PASSWORD}|925=fresh-word|" in rig.log_on()[0]
    rig.now_ns += 86_400 * 10**9
    rig.restart()
    assert "554=fresh-word|1137" in rig.log_on()[0]


def test_a_password_file_that_goes_missing_is_named_and_nothing_is_dialled(tmp_path):
    (tmp_path / "password").write_text("word\r\n")
    rig = FixRig(tmp_path, password=tmp_path / "password")
    (tmp_path / "password").unlink()
    rig.wait(5)
    assert rig.dialled == []
    assert "password: No such file" in rig.notices("refused")[0]
