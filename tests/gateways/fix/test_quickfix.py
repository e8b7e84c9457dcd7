"""The FIX session against QuickFIX, which shares no code with gtpd."""

import asyncio
import shutil
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import simplefix

from gtpd.gateways import FixSession, FixSettings, Unconfirmed
from tests.support.gateways import executions, take

pytestmark = pytest.mark.skipif(
    not (Path("/usr/include/quickfix/Session.h").exists() and shutil.which("g++")),
    reason="needs libquickfix-dev and g++",
)


class Acceptor:
    def __init__(self, process):
        self.process = process
        self.lines = []

    async def sees(self, start, *parts):
        """Reads on to the next line that starts so and holds these parts."""
        async with asyncio.timeout(60):
            while line := (await self.process.stdout.readline()).decode():
                self.lines.append(line)
                if line.startswith(start) and all(part in line for part in parts):
                    return line
        raise AssertionError(f"QuickFIX ended: {self.lines}")

    async def do(self, command):
        self.process.stdin.write(f"{command}\n".encode())
        await self.sees("done")


def order(order_id):
    message = simplefix.FixMessage()
    message.append_strings(["35=D", f"11={order_id}"])
    return message


async def reports(session, count):
    return [report.message.get(17).decode() for report in await take(session, count)]


async def gaps_in_each_direction(quickfix, session):
    await quickfix.sees("in", "|35=A|", "|554=word|", "|1137=9|")
    await session.logged_on()
    await quickfix.do("report 2")
    await quickfix.do("skip 5000")
    await quickfix.do("report 1")
    await quickfix.sees("out", "|35=4|", "|123=Y|")
    assert await reports(session, 3) == executions(1, 3)

    session.send(order("withheld"))
    session.send(order("allowed"))
    await quickfix.sees("in", "|11=allowed|")
    await quickfix.do("forget 2")
    session.send(order("allowed-too"))
    await quickfix.sees("out", "|35=2|")
    await quickfix.sees("in", "|11=allowed|", "|43=Y|", "|122=")
    [handed_back] = await take(session, 1)
    assert (type(handed_back), handed_back.message.get(11)) == (Unconfirmed, b"withheld")
    session.send(order("last"))
    await quickfix.sees("in", "|11=last|")


async def converse(program, store):
    now = datetime.now(UTC)
    day = [f"{now + timedelta(hours=hours):%H:%M:%S}" for hours in (-1, 1)]
    process = await asyncio.create_subprocess_exec(program, *day, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    quickfix = Acceptor(process)
    try:
        address = f"127.0.0.1:{(await quickfix.sees('port')).split()[1]}"
        settings = FixSettings(
            comp_id="ME",
            password=lambda: "word",
            primary=address,
            attempt_seconds=1,
            timezone="UTC",
            reset_time=day[0][:5],
        )
        async with FixSession(settings, store, resend=lambda message: message.get(11) != b"withheld") as session:
            await gaps_in_each_direction(quickfix, session)
            await quickfix.do("disconnect 2")
            assert await reports(session, 2) == executions(4, 5)
        await quickfix.sees("in", "|35=5|")
        await quickfix.do("report 2")
        async with FixSession(settings, store) as session:
            assert await reports(session, 2) == executions(6, 7)
        await quickfix.sees("in", "|35=5|")
    finally:
        process.kill()
        await process.wait()
    return quickfix.lines


def test_logon_a_gap_in_each_direction_a_reconnect_and_a_restart_against_quickfix(tmp_path):
    source, program = Path(__file__).with_name("quickfix_acceptor.cpp"), tmp_path / "acceptor"
    subprocess.run(["g++", "-std=c++14", "-w", source, "-o", program, "-lquickfix", "-pthread"], check=True)
    lines = asyncio.run(converse(program, tmp_path / "s.db"))
    assert [line for line in lines if "|35=3|" in line or "too low" in line] == []
    assert sum("|11=withheld|" in line for line in lines) == 1
