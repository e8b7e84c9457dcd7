import pytest

from gtpd.errors import GtpdError
from gtpd.recovery.messages import Cancel, Request
from tests.support.scripted_gateway import MITCH, RECOVERY, REPLAY, Script, admin, channel, events, replay

SERVED = ["Started", "Data", "Finished"]


def times(script):
    return [millisecond for millisecond, _, _ in script.attempts]


def addresses(script):
    return [address for _, _, address in script.attempts]


def gateway(script):
    return script.scheduler.status()["channels"]["a"]["gateway"]


def test_a_new_actor_pauses_in_case_the_last_one_has_only_just_hung_up():
    script = Script()
    script.ask(replay())
    script.wait(200)
    assert times(script) == [110]


def test_one_comp_id_has_one_session_and_pauses_from_the_real_disconnect():
    script = Script(channel("a"), channel("b"))
    script.ask(replay("a"), Request("b", 1, "books"))
    _, fields = script.login()
    script.say(admin("replay_response", status="A", **fields), events(10, 3))
    script.wait(150)
    script.hang_up()
    script.wait(500)
    assert script.attempts == [(110, "a", REPLAY[0]), (370, "b", RECOVERY[0])]


def test_channels_with_their_own_comp_ids_are_served_at_once():
    script = Script(channel("a"), channel("b", comp_id="OTHER"))
    script.ask(replay("a"), replay("b"))
    script.wait(110)
    assert sorted(script.scheduler.sessions.values()) == ["a", "b"]


def test_a_mitch_comp_id_has_one_session_of_each_service(tmp_path):
    (tmp_path / "password").write_text("x")
    keys = {"dialect": MITCH.name, "password_file": tmp_path / "password", "segments": ("MB1",)}
    script = Script(channel("a", **keys), channel("b", **keys))
    for name in "ab":
        script.ask(replay(name), Request(name, 2, "books", segment="MB1"))
    script.wait(1000)
    assert sorted(addresses(script)) == [REPLAY[0], RECOVERY[0]]


def test_replays_go_before_books_and_books_before_the_rest():
    script = Script(*map(channel, "abc"))
    script.ask(Request("a", 1, "trades"), Request("b", 1, "books"), replay("c"))
    assert [script.serve()[0] for _ in range(3)] == ["c", "b", "a"]


def test_channels_that_always_have_a_gap_take_turns_and_do_not_starve_a_snapshot():
    script = Script(*map(channel, "abc"))
    script.ask(Request("c", 1, "books"), replay("a"), replay("b"))
    order = ""
    for id in range(2, 12):
        order += script.serve()[0]
        script.ask(replay(order[-1], id))
    assert order == "ababababcc"


def test_a_request_takes_its_newest_range_until_it_is_asked_and_again_on_a_retry():
    script = Script()
    script.ask(replay(count=3))
    script.accept()
    script.ask(replay(count=8))
    script.say(admin("login_response", status="A"))
    assert script.heard()[1]["count"] == 8
    script.ask(replay(count=20))
    script.hang_up()
    assert script.login()[1]["count"] == 20


def test_a_served_id_is_ignored_until_the_worker_is_forgotten_and_a_failure_is_repeated():
    script = Script()
    script.ask(replay())
    script.serve()
    script.ask(replay())
    script.wait(1000)
    assert (script.trace(), len(script.attempts)) == (SERVED, 1)
    script.scheduler.forget("a", script.now_ns)
    script.ask(replay())
    script.login()
    script.say(admin("replay_response", status="O"))
    script.ask(replay())
    assert script.trace() == ["out_of_range"] * 2


def test_a_request_withdrawn_before_its_login_is_not_asked():
    script = Script()
    script.ask(replay())
    script.accept()
    script.ask(Cancel("a", 1))
    script.say(admin("login_response", status="A"))
    assert script.heard() is None
    assert script.session.outcome is not None


