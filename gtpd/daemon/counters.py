"""A channel's part of `status`, read from its segment alone, so that it needs no living process."""

import bisect
import contextlib
import itertools
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from gtpd.actors.messages import Alarm
from gtpd.errors import GtpdError
from gtpd.shm.counters import CHANNEL_COUNTERS, LINE_COUNTERS
from gtpd.shm.format import WRITER_TIMEOUT_NS, latency_bound_ns
from gtpd.shm.segment import Segment

Histogram = Sequence[Sequence[int]]  # (bound in nanoseconds, packets) for each bucket that is not empty


def read_channel(path: Path) -> dict[str, Any]:
    """Every key is there even if the segment is not."""
    channel: dict[str, Any] = {
        "name": path.stem,
        "state": "down",
        "pid": None,
        "next_seq": 1,
        "epoch": 0,
        "group": "",
        "gateway": None,
        "quota": {},
        "faults": [],
        "stale_parts": [],
        "books": 0,
        **{counter.name: 0 for counter in CHANNEL_COUNTERS},
        "lines": {name: _line({counter.name: 0 for counter in LINE_COUNTERS}) for name in "ab"},
        "latency": _latency([], 0),
    }
    with contextlib.suppress(GtpdError):
        channel |= _from_segment(Segment.attach(path))
    return channel


def _from_segment(segment: Segment) -> dict[str, Any]:
    histogram = [(latency_bound_ns(bucket), count) for bucket, count in enumerate(segment.latency()) if count]
    attended = abs(time.monotonic_ns() - segment["heartbeat_ns"]) <= WRITER_TIMEOUT_NS
    return {
        "state": segment.state.name.lower(),
        "pid": segment["writer_pid"] if attended else None,
        "next_seq": segment["next_seq"],
        "epoch": segment["epoch"],
        "group": _letter(segment["group"]),
        "faults": [str(fault.name).lower() for fault in segment.faults],
        "stale_parts": [str(part.name).lower() for part in segment.stale_parts],
        "books": segment["book_count"],
        **segment.counters(),
        "lines": {name: _line(segment.line(name)) for name in "ab"},
        "latency": _latency(histogram, segment["latency_sum_ns"]),
    }


def _line(counters: dict[str, int]) -> dict[str, Any]:
    last = counters.pop("last_packet_ns")
    return counters | {
        "silent": bool(counters["silent"]),
        "in_use": bool(counters["in_use"]),
        "letter": _letter(counters["letter"]),
        "idle_seconds": round(max(0, time.monotonic_ns() - last) / 1e9, 3) if last else None,
    }


def _letter(code: int) -> str:
    return chr(code & 0xFF) if code else ""


def _latency(histogram: Histogram, sum_ns: int) -> dict[str, Any]:
    percentiles = {"p50_ns": percentile_ns(histogram, 0.5), "p99_ns": percentile_ns(histogram, 0.99)}
    return percentiles | {"sum_ns": sum_ns, "histogram": histogram}


def percentile_ns(histogram: Histogram, share: float) -> int | None:
    """The end of the bucket that holds the percentile, which overstates it by a quarter at most."""
    totals = list(itertools.accumulate(count for _, count in histogram))
    return histogram[bisect.bisect_left(totals, share * totals[-1])][0] if totals else None


def status_without_supervisor(segments: list[Path], cause: str) -> dict[str, Any]:
    alarm = msgspec.to_builtins(Alarm("supervisor_unreachable", "supervisor", cause))
    unknown: dict[str, Any] = {"gateways": [], "processes": [], "publisher": None, "refdata": None, "supervisor": None}
    return {
        "channels": [read_channel(path) for path in segments],
        "alarms": [alarm],
        "time": str(time.time_ns()),
    } | unknown
