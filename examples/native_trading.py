"""Recovers what a Native failover lost, against the simulated exchange: python examples/native_trading.py"""

import asyncio
import tempfile
from pathlib import Path

from gtpd.gateways import Frame, NativeSession, NativeSettings, Report
from gtpd.sim.gateways import NativeExchange


async def trade(exchange: NativeExchange, store: Path) -> None:
    settings = NativeSettings(
        comp_id=exchange.comp_id,
        password=lambda: exchange.password,  # Or the Path of a file.
        partitions=(1, 2, 3),
        attempt_seconds=0.5,  # The exchange's rule is the default, 3.
        **exchange.addresses,  # Or load_addresses("etc/gateways/main.toml", "native-1").
    )
    async with NativeSession(settings, store) as session:
        await session.logged_on()
        session.send(Frame.of("D", b"an order"))  # The body is yours to lay out, from the exchange's specification.
        async for event in session:
            if isinstance(event, Report):
                partition, sequence = event.message.stamp
                print(f"partition {partition}, sequence {sequence}, from the {event.gateway}: {event.message.body[5:]}")
                if event.gateway == "secondary":
                    break
                exchange.fail("primary")
                exchange.publish(body=b"a fill during the outage")


with NativeExchange() as simulated, tempfile.TemporaryDirectory() as folder:
    asyncio.run(trade(simulated, Path(folder, "session.db")))
