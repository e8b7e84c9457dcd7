"""The first process of `gtpd run`: it starts the others, keeps them running, and answers for them."""

import asyncio
import contextlib
import logging
import os
import signal
import time
from collections import Counter
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

from gtpd import __version__
from gtpd.actors.logs import configure_logging
from gtpd.actors.messages import Alarm
from gtpd.config import Config, load_config
from gtpd.daemon import preflight, requests
from gtpd.daemon.admin import AdminSocket
from gtpd.daemon.alarms import AlarmLog, link_alarms
from gtpd.daemon.child import Child
from gtpd.daemon.controls import Controls
from gtpd.daemon.counters import read_channel
from gtpd.daemon.family import Family
from gtpd.daemon.links import Links
from gtpd.daemon.metrics_server import MetricsServer
from gtpd.daemon.notify import Notifier
from gtpd.daemon.reloading import Reloader
from gtpd.daemon.rundir import own_run_dir
from gtpd.daemon.status import gather_status
from gtpd.errors import GtpdError

log = logging.getLogger(__name__)

TICK_SECONDS = 0.1
_TICKS_A_SUMMARY = 5


def run_daemon(path: Path) -> None:
    config = load_config(path)
    preflight.check_runnable(config)
    configure_logging("supervisor", config.daemon.log_level)
    os.umask(0o027)  # The group may read segments; it may not write them, nor connect to the children's sockets.
    with own_run_dir(config), asyncio.Runner() as runner:
        runner.run(Supervisor(path.absolute(), config).run())


class Supervisor:
    def __init__(self, path: Path, config: Config) -> None:
        self._path = path
        self._admin = AdminSocket(config.daemon, self._obey)
        self._family = Family(config)
        self._controls = Controls(self._family)
        self._reloader = Reloader(self._family)
        self._metrics = MetricsServer(self.status)
        self._links = Links(self._link_is_back)
        self._notifier = Notifier()
        self._alarm_log = AlarmLog()
        self._refused_reload: Alarm | None = None
        self._one_action = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()
        self._watching_links = False
        self._ended: asyncio.Future[None]
        self._began = time.monotonic()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        self._ended = loop.create_future()
        loop.add_signal_handler(signal.SIGTERM, self._end)
        loop.add_signal_handler(signal.SIGINT, self._end)
        loop.add_signal_handler(signal.SIGHUP, lambda: self._admin.act(requests.Reload(), "SIGHUP"))
        loop.add_signal_handler(signal.SIGCHLD, self._family.tend)
        self._spawn(self._family.listen(self._child_is_ready))
        self._spawn(self._start())
        self._spawn(self._watch())
        try:
            await self._ended
            log.info("stopping")
        finally:
            await self._stop()

    async def _start(self) -> None:
        async with self._one_action:
            await self._metrics.move_to(self._family.config.metrics)
            self._watch_links()
            await self._family.launch(self._reloader.running, self._family.config)
        self._admin.open()
        self._notifier.status(self._summary())
        self._notifier.ready()
        log.info("gtpd %s is ready; the admin socket is %s", __version__, self._family.config.daemon.admin_socket)
        for doubt in preflight.doubts(self._family.config):
            log.warning("%s", doubt)

    async def _stop(self) -> None:
        self._notifier.stopping()
        for task in self._tasks:
            task.cancel()
        await self._admin.close()
        await self._metrics.move_to(None)
        await self._family.retire(list(self._family.children))
        self._family.close()

    def _end(self, error: BaseException | None = None) -> None:
        if self._ended.done():
            return
        if error:
            self._ended.set_exception(error)
        else:
            self._ended.set_result(None)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Runs a task whose failure ends the daemon, which is better than running on without it."""

        def finished(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and task.exception():
                self._end(task.exception())

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(finished)

    async def _watch(self) -> None:
        last, ticks = time.monotonic(), 0
        while True:
            await asyncio.sleep(TICK_SECONDS)
            now, ticks = time.monotonic(), ticks + 1
            # Time in which the supervisor itself was stopped or starved does not count against a child.
            self._family.tend(min(now - last, 5 * TICK_SECONDS))
            last = now
            self._notifier.feed_watchdog()
            if ticks % _TICKS_A_SUMMARY == 0:
                self._alarm_log.update(self._alarms())
                self._notifier.status(self._summary())

    def status(self) -> dict[str, Any]:
        uptime = round(time.monotonic() - self._began, 3)
        own = {"pid": os.getpid(), "version": __version__, "uptime_seconds": uptime, "config": str(self._path)}
        return gather_status(self._family, self._controls, self._alarms()) | {"supervisor": own}

    def _alarms(self) -> list[Alarm]:
        alarms = [alarm for child in self._family for alarm in child.alarms()]
        alarms += link_alarms(self._family.config, self._links)
        return [*alarms, self._refused_reload] if self._refused_reload else alarms

    def _summary(self) -> str:
        config = self._family.config
        states = Counter(read_channel(config.daemon.segment_path(c.name))["state"] for c in config.channels)
        channels = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
        codes = ", ".join(sorted({alarm.code for alarm in self._alarms()}))
        return f"channels: {channels or 'none'}; alarms: {codes or 'none'}"

    async def _obey(self, request: requests.Request) -> dict[str, Any]:
        if isinstance(request, requests.Status):
            return self.status()
        async with self._one_action:
            if isinstance(request, requests.Failover):
                return await self._controls.failover(request)
            if isinstance(request, requests.Resync):
                return await self._controls.resync(request.channel)
            return await self._reload()

    async def _reload(self) -> dict[str, Any]:
        self._notifier.reloading()
        try:
            config = load_config(self._path)
            preflight.check_runnable(config)
            await self._metrics.move_to(config.metrics)
            changes = await self._reloader.move_to(config)
        except GtpdError as error:
            with contextlib.suppress(GtpdError):
                await self._metrics.move_to(self._family.config.metrics)
            self._refused_reload = Alarm("reload_refused", "supervisor", str(error))
            raise type(error)(f"{error} (the old configuration stays in force)") from None
        finally:
            self._notifier.ready()
        self._refused_reload = None
        self._controls.forget_impossible()
        self._watch_links()
        configure_logging("supervisor", config.daemon.log_level)
        log.info("reloaded %s: %s", self._path, changes)
        return changes

    def _child_is_ready(self, child: Child) -> None:
        async def brief() -> None:
            try:
                await self._reloader.catch_up(child)
                await self._controls.restore(child)
            except GtpdError as error:
                log.error("cannot bring %s up to date: %s", child.label, error)

        self._spawn(brief())

    def _watch_links(self) -> None:
        lines = [line for channel in self._family.config.channels for line in channel.lines.values()]
        if not self._watching_links and any(line.interface not in ("", "lo") for line in lines):
            self._watching_links = True
            self._spawn(self._links.watch())

    def _link_is_back(self, interface: str) -> None:
        async def rejoin(worker: Child, heartbeat_seconds: float) -> None:
            try:
                await worker.call("rejoin")
                log.info("%s is up; %s has rejoined", interface, worker.label)
                # A worker spares a line that it does not yet take for silent, as after a very short flap.
                await asyncio.sleep(4 * heartbeat_seconds)
                if not worker.retiring:
                    await worker.call("rejoin")
            except GtpdError as error:
                log.error("%s is up, but %s could not rejoin: %s", interface, worker.label, error)

        for channel in self._family.config.channels:
            worker = self._family.children.get(("worker", channel.name))
            if worker and any(line.interface == interface for line in channel.lines.values()):
                self._spawn(rejoin(worker, channel.heartbeat_seconds))
