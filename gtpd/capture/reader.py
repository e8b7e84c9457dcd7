"""Streams the UDP datagrams out of a pcap or pcapng capture. Compiled: it makes no Python object for a frame."""

import mmap
import socket
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import cython
from cython.cimports.gtpd.capture.frames import DAMAGED, FOUND, SNAPPED, big16, big32, find_udp, little16, little32
from cython.cimports.gtpd.capture.reader import (
    BYTE_ORDER_MAGIC,
    CHUNK_BYTES,
    INTERFACE_BLOCK,
    MAX_BLOCK_BYTES,
    MAX_FRAME_BYTES,
    MAX_INTERFACES,
    OLD_PACKET_BLOCK,
    PACKET_BLOCK,
    PCAP_RECORD_BYTES,
    SECTION_BLOCK,
    SIMPLE_PACKET_BLOCK,
    Interface,
)
from cython.cimports.gtpd.shm.records import Bytes, u8, u32, u64
from cython.cimports.libc.string import memmove

from gtpd.capture.frames import SKIP_REASONS
from gtpd.capture.interfaces import Clock, clock, read_interface
from gtpd.capture.source import Source
from gtpd.errors import InputError

# For each magic number of pcap: the decimals of its times.
_PCAP_RESOLUTIONS = {0xA1B2C3D4: 6, 0xA1B23C4D: 9}


class Datagram(NamedTuple):
    time_ns: int
    destination: tuple[str, int]
    payload: bytes


def datagrams(path: Path) -> Iterator[Datagram]:
    """Every whole UDP datagram of a capture, as Python objects."""
    with closing(Source(path)) as source:
        yield from CaptureReader(source)


def host_name(address: int) -> str:
    return socket.inet_ntoa(address.to_bytes(4, "big"))