def test_silent_gateways_are_tried_by_the_ladder_and_then_slowly_under_an_alarm():
    script = Script()
    script.ask(replay())
    script.wait(18_000)
    assert (script.trace(), script.alarms()) == ([], [])
    script.wait(30_000)
    assert times(script) == [110, 3220, 6330, 9440, 12550, 15660, 30660, 45660]
    assert addresses(script) == [REPLAY[0]] * 3 + [REPLAY[1]] * 3 + list(REPLAY)
    assert (script.trace(), script.alarms()) == (["Delayed"], ["gateways_down"])
    script.hang_up()
    script.serve()
    assert (script.trace(), script.alarms()) == (SERVED, [])


def test_a_worker_that_keeps_replacing_its_request_still_climbs_the_ladder():
    script = Script()
    for id in range(10):
        script.ask(Cancel("a", id - 1), replay(id=id))
        script.wait(1000)
    assert addresses(script) == [REPLAY[0]] * 3 + [REPLAY[1]]


@pytest.mark.parametrize("status", "abcdef?")
def test_a_refused_login_is_one_attempt_and_the_gateway_that_answers_is_kept(status):
    script = Script()
    script.ask(Request("a", 1, "books"))
    for _ in range(3):
        script.accept()
        script.say(admin("login_response", status=status))
    assert script.alarms() == (["quota_exhausted"] if status == "b" else [])
    script.serve()
    script.ask(Request("a", 2, "books"))
    script.serve()
    assert times(script)[:4] == [110, 3110, 6110, 9110]
    assert addresses(script) == [RECOVERY[0]] * 3 + [RECOVERY[1]] * 2
    assert (gateway(script), script.alarms()) == ("secondary", [])


@pytest.mark.parametrize(
    ("kind", "status", "trace", "alarms"),
    [
        ("replay", "O", ["out_of_range"], []),
        ("replay", "D", ["quota"], ["quota_exhausted"]),
        ("replay", "U", ["refused"], []),
        ("replay", "e", ["refused"], []),
        ("replay", "?", ["refused"], []),
        ("replay", "I", ["refused"], ["request_refused"]),
        ("replay", "d", ["refused"], ["request_refused"]),
        ("replay", "c", [], []),
        ("books", "O", ["out_of_range"], []),
        ("books", "a", ["refused"], ["request_refused"]),
        ("books", "b", ["quota"], ["quota_exhausted"]),
        ("books", "c", [], []),
        ("books", "d", ["refused"], ["request_refused"]),
        ("books", "e", [], []),
        ("books", "U", [], []),
    ],
)
def test_each_refusal_has_its_reaction_and_a_served_request_ends_its_alarm(kind, status, trace, alarms):
    script = Script()
    script.ask(Request("a", 1, kind, 10, 3))
    script.login()
    script.say(admin("replay_response" if kind == "replay" else "recovery_response", status=status))
    assert (script.trace(), script.alarms()) == (trace, alarms)
    if trace:
        script.wait(5000)
        script.ask(Request("a", 2, kind, 10, 3))
    script.serve()
    assert (script.trace()[-1], script.alarms()) == ("Finished", [])


def test_a_replay_that_no_snapshot_can_replace_waits_for_an_unavailable_service():
    script = Script(channel(recovery=()))
    script.ask(replay())
    script.login()
    script.say(admin("replay_response", status="U"))
    script.serve()
    assert script.trace() == SERVED


def test_a_replay_whose_logins_are_used_up_gives_way_to_a_snapshot():
    script = Script()
    script.ask(replay())
    script.accept()
    script.say(admin("login_response", status="b"))
    assert script.trace() == ["quota"]


def test_a_transfer_that_is_always_cut_is_retried_at_once_then_by_the_ladder_and_then_given_up():
    script = Script()
    script.ask(Request("a", 1, "books"))
    for _ in range(7):
        script.login()
        script.say(admin("recovery_response", status="A", count=5), events(0, 1))
        script.hang_up()
    assert times(script) == [110, 220, 3220, 6220, 9220, 12220, 15220]
    assert addresses(script) == [RECOVERY[0]] * 4 + [RECOVERY[1]] * 3
    assert script.trace() == ["Started", "Data"] * 7 + ["Delayed", "refused"]


