"""Sockets that get their own copy of a line's datagrams, and so take nothing from the worker."""

import ctypes
import socket
import struct
import time
from collections import deque
from typing import NamedTuple

from gtpd.capture.writer import Address
from gtpd.channel.sockets import SO_RXQ_OVFL, SO_TIMESTAMPNS, open_line
from gtpd.config import LineConfig
from gtpd.errors import GtpdError

_SO_ATTACH_FILTER = 26
_TIMESPEC = struct.Struct("@ll")
_ANCILLARY_BYTES = socket.CMSG_SPACE(_TIMESPEC.size) + socket.CMSG_SPACE(4)
_BATCH = 256


class Received(NamedTuple):
    time_ns: int
    destination: Address
    payload: bytes
    source: Address


class Tap:
    """A second socket on a multicast group gets a copy. On a unicast address it would take the worker's datagrams, so
    there a raw socket watches instead, which needs CAP_NET_RAW."""

    def __init__(self, label: str, line: LineConfig, receive_buffer_bytes: int) -> None:
        self.label = label
        self.queue: deque[Received] = deque()
        self.behind = False
        """Whether the kernel may hold datagrams that the last `read` left."""
        self.received = 0
        self.kernel_drops = 0
        self.warning: str | None = None
        self._destination = (line.host, line.port)
        self._raw = not line.multicast
        self._source = line.source
        if self._raw:
            self.socket = _open_raw(label, line, receive_buffer_bytes)
        else:
            opened = open_line(label, line, receive_buffer_bytes)
            self.socket, self.warning = opened.socket, opened.warning
        self._buffer = memoryview(bytearray(65536))

    def read(self) -> None:
        """Tops `queue` up to one batch."""
        self.behind = True
        for _ in range(_BATCH - len(self.queue)):
            try:
                length, ancillary, _, source = self.socket.recvmsg_into([self._buffer], _ANCILLARY_BYTES)
            except BlockingIOError:
                self.behind = False
                return
            time_ns = self._read_ancillary(ancillary)
            start = 0
            if self._raw:
                start = (self._buffer[0] & 0xF) * 4 + 8
                source = (source[0], int.from_bytes(self._buffer[start - 8 : start - 6]))
                # What came before the filter was attached may be for any port.
                port = int.from_bytes(self._buffer[start - 6 : start - 4])
                if port != self._destination[1] or self._source not in ("", source[0]):
                    continue
            self.queue.append(Received(time_ns, self._destination, bytes(self._buffer[start:length]), source))
            self.received += 1

    def _read_ancillary(self, ancillary: list[tuple[int, int, bytes]]) -> int:
        time_ns = 0
        for _, kind, data in ancillary:
            if kind == SO_TIMESTAMPNS:
                seconds, nanoseconds = _TIMESPEC.unpack(data)
                time_ns = seconds * 10**9 + nanoseconds
            elif kind == SO_RXQ_OVFL:
                (self.kernel_drops,) = struct.unpack("@I", data)
        return time_ns or time.time_ns()


def _open_raw(label: str, line: LineConfig, receive_buffer_bytes: int) -> socket.socket:
    try:
        raw = socket.socket(socket.AF_INET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.IPPROTO_UDP)
    except PermissionError:
        raise GtpdError(
            f"{label}: {line.address} is unicast, where a second socket would take the worker's packets; "
            "recording it needs CAP_NET_RAW"
        ) from None
    try:
        _keep_port(raw, line.port)
        for option, value in ((socket.SO_RCVBUF, receive_buffer_bytes), (SO_TIMESTAMPNS, 1), (SO_RXQ_OVFL, 1)):
            raw.setsockopt(socket.SOL_SOCKET, option, value)
        raw.bind((line.host, 0))
    except OSError as error:
        raw.close()
        raise GtpdError(f"{label}: cannot watch {line.address}: {error.strerror}") from None
    return raw


def _keep_port(raw: socket.socket, port: int) -> None:
    """Has the kernel drop the host's other UDP traffic."""
    program = [
        (0xB1, 0, 0, 0),  # X = the length of the IP header
        (0x48, 0, 0, 2),  # A = the destination port
        (0x15, 0, 1, port),  # unless A == port, skip one
        (0x06, 0, 0, 0xFFFF),  # keep
        (0x06, 0, 0, 0),  # drop
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("@HBBI", *step) for step in program))
    raw.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("@HP", len(program), ctypes.addressof(code)))
