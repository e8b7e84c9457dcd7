"""The daemon's process for one `[[gateway]]`: journal, then publish. It has no way to send an order."""

import asyncio
import logging
import time
from contextlib import closing
from typing import Any, Final

import zmq.asyncio

from gtpd.actors import Actor, Alarm
from gtpd.config.gateways import GatewayConfig
from gtpd.errors import GtpdError
from gtpd.gateways.driver import Session
from gtpd.gateways.errors import StoreError
from gtpd.gateways.events import Disconnected, Event, LoggedOn, Notice
from gtpd.gateways.fix.core import FixCore, store_owner
from gtpd.gateways.places import store_path
from gtpd.gateways.publisher import ReportPublisher
from gtpd.gateways.settings import FixSettings
from gtpd.gateways.store import Store

log = logging.getLogger(__name__)

SERVE_SECONDS: Final = 0.05
REPORT_SECONDS: Final = 0.25
STATE_SECONDS: Final = 1.0
PROTOCOL_ALARM_SECONDS: Final = 600
DAY_NS: Final = 86_400 * 10**9


def settings_of(table: GatewayConfig) -> FixSettings:
    return FixSettings(
        comp_id=table.comp_id,
        target_comp_id=table.target_comp_id,
        password=table.password_file,
        new_password=table.new_password_file,
        primary=table.primary,
        alternate=table.alternate,
        secondary=table.secondary,
        heartbeat_seconds=table.heartbeat_seconds,
        attempt_seconds=table.attempt_seconds,
        timezone=table.timezone,
        reset_time=table.reset_time,
    )


class GatewayActor:
    def __init__(self, actor: Actor, table: GatewayConfig, core: FixCore, publisher: ReportPublisher) -> None:
        self._actor = actor
        self._table = table
        self._core = core
        self._publisher = publisher
        self._session: Session[bytes] = Session(core, publisher.encode)
        self._protocol_fault = ("", 0.0)

    async def run(self) -> None:
        async with self._session:
            work = (self._relay(), self._obey(), self._serve_pages(), self._keep_house())
            done, chores = await asyncio.wait(map(asyncio.create_task, work), return_when=asyncio.FIRST_COMPLETED)
            for chore in chores:
                chore.cancel()
            done.pop().result()

    async def _relay(self) -> None:
        async for item in self._session:
            if isinstance(item, bytes):
                self._publisher.publish(item)
            else:
                self._note(item)

    def _note(self, event: Event) -> None:
        match event:
            case LoggedOn(gateway):
                log.info("logged on to the %s gateway", gateway)
            case Disconnected(reason):
                log.warning("%s", reason)
            case Notice(code, text):
                log.warning("%s", text)
                if code == "protocol":
                    self._protocol_fault = (text, time.monotonic() + PROTOCOL_ALARM_SECONDS)

    async def _obey(self) -> None:
        report_at = 0.0
        while True:
            if self._actor.stopping:
                self._session.stop()
            if time.monotonic() >= report_at:
                report_at = time.monotonic() + REPORT_SECONDS
                self._actor.report(self._status(), self._alarms())
            self._actor.serve({"failover": self._failover})
            await asyncio.sleep(SERVE_SECONDS)

    async def _serve_pages(self) -> None:
        socket = zmq.asyncio.Socket.from_socket(self._publisher.requests)
        while True:
            *envelope, request = await socket.recv_multipart()
            await socket.send_multipart([*envelope, self._publisher.page(request)])
            await asyncio.sleep(0)  # Neither call above yields while requests are waiting.

    async def _keep_house(self) -> None:
        while True:
            self._publisher.publish_state(self._core.state)
            if self._table.keep_days:
                try:
                    self._core.store.prune(time.time_ns() - self._table.keep_days * DAY_NS)
                except StoreError as error:
                    log.warning("%s", error)
            await asyncio.sleep(STATE_SECONDS)

    def _failover(self, use: str) -> dict[str, Any]:
        self._session.failover(use)
        self._actor.report(self._status(), self._alarms())
        return self._status()

    def _status(self) -> dict[str, Any]:
        return {"name": self._table.name, "kind": self._table.kind} | self._core.status()

    def _alarms(self) -> list[Alarm]:
        core, name = self._core, self._table.name
        alarms = [
            Alarm(f"gateway_{code}", name, text, "warning" if code == "password" else "critical")
            for code, text in core.problems.items()
        ]
        if core.state in ("live", "recovering") and core.gateway != "primary":
            alarms.append(Alarm("gateway_failover", name, f"the session is on the {core.gateway} gateway"))
        text, until = self._protocol_fault
        if time.monotonic() < until:
            alarms.append(Alarm("gateway_protocol", name, text))
        return alarms


def main() -> None:
    actor = Actor.start()
    table = next(table for table in actor.config.gateways if table.name == actor.subject)
    daemon, settings = actor.config.daemon, settings_of(table)
    try:
        with Store(store_path(daemon.state_dir, table.name), store_owner(settings)) as store:
            core = FixCore(settings, store, time)
            publisher = ReportPublisher(actor.context, daemon.run_dir, table.name, table.reports_group, store)
            with closing(publisher):
                asyncio.run(GatewayActor(actor, table, core, publisher).run())
    except GtpdError as error:
        raise type(error)(f'gateway "{table.name}": {error}') from None
    actor.context.destroy()
