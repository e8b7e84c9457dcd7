"""The reply to `status`: the segments' counters joined to what the children report."""

import contextlib
import time
from typing import Any

import msgspec
import psutil

from gtpd.actors.messages import Alarm
from gtpd.config import ChannelConfig
from gtpd.daemon.child import Child
from gtpd.daemon.controls import Controls
from gtpd.daemon.counters import read_channel
from gtpd.daemon.family import Family


def gather_status(family: Family, controls: Controls, alarms: list[Alarm]) -> dict[str, Any]:
    def reported(role: str) -> dict[str, Any] | None:
        child = family.children.get((role, ""))
        return child.report.status if child else None

    recovery = (reported("recovery") or {}).get("channels", {})
    return {
        "channels": [
            _channel(family, channel, recovery.get(channel.name, {})) | {"forced": controls.forced(channel.name)}
            for channel in family.config.channels
        ],
        "time": str(time.time_ns()),
        "gateways": [_gateway(child) for child in family if child.role == "gateway"],
        "publisher": reported("publisher"),
        "refdata": reported("refdata"),
        "processes": [_process(child) for child in family],
        "alarms": msgspec.to_builtins(sorted(alarms, key=lambda alarm: (alarm.severity, alarm.subject, alarm.code))),
    }


def _channel(family: Family, config: ChannelConfig, recovery: dict[str, Any]) -> dict[str, Any]:
    worker = family.children.get(("worker", config.name))
    channel = read_channel(family.config.daemon.segment_path(config.name))
    pid = worker.pid if worker else None
    for name, line in channel["lines"].items():
        configured = config.lines.get(name)
        line["address"] = configured.address if configured else None
    return channel | {
        "state": channel["state"] if channel["pid"] == pid else "down",
        "pid": pid,
        "restarts": worker.restarts if worker else 0,
        "dialect": config.dialect,
        "service": config.service,
        "gateway": recovery.get("gateway") or "primary",
        "quota": recovery.get("quota", {}),
    }


def _gateway(child: Child) -> dict[str, Any]:
    down = {} if child.ready.is_set() else {"state": "down"}
    return {"name": child.subject} | child.report.status | down | {"pid": child.pid}


def _process(child: Child) -> dict[str, Any]:
    figures: dict[str, float] = {"cpu_seconds": 0.0, "resident_bytes": 0}
    if child.pid:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(child.pid)
            figures = {
                "cpu_seconds": round(sum(process.cpu_times()[:2]), 2),
                "resident_bytes": process.memory_info().rss,
            }
    identity = {"name": child.name, "role": child.role, "pid": child.pid}
    return identity | {"ready": child.ready.is_set(), "restarts": child.restarts} | figures
