"""Alarms that only the supervisor can see, and the log of all alarms' comings and goings."""

import logging

from gtpd.actors.messages import Alarm
from gtpd.config import Config
from gtpd.daemon.links import Links

log = logging.getLogger(__name__)


def link_alarms(config: Config, links: Links) -> list[Alarm]:
    interfaces = {line.interface for channel in config.channels for line in channel.lines.values()} - {""}
    return [
        Alarm("link_down", name, f"{name} is down, absent or without carrier; its lines are rejoined when it returns")
        for name in sorted(interfaces)
        if links.is_down(name)
    ]


class AlarmLog:
    def __init__(self) -> None:
        self._standing: set[tuple[str, str]] = set()

    def update(self, alarms: list[Alarm]) -> None:
        for alarm in alarms:
            if (alarm.code, alarm.subject) not in self._standing:
                # Two calls, because each line of code has its own rate limit and warnings must not crowd the rest out.
                if alarm.severity == "critical":
                    log.error("alarm %s (%s): %s", alarm.code, alarm.subject, alarm.message)
                else:
                    log.warning("alarm %s (%s): %s", alarm.code, alarm.subject, alarm.message)
        standing = {(alarm.code, alarm.subject) for alarm in alarms}
        for code, subject in sorted(self._standing - standing):
            log.info("alarm %s (%s) has cleared", code, subject)
        self._standing = standing
