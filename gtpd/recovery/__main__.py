"""The recovery actor's process."""

import time

from gtpd.actors import Actor, run
from gtpd.config import Config
from gtpd.recovery.ladder import SECOND_NS
from gtpd.recovery.quota import FILE_NAME, Quotas
from gtpd.recovery.service import Service

REPORT_NS = SECOND_NS // 2


class Process:
    def __init__(self, actor: Actor) -> None:
        self._actor = actor
        daemon = actor.config.daemon
        self._quotas = Quotas(daemon.state_dir / FILE_NAME)
        self._service = Service(actor.context, daemon.endpoint("recovery"), actor.config.channels, self._quotas)
        self._scheduler = self._service.scheduler
        self._reported_ns = self._reported_logins = 0

    def run(self) -> None:
        self._report()
        while not self._actor.stopping:
            self._service.wait(self._actor.socket)
            self._actor.serve({"gateway": self._gateway, "configure": self._configure})
            self._service.work()
            if time.monotonic_ns() - self._reported_ns > REPORT_NS or self._scheduler.logins != self._reported_logins:
                self._quotas.retry_saving()
                self._report()
        self._service.close()

    def _gateway(self, channel: str, use: str) -> None:
        self._scheduler.force(channel, use, time.monotonic_ns())
        self._report()  # Ahead of the reply, so that `status` already shows it when the command returns.

    def _configure(self, config: Config) -> None:
        self._scheduler.configure(config.channels, time.monotonic_ns())
        self._report()

    def _report(self) -> None:
        self._reported_ns, self._reported_logins = time.monotonic_ns(), self._scheduler.logins
        self._actor.report(self._scheduler.status(), self._scheduler.alarms(self._reported_ns))


if __name__ == "__main__":
    run(lambda: Process(Actor.start()).run())
