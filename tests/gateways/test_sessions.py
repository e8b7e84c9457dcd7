"""The asyncio sessions against the simulated exchanges, on real sockets."""

import asyncio
import itertools
import random
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import simplefix

from gtpd.gateways import CaughtUp, Disconnected, FixSession, NativeSession, Notice, NotLoggedOn, Report, Unconfirmed
from gtpd.sim.gateways import FixExchange
from tests.support.gateways import cap_store, executions, settings_for, take

EXAMPLES = Path(__file__).parents[2] / "examples"


def order(order_id, text="-"):
    message = simplefix.FixMessage()
    message.append_strings(["35=D", f"11={order_id}", f"58={text}"])
    return message


def ids(reports):
    return [report.message.get(17).decode() + "?" * report.repeat for report in reports]


async def down_the_ladder(session, exchange, steps):
    """At each step 100 reports are read, 50 are in flight when the gateway dies, and 50 are made in the outage."""
    exchange.fail(*steps[1:])
    reports = []
    async with session:
        for step, successor in itertools.pairwise(steps):
            exchange.publish(100)
            reports += await take(session, len(exchange.reports) - len(reports))
            exchange.publish(50)
            exchange.fail(step)
            exchange.publish(50)
            exchange.restore(successor)
        reports += await take(session, len(exchange.reports) - len(reports))
        exchange.publish()  # Anything stray would come before this one.
        return reports + await take(session, 1)


@pytest.mark.parametrize("kind", ["drop-copy", "post-trade"])
def test_each_fix_report_comes_once_and_in_order_through_primary_alternate_and_secondary(tmp_path, kind):
    steps = ["primary", "alternate", "secondary"]
    with FixExchange(kind=kind) as exchange:
        session = FixSession(settings_for(exchange), tmp_path / "s.db")
        reports = asyncio.run(down_the_ladder(session, exchange, steps))
    assert ids(reports) == executions(1, 401)
    assert list(dict.fromkeys(report.gateway for report in reports)) == steps
    assert session.status()["duplicates"] >= 300


def test_each_native_report_comes_once_through_both_gateways(tmp_path, native_exchange):
    native_exchange.message_limit = 7
    session = NativeSession(settings_for(native_exchange), tmp_path / "s.db")
    reports = asyncio.run(down_the_ladder(session, native_exchange, ["primary", "secondary"]))
    assert sorted(report.message.data for report in reports) == sorted(sent.data for sent in native_exchange.reports)
    assert sum(report.recovered and report.gateway == "secondary" for report in reports) >= 50


def test_a_script_fails_the_gateway_that_the_member_is_on(tmp_path, fix_exchange):
    async def run():
        async with FixSession(settings_for(fix_exchange), tmp_path / "s.db") as session:
            threading.Thread(target=fix_exchange.play, args=(60, {30: "primary"}), daemon=True).start()
            return await take(session, 60)

    fix_exchange.fail("secondary")
    reports = asyncio.run(run())
    assert (ids(reports), reports[-1].gateway) == (executions(1, 60), "alternate")


@pytest.mark.parametrize("protocol", ["fix", "native"])
def test_random_cuts_junk_and_forced_moves_lose_and_repeat_nothing(tmp_path, request, protocol):
    exchange = request.getfixturevalue(f"{protocol}_exchange")
    make = FixSession if protocol == "fix" else NativeSession
    rng = random.Random(11)

    async def run():
        reports = []
        async with make(settings_for(exchange), tmp_path / "s.db") as session:
            for fault in rng.sample(["cut", "junk", "secondary", "primary", "auto", "cut"], 6):
                exchange.publish(rng.randint(20, 60))
                reports += await take(session, len(exchange.reports) - len(reports) - 10)
                if fault == "cut":
                    exchange.disconnect()
                elif fault == "junk":
                    exchange.inject(b"\xff" + rng.randbytes(40))
                else:
                    session.failover(fault)
            exchange.publish()
            return reports + await take(session, len(exchange.reports) - len(reports))

    reports = asyncio.run(run())
    if protocol == "fix":
        assert ids(reports) == executions(1, len(exchange.reports))
    else:
        assert sorted(report.message.data for report in reports) == sorted(sent.data for sent in exchange.reports)


