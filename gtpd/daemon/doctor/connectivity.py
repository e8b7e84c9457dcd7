"""The exchange's connectivity test: a heartbeat on each line, and a TCP connection without login to each gateway."""

import contextlib
import selectors
import socket
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from gtpd.channel.sockets import effective_rp_filter, open_line
from gtpd.config import ChannelConfig, Config, split_address
from gtpd.config.refdata import Server
from gtpd.daemon.counters import read_channel
from gtpd.daemon.doctor.finding import Finding, failed, ok
from gtpd.errors import GtpdError
from gtpd.wire.units import UNIT_HEADER

HOURS = (
    "Out of trading hours, Milan sends heartbeats and accepts connections daily from 20:30 to 23:00 CET (Trading After "
    "Hours: from 21:00), and from Saturday's opening to Sunday 23:00. At other times, silence proves nothing."
)
CONNECT_SECONDS = 3.0


def gateway_addresses(config: Config) -> list[tuple[str, str]]:
    """Every TCP address in the configuration, once, after a label."""
    found: dict[str, str] = {}
    for channel in config.channels:
        lite = channel.lite.address if channel.lite else ()
        for service, addresses in (("replay", channel.replay), ("recovery", channel.recovery), ("lite", lite)):
            for site, address in zip(("primary", "secondary"), addresses, strict=False):
                found.setdefault(address, f"{channel.name} {service} {site}")
    for gateway in config.gateways:
        for step, address in gateway.addresses.items():
            found.setdefault(address, f"{gateway.name} {step}")
    for server in map(Server.parse, config.refdata.servers):
        found.setdefault(
            f"[{server.host}]:{server.port}" if ":" in server.host else f"{server.host}:{server.port}", "refdata"
        )
    return [(label, address) for address, label in found.items()]


def check_gateways(config: Config) -> Iterator[Finding]:
    with ThreadPoolExecutor(16) as pool:
        yield from pool.map(lambda gateway: _connect(*gateway), gateway_addresses(config))


def _connect(label: str, address: str) -> Finding:
    began = time.monotonic()
    try:
        socket.create_connection(split_address(address), CONNECT_SECONDS).close()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        fix = "check the address, the route and the firewall, and that the exchange has enabled this host's address"
        return failed(label, f"cannot connect to {address}: {cause}", fix)
    return ok(label, f"{address} accepted a connection in {(time.monotonic() - began) * 1e3:.1f} ms")


def check_lines(config: Config, seconds: float | None) -> Iterator[Finding]:
    """Listens on all lines at once, until each has been heard or three heartbeats have been missed."""
    findings: dict[str, Finding] = {}
    with selectors.DefaultSelector() as selector, contextlib.ExitStack() as sockets:
        for channel in config.channels:
            running = read_channel(config.daemon.segment_path(channel.name))
            for name, line in channel.lines.items():
                label = f"{channel.name} line {name.upper()}"
                findings[label] = _silent(label, channel, name)
                if running["pid"]:  # A second socket could take a unicast line's packets.
                    idle = running["lines"][name]["idle_seconds"]
                    if idle is not None and not running["lines"][name]["silent"]:
                        findings[label] = ok(label, f"the running worker heard it {idle:.1f} s ago")
                    continue
                try:
                    opened = sockets.enter_context(open_line(label, line, 1 << 16).socket)
                    selector.register(opened, selectors.EVENT_READ, (label, channel, opened))
                except GtpdError as error:
                    text = str(error).removeprefix(f"{label}: ")
                    findings[label] = failed(label, text, "correct the line's address or interface")
        patience = seconds or 3 * max((channel.heartbeat_seconds for channel in config.channels), default=0)
        _listen(selector, time.monotonic() + patience, findings)
    yield from findings.values()


def _listen(selector: selectors.BaseSelector, deadline: float, findings: dict[str, Finding]) -> None:
    while selector.get_map() and (left := deadline - time.monotonic()) > 0:
        for key, _ in selector.select(left):
            label, channel, opened = key.data
            with contextlib.suppress(BlockingIOError):
                datagram, (sender, _) = opened.recvfrom(1 << 16)
                findings[label] = _judge(label, channel, datagram, sender)
                if findings[label].level == "ok":
                    selector.unregister(opened)


def _judge(label: str, channel: ChannelConfig, datagram: bytes, sender: str) -> Finding:
    if len(datagram) < UNIT_HEADER.size or int.from_bytes(datagram[:2], "little") != len(datagram):
        return failed(label, f"what {sender} sends is neither GTP nor MITCH", "check the line's address and port")
    letter = chr(datagram[3])
    if channel.group and letter.upper() != channel.group:
        text = f'{sender} sends group "{letter}", not "{channel.group}"'
        return failed(label, text, "correct the channel's group or the line's address")
    sequence = int.from_bytes(datagram[4:8], "little")
    return ok(label, f'{"data" if datagram[2] else "a heartbeat"} from {sender}, group "{letter}", sequence {sequence}')


def _silent(label: str, channel: ChannelConfig, name: str) -> Finding:
    line = channel.lines[name]
    fix = "check the service's hours, the address and source, the firewall, and IGMP on the switch"
    if line.interface and (mode := effective_rp_filter(line.interface)):
        fix += f"; if tcpdump shows the packets, rp_filter ({mode} on {line.interface}) is discarding them"
    return failed(label, f"nothing arrived on {line.address}", fix)
