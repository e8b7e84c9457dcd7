"""Writes UDP datagrams as pcap or pcapng, under made-up Ethernet, IP and UDP headers and with nanosecond times."""

import socket
import struct
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, Protocol

from gtpd import __version__

Address = tuple[str, int]

DEFAULT_SOURCE = ("192.0.2.1", 60000)
_ETHERNET = 1
_SNAP_LENGTH = 262144
_IP_AND_UDP = struct.Struct("!BBHHHBBH8sHHHH")


class Writer(Protocol):
    def write(self, time_ns: int, destination: Address, payload: bytes, source: Address = DEFAULT_SOURCE) -> None: ...


class PcapWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        file.write(struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, _SNAP_LENGTH, _ETHERNET))

    def write(self, time_ns: int, destination: Address, payload: bytes, source: Address = DEFAULT_SOURCE) -> None:
        frame = ethernet_frame(destination, payload, source)
        self._file.write(struct.pack("<IIII", *divmod(time_ns, 10**9), len(frame), len(frame)) + frame)


class PcapngWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        file.write(pcapng_header())

    def write(self, time_ns: int, destination: Address, payload: bytes, source: Address = DEFAULT_SOURCE) -> None:
        self._file.write(pcapng_packet(time_ns, ethernet_frame(destination, payload, source)))


def writer_for(path: Path, file: BinaryIO) -> Writer:
    """The writer that suits a file's name: pcapng for `.pcapng`, otherwise pcap."""
    return PcapngWriter(file) if ".pcapng" in path.suffixes else PcapWriter(file)


def pcapng_header() -> bytes:
    """A section header and the description of one Ethernet interface with nanosecond times."""
    application, resolution, end = _option(4, f"gtpd {__version__}".encode()), _option(9, b"\x09"), _option(0, b"")
    section = _block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1) + application + end)
    return section + _block(1, struct.pack("<HHI", _ETHERNET, 0, _SNAP_LENGTH) + resolution + end)


def pcapng_packet(time_ns: int, frame: bytes) -> bytes:
    return _block(6, struct.pack("<IIIII", 0, *divmod(time_ns, 1 << 32), len(frame), len(frame)) + frame)


def ethernet_frame(destination: Address, payload: bytes, source: Address = DEFAULT_SOURCE) -> bytes:
    ethernet, hosts, partial_sum = _route(source[0], destination[0])
    length = 28 + len(payload)
    checksum = -(partial_sum + length) % 0xFFFF
    ip = (0x45, 0, length, 0, 0x4000, 64, socket.IPPROTO_UDP, checksum, hosts)
    return ethernet + _IP_AND_UDP.pack(*ip, source[1], destination[1], length - 20, 0) + payload


@lru_cache(maxsize=1024)
def _route(source: str, destination: str) -> tuple[bytes, bytes, int]:
    """What the frames between two hosts share: the Ethernet header, the addresses, and most of the IP checksum."""
    sender, receiver = socket.inet_aton(source), socket.inet_aton(destination)
    multicast = receiver[0] >> 4 == 0xE
    mac = bytes([1, 0, 0x5E, receiver[1] & 0x7F]) + receiver[2:] if multicast else b"\x02\0" + receiver
    partial_sum = 0x4500 + 0x4000 + (64 << 8 | socket.IPPROTO_UDP) + sum(struct.unpack("!4H", sender + receiver))
    return mac + b"\x02\0" + sender + b"\x08\0", sender + receiver, partial_sum


def _block(kind: int, body: bytes) -> bytes:
    padding = bytes(-len(body) % 4)
    length = struct.pack("<I", 12 + len(body) + len(padding))
    return b"".join((struct.pack("<I", kind), length, body, padding, length))


def _option(code: int, value: bytes) -> bytes:
    return struct.pack("<HH", code, len(value)) + value + bytes(-len(value) % 4)
