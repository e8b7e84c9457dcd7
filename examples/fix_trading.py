"""Sends FIX orders through a failover, against the simulated exchange: python examples/fix_trading.py"""

import asyncio
import tempfile
from pathlib import Path

import simplefix

from gtpd.gateways import CaughtUp, FixSession, FixSettings, NotAccepted, Report, Unconfirmed
from gtpd.sim.gateways import FixExchange


def order(order_id: str) -> simplefix.FixMessage:
    message = simplefix.FixMessage()
    message.append_strings(["35=D", f"11={order_id}", "48=1001", "22=8", "54=1", "38=100", "40=2", "44=14.25"])
    return message


async def trade(exchange: FixExchange, store: Path) -> None:
    settings = FixSettings(
        comp_id=exchange.comp_id,
        password=lambda: exchange.password,  # Or the Path of a file.
        attempt_seconds=0.5,  # The exchange's rule is the default, 3.
        **exchange.addresses,  # Or load_addresses("etc/gateways/main.toml", "fix-trading-1").
    )
    to_send = ["first", "second"]
    async with FixSession(settings, store) as session:
        async for event in session:
            match event:
                case CaughtUp() if to_send:
                    session.send(order(to_send.pop(0)))
                case Report(message):
                    print("filled", message.get(11).decode(), "on the", event.gateway, "gateway")
                    if not to_send:
                        break
                    exchange.available = False
                    exchange.fail("primary")
                case NotAccepted(request=request):
                    print("not accepted:", request.get(11).decode(), "- sending it again")
                    exchange.available = True
                    session.send(request)
                case Unconfirmed(message):
                    print("may not have arrived:", message.get(11).decode())


with FixExchange() as simulated, tempfile.TemporaryDirectory() as folder:
    asyncio.run(trade(simulated, Path(folder, "session.db")))
