"""The soak passes a sound daemon, and each of its checks can fail."""

import io
import os
import sys
from pathlib import Path

import pytest
from msgspec.structs import replace

from gtpd.client import Batch
from gtpd.shm.format import Kind
from gtpd.sim.feed import FeedSpec
from tests.support.daemon import run_command
from tests.support.readers import Writer
from tools.soak.ledger import Ledger
from tools.soak.resources import MIB, Resources, Sample
from tools.soak.tape import Tape

# Every tenth order goes out, and is recovered, a hair above the exchange's own book.
FORGING = """
import sys
from tools.soak import __main__, tape

honest = tape.Tape._lap

def forge(dialect, message):
    name, fields = dialect.decode(message)
    prices = {key: value + 1 for key, value in fields.items() if key.endswith("price")}
    return dialect.encode(name, **fields | prices) if fields.get("order_id", 1) % 10 == 0 else message

tape.Tape._lap = lambda self, *lap: [forge(self.market.dialect, message) for message in honest(self, *lap)]
sys.exit(__main__.main())
"""


def soak(tmp_path, *program, channels):
    command = [sys.executable, *program, "--seconds", 3, "--seed", 3, "--rate", 3000, "--channels", channels]
    return run_command(command, cwd=Path(__file__).parents[2], env=os.environ | {"TMPDIR": str(tmp_path)})


def test_a_short_soak_passes_and_leaves_nothing_behind(tmp_path):
    result = soak(tmp_path, "-m", "tools.soak", channels=2)
    assert (result.returncode, result.stdout.split()[-1]) == (0, "PASSED"), result.stdout + result.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_soak_whose_daemon_has_wrong_books_fails_through_both_transports(tmp_path):
    result = soak(tmp_path, "-c", FORGING, channels=1)
    assert result.returncode == 1, result.stdout + result.stderr
    (faults,) = tmp_path.glob("*/faults.log")
    for transport in ("shared memory", "ZeroMQ"):
        assert f"PROBLEM {transport} reader: london: not stale at message" in faults.read_text()


@pytest.fixture(scope="module")
def tape():
    return Tape(FeedSpec(), 500)


class Rig:
    """A real engine's events, which a test may spoil on their way to a ledger."""

    def __init__(self, folder, tape):
        self.tape, self.ledger, self.writer = tape, Ledger(tape, drains=True), Writer(folder)
        self.feed = self.writer.attach()

    def batch(self, count, day=1):
        self.writer.send(*self.tape.messages(day, self.writer.seq + 1, count))
        (batch,) = self.feed.batches(messages=True, timeout=0)
        return batch

    def problems(self, *batches):
        for batch in batches:
            self.ledger.take(batch)
        return "\n".join(self.ledger.problems)


@pytest.fixture
def rig(tmp_path, tape):
    rig = Rig(tmp_path, tape)
    assert rig.problems(rig.batch(2 * tape.length)) == ""
    return rig


def test_events_that_are_missed_are_a_problem_unless_a_notice_counts_them(rig):
    missed = rig.batch(10)
    assert rig.problems(Batch.of_notice(Kind.OVERRUN, len(missed), missed.dialect, 1), rig.batch(10)) == ""
    rig.batch(10)
    problems = rig.problems(rig.batch(10))
    assert "event" in problems and "with no notice" in problems


def test_a_message_that_is_skipped_inside_a_batch_is_a_problem(rig):
    batch = rig.batch(10)
    assert "with no notice" in rig.problems(replace(batch, records=batch.records[:64] + batch.records[128:]))


def test_a_message_with_other_bytes_is_a_problem(rig):
    assert "are not the exchange's" in rig.problems(rig.batch(10, day=2))


def test_a_trade_that_comes_again_after_a_restart_is_a_problem(rig):
    batch = rig.batch(200)
    restart, overrun = (Batch.of_notice(kind, 2, batch.dialect, 2) for kind in (Kind.RESTART, Kind.OVERRUN))
    assert "trades came twice" in rig.problems(batch, restart, overrun, batch)


def test_trades_that_never_came_are_a_problem_once_the_channel_says_that_they_are_whole(rig):
    whole = rig.feed.status()
    rig.writer.lose(200)
    rig.ledger.take(rig.batch(10))
    rig.ledger.note_status(rig.feed.status())
    assert rig.problems(rig.batch(10)) == ""
    rig.ledger.note_status(replace(whole, next_seq=rig.ledger.expected))
    assert "never came, and trades are not stale" in rig.problems(rig.batch(10))


def test_steady_growth_is_a_problem_and_a_warm_up_or_a_spike_is_not():
    resources = Resources(io.StringIO())
    for second in range(200):
        warming = min(second, 40) + 100 * (second == 190)
        resources.samples["sound", 1].append(Sample(second, warming * MIB, second * MIB, warming))
        resources.samples["leaky", 2].append(Sample(second, second * MIB / 10, 0, second // 25))
    assert [problem for life in resources.lives() for problem in life.problems()] == [
        "leaky grew by 10.0 MiB in a life of 199 s",
        "leaky grew by 4 descriptors in a life of 199 s",
    ]


@pytest.mark.parametrize(
    ("name", "allocated", "resident", "problems"),
    [("publisher", 60, 0, 0), ("publisher", 0, 9, 1), ("london", 9, 0, 1), ("london", 0, 60, 0)],
)
def test_a_step_counts_in_what_zeromqs_ends_hold_and_in_what_others_have_mapped(name, allocated, resident, problems):
    resources = Resources(io.StringIO())
    steps = [(at, (at > 120) * MIB) for at in range(200)]
    resources.samples[name, 1] = [Sample(at, allocated * step, resident * step, 0) for at, step in steps]
    assert [len(life.problems()) for life in resources.lives()] == [problems]
