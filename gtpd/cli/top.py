"""The screen of `gtpctl status` and `gtpctl top`."""

from datetime import timedelta
from typing import Any

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from gtpd.cli.screen import cell, new_table
from gtpd.daemon.counters import percentile_ns

Entry = dict[str, Any]

_STATE_STYLES = {"live": "green", "stale": "bold red", "down": "bold red"}


def render_status(status: Entry, previous: Entry | None = None) -> RenderableType:
    """Totals; or, given an earlier status, the rates, winning line and latency of the time between the two."""
    seconds = (int(status["time"]) - int(previous["time"])) / 1e9 if previous else 0.0
    earlier = {channel["name"]: channel for channel in previous["channels"]} if previous else {}
    spans = [_Span(channel, earlier.get(channel["name"]), seconds) for channel in status["channels"]]
    parts: list[RenderableType] = [_title(status)]
    if status["alarms"]:  # First, so that a short terminal cannot hide them.
        parts.append(_alarms(status["alarms"]))
    if spans:
        parts += ["", _channels(spans, bool(previous)), "", _lines(spans, bool(previous))]
    if status["gateways"]:
        parts += ["", _gateways(status["gateways"])]
    if refdata := status["refdata"]:
        parts += ["", cell(f"Reference data: {refdata['rows']:,} rows of {refdata['day'] or 'no day yet'}")]
    return Group(*parts)


class _Span:
    """What one channel did between two readings, or since its worker started."""

    def __init__(self, now: Entry, before: Entry | None, seconds: float) -> None:
        self.now = now
        self._before = before if before and before["pid"] == now["pid"] else None  # A new worker counts from zero.
        self._seconds = seconds

    def change(self, key: str, line: str = "") -> int:
        now, before = (
            entry["lines"][line][key] if line else entry[key] for entry in (self.now, self._before or self.now)
        )
        return max(0, int(now - before)) if self._before else int(now)

    def flow(self, key: str, line: str = "") -> str | None:
        if self._seconds <= 0:
            return _short(self.change(key, line))
        return _short(self.change(key, line) / self._seconds) if self._before else None

    def latency(self, share: float) -> str | None:
        before = dict(self._before["latency"]["histogram"]) if self._before else {}
        counts = [(bound, count - before.get(bound, 0)) for bound, count in self.now["latency"]["histogram"]]
        nanoseconds = percentile_ns([bucket for bucket in counts if bucket[1] > 0], share)
        return None if nanoseconds is None else _duration(nanoseconds)

    def winner(self) -> str | None:
        won = {line: self.change("won", line) for line in "ab"}
        best = max(won, key=won.__getitem__)
        if not won[best]:
            return None
        samples = self.change("lead_samples", best)
        lead = f" by {_duration(self.change('lead_ns', best) / samples)}" if samples else ""
        return f"{best.upper()} {won[best] / sum(won.values()):.0%}{lead}"


def _title(status: Entry) -> Text:
    supervisor = status["supervisor"]
    if not supervisor:
        return cell("gtpd: read from the segments, without the supervisor", "bold")
    uptime = timedelta(seconds=int(supervisor["uptime_seconds"]))
    alarms = f"alarms: {len(status['alarms'])}" if status["alarms"] else "no alarms"
    return cell(f"gtpd {supervisor['version']}, pid {supervisor['pid']}, up {uptime}, {alarms}", "bold")


def _names(message: str, subject: str) -> bool:
    """A channel may be called "a" or "books", so the word alone in a sentence proves nothing."""
    return f'"{subject}"' in message or message.startswith((f"{subject} ", f"CompID {subject} "))


def _alarms(alarms: list[Entry]) -> Table:
    table = new_table("ALARM", "~MESSAGE")
    table.show_header = False
    for alarm in alarms:
        subject = "" if _names(alarm["message"], alarm["subject"]) else f"{alarm['subject']}: "
        code = cell(f"{alarm['code']}{'!' if alarm['severity'] == 'critical' else ''}")
        code.stylize("bold red" if alarm["severity"] == "critical" else "yellow")
        table.add_row(code, cell(subject + alarm["message"]))
    return table


def _channels(spans: list[_Span], rates: bool) -> Table:
    flow = ">MSG/S" if rates else ">MSGS"
    table = new_table("~CHANNEL", "STATE", ">NEXT SEQ", flow, ">GAPS", ">REPLAYS", ">SNAPS", "GATEWAY", ">QUOTA")
    for span in spans:
        channel = span.now
        forced = "*" if channel.get("forced", {}).get("gateway", "auto") != "auto" else ""
        table.add_row(
            cell(channel["name"]),
            _state(channel["state"]),
            cell(channel["next_seq"]),
            cell(span.flow("messages")),
            *(cell(_short(channel[key])) for key in ("gaps", "replays", "snapshots")),
            cell(f"{channel['gateway']}{forced}" if channel["quota"] else None),
            _quota(channel["quota"]),
        )
    return table


def _lines(spans: list[_Span], rates: bool) -> Table:
    flow = "PKT/S" if rates else "PKTS"
    table = new_table("~CHANNEL", f">A {flow}", f">B {flow}", "FIRST", ">LOST A/B", ">DROPS", ">P50", ">P99")
    for span in spans:
        lines = span.now["lines"]
        drops = sum(line["kernel_drops"] for line in lines.values())
        table.add_row(
            cell(span.now["name"]),
            *(_line(span, name) for name in lines),
            cell(span.winner()),
            cell("/".join(_short(line["lost"]) for line in lines.values())),
            cell(_short(drops), "yellow" if drops else ""),
            cell(span.latency(0.5)),
            cell(span.latency(0.99)),
        )
    return table


def _line(span: _Span, name: str) -> Text:
    line = span.now["lines"][name]
    if not (line["in_use"] or line["packets"] or line.get("address")):
        return cell(None)
    if line["silent"]:
        return cell("silent", "bold red")
    return cell(span.flow("packets", name)) if line["in_use"] else cell("off", "yellow")


def _gateways(gateways: list[Entry]) -> Table:
    table = new_table("~GATEWAY", "KIND", "STATE", "SITE", ">REPORTS", ">NEXT IN", ">NEXT OUT")
    for gateway in gateways:
        forced = "*" if gateway.get("forced", "auto") != "auto" else ""
        table.add_row(
            cell(gateway["name"]),
            cell(gateway.get("kind")),
            _state(gateway["state"]),
            cell(gateway.get("gateway", "-") + forced),
            *(cell(gateway.get(key)) for key in ("reports", "next_in", "next_out")),
        )
    return table


def _state(state: str) -> Text:
    return cell(state, _STATE_STYLES.get(state, "yellow"))


def _quota(services: Entry) -> Text:
    shares = [used[f"{kind}s"] / used[f"{kind}_limit"] for used in services.values() for kind in ("login", "request")]
    return cell(f"{max(shares):.0%}", "yellow" if max(shares) >= 0.8 else "") if shares else cell(None)


def _short(number: float) -> str:
    """At most five characters."""
    if number < 9999.5:
        return f"{number:.0f}"
    for suffix in "kMGTPE":
        number /= 1000
        if number < 999.5:
            return f"{number:.3g}{suffix}"
    raise ValueError("a counter has 64 bits")


def _duration(nanoseconds: float) -> str:
    for unit, size in (("ns", 1), ("us", 1e3), ("ms", 1e6)):
        if nanoseconds < 999.5 * size:
            return f"{nanoseconds / size:.{1 if size > 1 and nanoseconds < 9.95 * size else 0}f}{unit}"
    return f"{nanoseconds / 1e9:.1f}s"
