"""`status` in Prometheus's text format."""

from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from gtpd.gateways.counters import COUNTERS as GATEWAY_COUNTERS
from gtpd.shm.counters import CHANNEL_COUNTERS, LINE_COUNTERS
from gtpd.shm.format import State

Entry = dict[str, Any]
Samples = Iterable[tuple[list[str], float | None]]

GATEWAY_STATES = ("connecting", "recovering", "live", "closing", "down")
# Powers of two are bucket ends in the segment's histogram too, so nothing is interpolated.
LATENCY_BOUNDS_NS = [1 << power for power in range(10, 31)]


def render_metrics(status: Entry) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Snapshot(status))
    return generate_latest(registry)


class _Snapshot(Collector):
    def __init__(self, status: Entry) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        channels = self._status["channels"]
        yield from _channels(channels)
        yield from _lines(channels)
        yield _latency(channels)
        yield from _quotas(channels)
        yield from _gateways(self._status["gateways"])
        yield from _daemon(self._status)


def _family(name: str, meaning: str, labels: list[str], samples: Samples, gauge: bool = True) -> Metric:
    family = (GaugeMetricFamily if gauge else CounterMetricFamily)(f"gtpd_{name}", meaning, labels=labels)
    for values, value in samples:
        if value is not None:
            family.add_metric(values, float(value))
    return family


def _channels(channels: list[Entry]) -> Iterator[Metric]:
    def each(key: str) -> Samples:
        return [([channel["name"]], channel[key]) for channel in channels]

    states = [state.name.lower() for state in State]
    in_state = [([channel["name"], state], channel["state"] == state) for channel in channels for state in states]
    yield _family("channel_state", "1 for the state that the channel is in", ["channel", "state"], in_state)
    yield _family("channel_next_seq", "The next sequence number to deliver", ["channel"], each("next_seq"))
    yield _family("channel_books", "Books in the segment", ["channel"], each("books"))
    on_secondary = [([channel["name"]], channel["gateway"] == "secondary") for channel in channels]
    yield _family("channel_on_secondary", "1 if the secondary gateway was the last used", ["channel"], on_secondary)
    for name, meaning, gauge in CHANNEL_COUNTERS:
        yield _family(f"channel_{name}", meaning, ["channel"], each(name), gauge)


def _lines(channels: list[Entry]) -> Iterator[Metric]:
    labels = ["channel", "line"]
    lines = [([c["name"], name], line) for c in channels for name, line in c["lines"].items()]
    lines = [(values, line) for values, line in lines if line["address"] or line["in_use"]]
    for name, meaning, gauge in LINE_COUNTERS:
        if name not in ("lead_ns", "last_packet_ns", "letter"):
            yield _family(f"line_{name}", meaning, labels, [(values, line[name]) for values, line in lines], gauge)
    leads = [(values, line["lead_ns"] / 1e9) for values, line in lines]
    yield _family("line_lead_seconds", "Sum of this line's sampled leads over the other", labels, leads, gauge=False)
    idle = [(values, line["idle_seconds"]) for values, line in lines]
    yield _family("line_idle_seconds", "Time since the last good datagram", labels, idle)


def _latency(channels: list[Entry]) -> Metric:
    family = HistogramMetricFamily("gtpd_latency_seconds", "From kernel receive to publish", labels=["channel"])
    for channel in channels:
        histogram = channel["latency"]["histogram"]
        buckets = [(repr(end / 1e9), sum(n for bound, n in histogram if bound <= end)) for end in LATENCY_BOUNDS_NS]
        buckets.append(("+Inf", sum(n for _, n in histogram)))
        family.add_metric([channel["name"]], buckets, channel["latency"]["sum_ns"] / 1e9)
    return family


def _quotas(channels: list[Entry]) -> Iterator[Metric]:
    labels = ["channel", "service", "kind"]
    quotas = [(c["name"], service, quota) for c in channels for service, quota in c["quota"].items()]
    for name, meaning, key in (("used", "Used today", "{}s"), ("limit", "Allowed in a day", "{}_limit")):
        samples = [([c, s, kind], quota[key.format(kind)]) for c, s, quota in quotas for kind in ("login", "request")]
        yield _family(f"quota_{name}", f"{meaning}, by the channel's CompID", labels, samples)


def _gateways(gateways: list[Entry]) -> Iterator[Metric]:
    in_state = [([g["name"], state], g.get("state") == state) for g in gateways for state in GATEWAY_STATES]
    yield _family("gateway_state", "1 for the state that the session is in", ["gateway", "state"], in_state)
    for name, meaning in GATEWAY_COUNTERS.items():
        yield _family(f"gateway_{name}", meaning, ["gateway"], [([g["name"]], g.get(name)) for g in gateways], False)


def _daemon(status: Entry) -> Iterator[Metric]:
    for key, meaning, gauge in (
        ("ready", "1 while the process is running and reporting", True),
        ("restarts", "Times that the process was replaced", False),
        ("cpu_seconds", "CPU time of the current process", False),
        ("resident_bytes", "Resident memory, mapped segments included", True),
    ):
        samples = [([process["role"], process["name"]], process[key]) for process in status["processes"]]
        yield _family(f"process_{key}", meaning, ["role", "name"], samples, gauge)
    alarms = sorted({(alarm["code"], alarm["subject"], alarm["severity"]) for alarm in status["alarms"]})
    yield _family("alarm", "1 for each alarm that stands", ["code", "subject", "severity"], [([*a], 1) for a in alarms])
    supervisor = status["supervisor"]
    yield _family("uptime_seconds", "Time since the daemon started", [], [([], supervisor["uptime_seconds"])])
    yield _family("build_info", "The version that is running", ["version"], [([supervisor["version"]], 1)])
