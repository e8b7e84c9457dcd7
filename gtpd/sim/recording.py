"""A simulated day written as a capture, on the simulated clock."""

from collections.abc import Mapping

from gtpd.capture.writer import DEFAULT_SOURCE, Writer
from gtpd.config import LineConfig
from gtpd.sim.exchange import Exchange

_ACTIONS_A_STEP = 8
_LONGEST_STEP_NS = 50_000_000


def record_day(
    exchange: Exchange, lines: Mapping[str, Mapping[str, LineConfig]], writer: Writer, seconds: float
) -> int:
    """Trade for `seconds`, close the day, and return the number of datagrams. `lines` is by channel, then line."""
    routes = {
        (name, letter): ((line.host, line.port), (line.source or DEFAULT_SOURCE[0], DEFAULT_SOURCE[1]))
        for name, pair in lines.items()
        for letter, line in pair.items()
    }

    def record(now_ns: int) -> int:
        arrived = [(datagram, routes.get((name, datagram.line))) for name, datagram in exchange.advance(now_ns)]
        wanted = sorted(((datagram, route) for datagram, route in arrived if route), key=lambda pair: pair[0].time_ns)
        for datagram, (destination, source) in wanted:
            writer.write(datagram.time_ns, destination, datagram.data, source)
        return len(wanted)

    channels = exchange.channels.values()
    step_ns = min(_LONGEST_STEP_NS, int(_ACTIONS_A_STEP * 1e9 / max(1, *(channel.rate for channel in channels))))
    end_ns = exchange.now_ns + int(seconds * 1e9)
    written = sum(record(now_ns) for now_ns in range(exchange.now_ns, end_ns, step_ns)) + record(end_ns)
    for channel in channels:
        channel.close()
        channel.heartbeat()
    while not all(channel.a.idle and channel.b.idle for channel in channels):
        written += record(exchange.now_ns + _LONGEST_STEP_NS)
    return written
