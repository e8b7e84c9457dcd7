import pytest

from gtpd.recovery.ladder import PRIMARY, SECOND_NS, SECONDARY, Ladder


def fail(ladder, times):
    """Fails each attempt as soon as it is due; returns (second, gateway) of each."""
    trace = []
    for _ in range(times):
        trace.append((ladder.due_ns // SECOND_NS, ladder.begin(ladder.due_ns)))
        ladder.failed()
    return trace


def test_three_attempts_on_each_gateway_start_three_seconds_apart_and_then_slowly():
    ladder = Ladder()
    assert fail(ladder, 5) == [(0, PRIMARY), (3, PRIMARY), (6, PRIMARY), (9, SECONDARY), (12, SECONDARY)]
    assert not ladder.exhausted
    assert fail(ladder, 1) == [(15, SECONDARY)]
    assert ladder.exhausted
    assert fail(ladder, 3) == [(30, PRIMARY), (45, SECONDARY), (60, PRIMARY)]


def test_the_gateway_that_answers_stays_current_and_is_tried_first_next_time():
    ladder = Ladder()
    fail(ladder, 3)
    ladder.begin(ladder.due_ns)
    ladder.succeeded()
    assert (ladder.current, ladder.due_ns) == (SECONDARY, 0)
    assert [gateway for _, gateway in fail(ladder, 4)] == [SECONDARY] * 3 + [PRIMARY]


def test_an_answer_ends_the_alarm():
    ladder = Ladder()
    fail(ladder, 7)
    assert ladder.begin(ladder.due_ns) == SECONDARY
    ladder.succeeded()
    assert (ladder.exhausted, ladder.current) == (False, SECONDARY)


def test_a_forced_gateway_is_the_only_one_tried_and_auto_keeps_it():
    ladder = Ladder()
    ladder.force(SECONDARY)
    assert fail(ladder, 4) == [(0, SECONDARY), (3, SECONDARY), (6, SECONDARY), (9, SECONDARY)]
    assert ladder.exhausted
    ladder.force(None)
    assert (ladder.exhausted, ladder.target, ladder.due_ns) == (False, SECONDARY, 0)


def test_an_attempt_under_way_does_not_undo_a_forced_gateway():
    ladder = Ladder()
    ladder.begin(0)
    ladder.force(SECONDARY)
    ladder.succeeded()
    assert ladder.current == SECONDARY


def test_a_single_gateway_is_exhausted_after_three_attempts_and_has_no_secondary():
    ladder = Ladder(gateways=1)
    assert {gateway for _, gateway in fail(ladder, 3)} == {PRIMARY}
    assert ladder.exhausted
    with pytest.raises(ValueError, match="no gateway 1"):
        ladder.force(SECONDARY)


def test_a_single_gateway_is_tried_slowly_only_after_six_failures():
    assert [second for second, _ in fail(Ladder(gateways=1), 8)] == [0, 3, 6, 9, 12, 15, 30, 45]


def test_a_longer_ladder_starts_where_it_is_told_and_can_be_kept_to_one_site():
    ladder = Ladder(gateways=3, current=1)
    assert [gateway for _, gateway in fail(ladder, 9)] == [1, 1, 1, 2, 2, 2, 0, 0, 0]
    ladder.force([0, 1])
    assert [gateway for _, gateway in fail(ladder, 8)] == [1, 1, 1, 0, 0, 0, 1, 0]
