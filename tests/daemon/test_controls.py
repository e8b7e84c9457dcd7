import os
import signal

import pytest

from gtpd.errors import GtpdError, InputError
from tests.support.daemon import assert_one_sentence
from tests.support.waiting import wait_for


def site(daemon, name="mta"):
    channel = daemon.channel(name)
    return "".join(line for line in "ab" if channel["lines"][line]["in_use"]), channel["gateway"]


def fail_over(daemon, channel, to, **options):
    # On a starved machine, a line with so quick a heartbeat can look silent for a moment.
    return daemon.ask("failover", channel=channel, to=to, force=True, **options)


def test_failover_is_in_effect_when_it_returns_and_auto_keeps_the_gateway(daemon):
    result = daemon.ctl("failover", "mta", "--to", "secondary", "--force")
    assert result.stdout == "mta: line B only, secondary gateway only\n"
    assert site(daemon) == ("b", "secondary")
    assert site(daemon, "etf")[0] == "ab"
    fail_over(daemon, "mta", "auto")
    assert site(daemon) == ("ab", "secondary")
    fail_over(daemon, "all", "primary")
    assert site(daemon) == site(daemon, "etf") == ("a", "primary")


def test_only_moves_the_line_or_the_gateway(daemon):
    fail_over(daemon, "mta", "primary")
    fail_over(daemon, "mta", "secondary", only="line")
    assert site(daemon) == ("b", "primary")
    fail_over(daemon, "mta", "primary", only="line")
    fail_over(daemon, "mta", "secondary", only="gateway")
    assert site(daemon) == ("a", "secondary")
    fail_over(daemon, "mta", "primary")


def test_one_silent_line_stops_all_from_moving_unless_forced(daemon, sim):
    with sim.paused() as exchange:
        exchange.channels["etf"].b.up = False
    try:
        wait_for(lambda: daemon.channel("etf")["lines"]["b"]["silent"], "line B to be silent")
        with pytest.raises(GtpdError, match="line B is silent; add --force"):
            daemon.ask("failover", channel="all", to="secondary")
        assert site(daemon)[0] == site(daemon, "etf")[0] == "ab"
        fail_over(daemon, "etf", "secondary", only="line")
        daemon.wait_state("etf", "down")
    finally:
        with sim.paused() as exchange:
            exchange.channels["etf"].b.up = True


def test_a_forced_site_outlives_the_worker_and_the_recovery_actor(daemon, sim):
    with sim.paused() as exchange:
        exchange.ledger.primary_failed = True
    sim.publish(100, "mta")  # So that the new worker needs a snapshot, whatever other tests have sent.
    fail_over(daemon, "mta", "secondary")
    old = {name: daemon.pid_of(name) for name in ("mta", "recovery")}
    for pid in old.values():
        os.kill(pid, signal.SIGKILL)
    wait_for(lambda: all(daemon.pid_of(name) not in (None, pid) for name, pid in old.items()), "the replacements")
    daemon.wait_state("mta", "live")
    wait_for(lambda: site(daemon) == ("b", "secondary"), lambda: f"the forced site, not {site(daemon)}")
    sim.wait_for_books(lambda: daemon.read_books("mta"), "mta")
    with sim.paused() as exchange:
        assert [served.gateway for served in exchange.ledger.served if served.channel == "mta"][-1] == "secondary"
    fail_over(daemon, "mta", "primary")


def test_resync_takes_a_new_snapshot(daemon, sim):
    sim.publish(100, "etf")
    before = daemon.channel("etf")["snapshots"]
    assert daemon.ctl("resync", "etf").stdout == "etf: resynchronising\n"
    wait_for(lambda: daemon.channel("etf")["snapshots"] > before, "the snapshot")
    sim.wait_for_books(lambda: daemon.read_books("etf"), "etf")


def test_an_unknown_channel_is_bad_input_and_gets_a_suggestion(daemon):
    assert_one_sentence(daemon.ctl("failover", "mtaa", "--to", "auto"), 2, 'did you mean "mta"?')
    with pytest.raises(InputError, match='did you mean "etf"'):
        daemon.ask("resync", channel="ETF")
