from importlib import import_module

import pytest

from tests.support.channel import Channel, add
from tools.fuzz.invariants import LEVEL, ORDER, Inspector
from tools.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_every_seed_gets_past_its_targets_door_and_finds_nothing(name):
    target = import_module(f"tools.fuzz.targets.{name}")
    accepted = [target.run(seed) for seed in target.seeds()]
    assert accepted and all(accepted)
    target.run(b"")


@pytest.mark.parametrize(
    ("part", "offset", "complaint"),
    [
        ("books", 0, "seqlock"),
        ("levels", LEVEL.size + 7, "out of order"),
        ("levels", LEVEL.size + 8, "size"),
        ("orders", ORDER.size + 16, "linked twice"),
        ("orders", ORDER.size * 4097, "past the orders"),
    ],
)
def test_the_invariants_notice_one_wrong_byte(part, offset, complaint):
    channel = Channel()
    channel.send(add(1, 10, 5, "S"), add(2, 11, 5, "S"))
    inspector = Inspector(channel.engine)
    assert len(inspector.check()) == 1
    channel.segment.memory[channel.segment[f"{part}_offset"] + offset] ^= 1
    with pytest.raises(AssertionError, match=complaint):
        inspector.check()
