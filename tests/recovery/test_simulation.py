"""Random fault schedules against the real engine, healer, scheduler and sessions, on a fake clock.

GTPD_SCHEDULES sets how many are run, and GTPD_FIRST_SEED where they start. A failure prints its seed and its story.
"""

import logging
import os
from collections import Counter

import pytest

from gtpd.channel import healer, transfer
from gtpd.engine.repair import Repair
from gtpd.recovery import scheduler
from gtpd.shm.format import Fault
from gtpd.sim.feed import SERVICE_LINES
from tests.support.fault_schedule import MENU, Schedule

FIRST_SEED = int(os.environ.get("GTPD_FIRST_SEED", 0))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("GTPD_SCHEDULES", 1005)))
BATCHES = [SEEDS[start : start + 201] for start in range(0, len(SEEDS), 201)]


@pytest.fixture(autouse=True)
def quiet():
    logging.disable(logging.WARNING)
    yield
    logging.disable(logging.NOTSET)


@pytest.mark.parametrize("seeds", BATCHES, ids=lambda seeds: f"{seeds[0]}-{seeds[-1]}")
def test_a_book_is_right_or_says_it_is_stale_and_every_channel_heals(seeds):
    faults, served, lines, books = Counter(), Counter(), set(), 0
    for seed in seeds:
        schedule = Schedule(seed).run()
        faults += schedule.faults
        served.update((entry.kind, entry.gateway) for entry in schedule.exchange.ledger.served)
        lines |= {(channel.spec.dialect, channel.spec.service) for channel in schedule.exchange.channels.values()}
        books += sum(worker.witness.books_checked for worker in schedule.site.workers.values())
    if len(seeds) > 200:  # Enough that a run which exercised nothing would show.
        assert lines == set(SERVICE_LINES)
        assert {fault.__name__ for fault, weight in MENU.items() if weight > 1} | {"resets"} <= faults.keys()
        assert all(served[kind, gateway] for kind in ("replay", "books") for gateway in ("primary", "secondary"))
        assert books > 2 * len(seeds)


def test_a_seed_always_gives_the_same_run():
    first, second = (Schedule(7).run() for _ in range(2))
    assert (first.story, first.exchange.ledger.served) == (second.story, second.exchange.ledger.served)
    assert first.exchange.ledger.served


def forget_that_a_gap_spoils_the_books(monkeypatch):
    give_up = healer.Healer._give_up
    monkeypatch.setattr(
        healer.Healer, "_give_up", lambda self, *gap: (give_up(self, *gap), self._repair.forgive(Fault.GAP))
    )


def forget_which_trades_were_delivered(monkeypatch):
    monkeypatch.setattr(healer, "Repair", lambda engine, _: Repair(engine, False))


def skip_the_pause(monkeypatch):
    monkeypatch.setattr(scheduler, "PAUSE_NS", 50_000_000)


def never_ask_a_new_actor_again(monkeypatch):
    monkeypatch.setattr(transfer, "SECOND_NS", 10**15)


@pytest.mark.parametrize(
    ("sabotage", "complaint"),
    [
        (forget_that_a_gap_spoils_the_books, "live at .*, but"),
        (forget_which_trades_were_delivered, "delivered twice"),
        (skip_the_pause, "after a disconnect"),
        (never_ask_a_new_actor_again, "never healed"),
    ],
)
def test_the_simulation_catches_a_sabotaged_handler(sabotage, complaint, monkeypatch):
    sabotage(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(300):
            Schedule(seed).run()