@pytest.mark.parametrize("trouble", ["status e", "hang-up"])
def test_a_gateway_that_cannot_serve_the_directory_is_still_asked_for_books_at_once(trouble):
    script = Script()
    for id in range(1, 8):
        script.ask(Request("a", id, "directory"))
        for _ in range(2 if trouble == "hang-up" else 1):
            script.login()
            if trouble == "status e":
                script.say(admin("recovery_response", status="e"))
            script.hang_up()
    script.ask(Request("a", 8, "books"))
    script.serve()
    assert script.trace()[:7] == ["refused"] * 7
    assert times(script) == [110 * turn for turn in range(1, len(script.attempts) + 1)]
    assert (set(addresses(script)), script.alarms()) == ({RECOVERY[0]}, ["request_refused"])


def test_the_breaks_of_one_gap_are_not_held_against_the_next():
    script = Script()
    for id in range(300):
        script.ask(replay(id=id))
        script.login()
        script.hang_up()
        script.serve()
    assert script.trace() == SERVED * 300
    assert times(script)[-1] == 600 * 110


def test_a_forced_gateway_takes_over_the_transfer_under_way_and_auto_keeps_it():
    script = Script()
    script.ask(replay())
    script.login()
    script.scheduler.force("a", "secondary", script.now_ns)
    assert gateway(script) == "secondary"
    script.serve()
    script.scheduler.force("a", "auto", script.now_ns)
    script.ask(Request("a", 2, "books"))
    script.serve()
    assert addresses(script) == [*REPLAY, RECOVERY[1]]


def test_a_gateway_that_does_not_exist_cannot_be_forced():
    script = Script(channel(recovery=RECOVERY[:1]))
    with pytest.raises(GtpdError, match="no secondary recovery gateway"):
        script.scheduler.force("a", "secondary", 0)
    with pytest.raises(GtpdError, match="unknown"):
        script.scheduler.force("z", "primary", 0)
    assert gateway(script) == "primary"


@pytest.mark.parametrize("request_", [replay(count=0), replay(first=2**32), replay(first=-1), Request("a", 1, "books")])
def test_a_request_that_cannot_be_asked_fails_without_a_session(request_):
    script = Script(channel(recovery=()))
    script.ask(request_)
    script.wait(1000)
    assert (script.trace(), script.attempts) == (["refused"], [])


def test_the_quota_warns_early_stops_at_its_limit_and_a_reload_can_raise_it():
    script = Script(channel("a", daily_requests=5), channel("b"))
    seen = []
    for id in range(5):
        script.ask(replay("ab"[id % 2], id))
        script.serve()
        seen.append(script.alarms())
    assert seen == [[], [], [], ["quota_low"], ["quota_exhausted"]]
    script.trace()
    script.ask(replay("b", 9), Request("b", 10, "books"))
    assert script.serve() == ("b", "recovery_request")
    assert script.trace() == ["quota", "Started", "Finished"]
    quota = script.scheduler.status()["channels"]["b"]["quota"]
    assert quota["replay"] == {"logins": 5, "login_limit": 3000, "requests": 5, "request_limit": 5}
    script.scheduler.configure([channel("a"), channel("b")], script.now_ns)
    assert script.alarms() == []


def test_an_exchange_that_says_the_quota_is_gone_is_asked_ever_more_rarely():
    script = Script()
    for id in range(80):
        script.ask(replay(id=id))
        script.wait(200)
        if script.scheduler.sessions:
            script.login()
            script.say(admin("replay_response", status="D"))
        script.wait(800)
    assert [millisecond // 1000 for millisecond in times(script)] == [0, 6, 17, 38, 79]
    assert script.trace() == ["quota"] * 80


def test_a_reload_leaves_an_unchanged_channel_alone_and_keeps_a_changed_one_forced():
    script = Script(channel("a"), channel("b"))
    script.scheduler.force("b", "secondary", 0)
    script.ask(replay("a"))
    _, fields = script.login()
    script.scheduler.configure([channel("a"), channel("b", replay=("127.0.0.3:1", "127.0.0.4:1"))], script.now_ns)
    script.say(admin("replay_response", status="A", **fields), events(10, 3))
    assert script.trace() == SERVED
    script.ask(replay("b"))
    script.serve()
    assert addresses(script)[-1] == "127.0.0.4:1"
