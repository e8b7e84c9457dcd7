"""UDP sockets for the lines of a simulated channel, and the rule that keeps them on this host."""

import socket
import struct
from ipaddress import IPv4Address

from gtpd.config import LineConfig
from gtpd.errors import GtpdError, InputError

LOOPBACK = "127.0.0.1"
_MULTICAST_PORT = 60200


def require_loopback(what: str, host: str) -> None:
    address = IPv4Address(host)
    if not address.is_loopback:
        kind = "a multicast group" if address.is_multicast else "not a loopback address"
        raise InputError(
            f"{what}: {host} is {kind}, where simulated prices could reach a real system; "
            "use 127.x.x.x, or pass --allow-network if this is a test network"
        )


def multicast_lines(number: int) -> dict[str, LineConfig]:
    """A group for each line of channel `number`, all on one port as at the exchange, joined on `lo`."""
    return {
        line: LineConfig(f"239.{192 + number // 255}.{third}.{number % 255 + 1}:{_MULTICAST_PORT}", "lo")
        for third, line in enumerate("ab")
    }


class Sender:
    """Sends to the given lines; without any, to 127.0.0.2 and 127.0.0.3 on a port that it picks."""

    def __init__(self, lines: dict[str, LineConfig] | None = None) -> None:
        self._sockets = {name: socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for name in lines or "ab"}
        if lines is None:
            # Holding the port on 127.0.0.1 keeps the kernel from giving it to anyone else.
            self._sockets["a"].bind((LOOPBACK, 0))
            port = self._sockets["a"].getsockname()[1]
            lines = {"a": LineConfig(f"127.0.0.2:{port}"), "b": LineConfig(f"127.0.0.3:{port}")}
        self.lines = lines
        self._targets = {name: (line.host, line.port) for name, line in lines.items()}
        for name, line in lines.items():
            try:
                _aim(self._sockets[name], line)
            except OSError as error:
                self.close()
                raise GtpdError(
                    f"cannot send to {line.address} from {line.source or line.interface}: {error.strerror or error}"
                ) from None

    def send(self, line: str, data: bytes) -> None:
        if line in self._targets:
            self._sockets[line].sendto(data, self._targets[line])

    def close(self) -> None:
        for sender in self._sockets.values():
            sender.close()


def _aim(sender: socket.socket, line: LineConfig) -> None:
    if line.source:
        sender.bind((line.source, 0))
    elif line.multicast and line.interface == "lo":
        sender.bind((LOOPBACK, 0))
    if line.multicast:
        request = struct.pack("4s4si", bytes(4), bytes(4), socket.if_nametoindex(line.interface))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, request)