class CaptureReader:
    """Compiled callers use `next_datagram` and `datagram`, whose payload lasts until the next call."""

    frames: int

    def __init__(self, source: Source) -> None:
        self.source = source
        # Only the pages that are used cost memory. The spare chunk also gives the engine its bytes to read ahead.
        self._space = memoryview(mmap.mmap(-1, MAX_BLOCK_BYTES + 2 * CHUNK_BYTES, flags=mmap.MAP_PRIVATE))
        space: u8[::1] = self._space
        self._buffer = cython.address(space[0])
        self._read_file_header()

    def __iter__(self) -> Iterator[Datagram]:
        while self.next_datagram():
            destination = (host_name(self.datagram.destination), self.datagram.port)
            yield Datagram(self.datagram.time_ns, destination, self.datagram.payload[: self.datagram.length])

    @property
    def skipped(self) -> dict[str, int]:
        """The frames that held no whole UDP datagram, by reason."""
        return {reason: self._outcomes[outcome] for outcome, reason in SKIP_REASONS.items() if self._outcomes[outcome]}

    @property
    def cut(self) -> bool:
        """Whether the capture ended in the middle of something."""
        return bool(self._cut or self.source.cut)

    def next_datagram(self) -> bool:
        self._found = False
        while not self._found:
            if not (self._pcapng_block() if self._pcapng else self._pcap_record()):
                return False
        return True

    def _have(self, count: cython.size_t) -> bool:
        """Whether that many bytes lie at `_start`. They may have moved."""
        return self._end - self._start >= count or self._refill(count)

    def _refill(self, count: cython.size_t) -> bool:
        memmove(self._buffer, self._buffer + self._start, self._end - self._start)
        self._dropped += self._start
        self._end -= self._start
        self._start = 0
        while self._end < count and not self._ended:
            more: cython.size_t = self.source.readinto(self._space[self._end : self._end + CHUNK_BYTES])
            self._end += more
            self._ended = more == 0
        self._cut |= 0 < self._end < count
        return self._end >= count

    def _stop_at_zeros(self) -> bool:
        """A host that crashes while capturing leaves zeros where the last frames should be."""
        self._start = self._end
        self._ended = self._cut = True
        return False

    def _word(self, at: Bytes) -> u32:
        return big32(at) if self._big_endian else little32(at)

    def _damaged(self, cause: str) -> InputError:
        place = f"at byte {self._dropped + self._start:,}, after {self.frames:,} frames"
        return InputError(f"{self.source.name} is damaged {place}: {cause}")

    def _read_file_header(self) -> None:
        whole = self._have(24)
        if self._end == 0:
            raise InputError(f"{self.source.name} is empty, not a pcap or pcapng capture")
        self._big_endian = big32(self._buffer) in _PCAP_RESOLUTIONS
        magic = self._word(self._buffer)
        self._pcapng = magic == SECTION_BLOCK
        if not self._pcapng and magic not in _PCAP_RESOLUTIONS:
            raise InputError(f"{self.source.name} is not a pcap or pcapng capture")
        if not whole:
            raise InputError(f"{self.source.name} is cut short inside its capture header")
        if not self._pcapng:
            # The upper half of the link type says whether frames end with their checksum.
            self._add_interface(self._word(self._buffer + 20) & 0xFFFF, clock(_PCAP_RESOLUTIONS[magic]))
            self._start = 24

    def _add_interface(self, link_type: int, times: Clock) -> None:
        if self._interface_count == MAX_INTERFACES:
            raise InputError(f"{self.source.name} has more interfaces than the limit of {MAX_INTERFACES:,}")
        added: Interface = cython.address(self._interfaces[self._interface_count])
        added.link_type = link_type
        added.ticks_per_second, added.shift, added.multiplier, added.divisor, added.offset_ns = times
        self._interface_count += 1

    def _pcap_record(self) -> bool:
        if not self._have(PCAP_RECORD_BYTES):
            return False
        record: Bytes = self._buffer + self._start
        captured: u32 = self._word(record + 8)
        if captured > MAX_FRAME_BYTES:
            raise self._damaged(f"a frame claims a length of {captured:,} bytes, and the limit is {MAX_FRAME_BYTES:,}")
        if captured == 0 and self._word(record) == 0:
            return self._stop_at_zeros()
        if not self._have(PCAP_RECORD_BYTES + captured):
            return False
        record = self._buffer + self._start
        seconds: u64 = self._word(record)
        self.datagram.time_ns = seconds * 1_000_000_000 + self._word(record + 4) * self._interfaces[0].multiplier
        self._frame(self._interfaces[0].link_type, record + PCAP_RECORD_BYTES, captured, self._word(record + 12))
        self._start += PCAP_RECORD_BYTES + captured
        return True

    def _pcapng_block(self) -> bool:
        if not self._have(12):
            return False
        block: Bytes = self._buffer + self._start
        kind: u32 = self._word(block)
        if kind == SECTION_BLOCK:
            self._start_section()
        length: u32 = self._word(block + 4)
        if kind == 0 and length == 0:
            return self._stop_at_zeros()
        if length < 12 or length % 4 or length > MAX_BLOCK_BYTES:
            raise self._damaged(f"a block claims a length of {length:,} bytes, which no block can have")
        if not self._have(length):
            return False
        block = self._buffer + self._start
        if self._word(block + length - 4) != length:
            raise self._damaged("the lengths at the two ends of a block differ")
        if kind in (PACKET_BLOCK, SIMPLE_PACKET_BLOCK, OLD_PACKET_BLOCK):
            self._packet_block(kind, block + 8, length - 12)
        elif kind == INTERFACE_BLOCK:
            self._interface_block(block[8 : length - 4])
        self._start += length
        return True

    def _start_section(self) -> None:
        """Each section has its own byte order and interfaces."""
        magic: Bytes = self._buffer + self._start + 8
        self._big_endian = big32(magic) == BYTE_ORDER_MAGIC
        if self._word(magic) != BYTE_ORDER_MAGIC:
            raise self._damaged("a pcapng section has no byte-order mark")
        self._interface_count = 0

    def _interface_block(self, body: bytes) -> None:
        try:
            link_type, times = read_interface(body, self._big_endian)
        except ValueError as error:
            raise self._damaged(str(error)) from None
        self._add_interface(link_type, times)

    def _packet_block(self, kind: u32, body: Bytes, length: u32) -> int:
        if kind == SIMPLE_PACKET_BLOCK and length >= 4:
            # It has no time, so the last one stands.
            self._frame(self._interface(0).link_type, body + 4, min(self._word(body), length - 4), self._word(body))
            return 0
        if length < 20 or self._word(body + 12) > length - 20:
            raise self._damaged("a frame claims a length greater than its block's")
        number: u32 = self._word(body)
        if kind == OLD_PACKET_BLOCK:
            number = big16(body) if self._big_endian else little16(body)
        interface: Interface = self._interface(number)
        high: u64 = self._word(body + 4)
        self.datagram.time_ns = _nanoseconds(interface, high << 32 | self._word(body + 8))
        self._frame(interface.link_type, body + 20, self._word(body + 12), self._word(body + 16))
        return 0

    def _interface(self, number: u32) -> Interface:
        if number >= self._interface_count:
            raise self._damaged(f"a frame is from interface {number}, which has not been described")
        return cython.address(self._interfaces[number])

    def _frame(self, link_type: u32, frame: Bytes, captured: u32, original: u32) -> cython.void:
        outcome: cython.int = find_udp(link_type, frame, captured, cython.address(self.datagram))
        if outcome == SNAPPED and captured >= original:
            outcome = DAMAGED
        self.frames += 1
        self._outcomes[outcome] += 1
        self._found = outcome == FOUND


def _nanoseconds(interface: Interface, ticks: u64) -> u64:
    if interface.divisor == 1:
        return interface.offset_ns + ticks * interface.multiplier
    fraction: u64 = (ticks % interface.ticks_per_second >> interface.shift) * interface.multiplier // interface.divisor
    return interface.offset_ns + ticks // interface.ticks_per_second * 1_000_000_000 + fraction
