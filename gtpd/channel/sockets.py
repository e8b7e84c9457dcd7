"""Opens a line's UDP socket so that it receives that line and nothing else."""

import contextlib
import socket
import struct
from pathlib import Path
from typing import NamedTuple

from gtpd.config import LineConfig
from gtpd.errors import GtpdError

# Linux's numbers, which the socket module does not name.
IP_MULTICAST_ALL = 49
MCAST_JOIN_GROUP = 42
MCAST_JOIN_SOURCE_GROUP = 46
SO_RCVBUFFORCE = 33
SO_TIMESTAMPNS = 35
SO_RXQ_OVFL = 40


class OpenLine(NamedTuple):
    socket: socket.socket
    warning: str | None
    interface_index: int = 0


def open_line(label: str, line: LineConfig, receive_buffer_bytes: int) -> OpenLine:
    """A non-blocking socket with kernel timestamps and drop counts. `label` begins every message about it."""
    index = interface_index(line.interface)
    if line.interface and not index:
        known = ", ".join(name for _, name in socket.if_nameindex())
        raise GtpdError(f'{label}: this host has no interface "{line.interface}"; it has {known}')
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    try:
        udp.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        udp.setsockopt(socket.SOL_SOCKET, SO_RXQ_OVFL, 1)
        warning = _size_buffer(udp, label, receive_buffer_bytes)
        if line.multicast:
            _join(udp, line, index)
        else:
            udp.bind((line.host, line.port))
            if line.source:
                udp.connect((line.source, 0))
    except OSError as error:
        udp.close()
        where = f" on {line.interface}" if line.interface else ""
        raise GtpdError(f"{label}: cannot listen to {line.address}{where}: {error.strerror}") from error
    return OpenLine(udp, warning, index)


def interface_index(name: str) -> int:
    """0 if there is no such interface."""
    try:
        return socket.if_nametoindex(name)
    except OSError:
        return 0


def effective_rp_filter(interface: str) -> int:
    """The kernel applies the higher of the interface's value and `all`: 0 off, 1 strict, 2 loose."""
    values = [0]
    for name in ("all", interface):
        with contextlib.suppress(OSError, ValueError):
            values.append(int(Path("/proc/sys/net/ipv4/conf", name, "rp_filter").read_text()))
    return max(values)


def _join(udp: socket.socket, line: LineConfig, index: int) -> None:
    # Channels share a port. Bound to the group, and deaf to other sockets' joins, this one hears only its own line.
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    udp.setsockopt(socket.IPPROTO_IP, IP_MULTICAST_ALL, 0)
    udp.bind((line.host, line.port))
    hosts = (line.host, line.source) if line.source else (line.host,)
    addresses = b"".join(struct.pack("H2x4s120x", socket.AF_INET, socket.inet_aton(host)) for host in hosts)
    option = MCAST_JOIN_SOURCE_GROUP if line.source else MCAST_JOIN_GROUP
    udp.setsockopt(socket.IPPROTO_IP, option, struct.pack("I0L", index) + addresses)


def _size_buffer(udp: socket.socket, label: str, wanted: int) -> str | None:
    try:
        udp.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, wanted)
    except PermissionError:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, wanted)
    # The kernel caps the size without an error, and reports twice what it granted.
    granted = udp.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2
    if granted >= wanted:
        return None
    return (
        f"{label}: asked for a {wanted / 2**20:.3g} MiB receive buffer, got {granted / 2**20:.3g} MiB; "
        "raise net.core.rmem_max"
    )