def test_a_refused_port_and_a_silent_gateway_are_both_passed_over(tmp_path, fix_exchange):
    async def run(closed_port):
        settings = settings_for(fix_exchange, primary=f"127.0.0.1:{closed_port}")
        async with FixSession(settings, tmp_path / "s.db") as session:
            failures = await take(session, 6, Disconnected)
            await session.logged_on()
            return [failure.reason.rpartition(": ")[2] for failure in failures], session.status()["gateway"]

    fix_exchange.fail("alternate", silent=True)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        reasons, gateway = asyncio.run(run(closed.getsockname()[1]))
    assert ("connection refused" in reasons[:3], reasons[3:], gateway) == (True, ["no answer in time"] * 3, "secondary")


@pytest.mark.parametrize("allowed", [False, True])
def test_an_order_lost_on_the_way_goes_again_only_if_the_caller_says_so(tmp_path, fix_exchange, allowed):
    async def run():
        settings = settings_for(fix_exchange, attempt_seconds=30)
        async with FixSession(settings, tmp_path / "s.db", resend=(lambda _: True) if allowed else None) as session:
            await take(session, 1, CaughtUp)
            fix_exchange.deaf = 1
            session.send(order("lost"))
            session.send(order("next"))
            return [(type(item), item.message.get(11)) for item in await take(session, 2)]

    kind = Report if allowed else Unconfirmed
    assert asyncio.run(run()) == [(kind, b"lost"), (kind, b"next")]
    assert len(fix_exchange.orders) == 2 * allowed


def test_the_report_in_hand_when_the_caller_fails_comes_again_flagged(tmp_path, fix_exchange):
    async def run(count, fail):
        async with FixSession(settings_for(fix_exchange), tmp_path / "s.db") as session:
            reports = await take(session, count)
            if fail:
                raise ZeroDivisionError
            return ids(reports)

    fix_exchange.publish(3)
    with pytest.raises(ZeroDivisionError):
        asyncio.run(run(3, fail=True))
    fix_exchange.publish(1)
    assert asyncio.run(run(2, fail=False)) == ["E3?", "E4"]
    fix_exchange.publish(1)
    assert asyncio.run(run(1, fail=False)) == ["E5"]


def test_an_order_that_cannot_be_stored_is_not_sent(tmp_path, fix_exchange):
    async def run():
        async with FixSession(settings_for(fix_exchange), tmp_path / "s.db") as session:
            await session.logged_on()
            cap_store(session.core.store)
            with pytest.raises(NotLoggedOn, match=r"not sent: .* disk is full"):
                session.send(order("a", "x" * 20_000))
            return await take(session, 1, Notice)

    assert (asyncio.run(run())[0].code, fix_exchange.orders) == ("store", [])


def test_an_exception_in_the_resend_policy_reaches_the_caller(tmp_path, fix_exchange):
    async def run():
        settings = settings_for(fix_exchange, attempt_seconds=30)
        async with FixSession(settings, tmp_path / "s.db", resend=lambda _: 1 / 0) as session:
            await session.logged_on()
            fix_exchange.deaf = 1
            session.send(order("a"))
            session.send(order("b"))
            await take(session, 1)

    with pytest.raises(ZeroDivisionError):
        asyncio.run(run())


@pytest.mark.parametrize(
    ("example", "ending"),
    [
        ("fix_trading.py", "not accepted: second - sending it again\nfilled second on the alternate gateway\n"),
        ("native_trading.py", "from the secondary: b'a fill during the outage'\n"),
    ],
    ids=["fix", "native"],
)
def test_the_examples_trade_through_a_failover(example, ending):
    result = subprocess.run([sys.executable, EXAMPLES / example], capture_output=True, text=True, timeout=90)
    assert (result.stderr, result.returncode) == ("", 0)
    assert result.stdout.endswith(ending)
