"""Carries each datagram of a capture to the engine of its channel. Compiled; `pairing` makes the decisions."""

from typing import Any

import cython
from cython.cimports.gtpd.capture.agreement import Agreement
from cython.cimports.gtpd.capture.frames import Udp, little16
from cython.cimports.gtpd.capture.reader import CaptureReader
from cython.cimports.gtpd.capture.router import MAX_FLOWS, SLOTS, Slot
from cython.cimports.gtpd.engine.engine import Engine
from cython.cimports.gtpd.shm.records import u32, u64

from gtpd.capture.reader import host_name
from gtpd.errors import InputError


class Flow:
    """The datagrams from one host to one destination under one group letter."""

    unused: int
    """How many reached no engine."""

    def __init__(self, destination: tuple[str, int], source: str, letter: str) -> None:
        self.destination = destination
        self.source = source
        self.letter = letter
        self.undecided = True

    def connect(self, channel: Any, line: int) -> None:
        self.channel = channel
        self.engine = channel.engine
        self.agreement = cython.cast(Agreement, channel.agreement, typecheck=True) if channel.agreement else None
        self.line = line
        self.undecided = False


class Router:
    unrelated: int
    """UDP datagrams that have no unit header."""
    now_ns: int
    """Capture time. It never runs backwards, though the times of frames from several interfaces do."""
    latest: Flow | None
    """The flow of the last datagram that reached an engine."""

    def __init__(self, reader: CaptureReader, pairing: Any) -> None:
        self.flows: list[Flow] = []
        self.now_ns = 1
        self._reader = reader
        self._pairing = pairing

    def run(self, datagrams: u64) -> bool:
        """Delivers that many datagrams; False if the capture ends first."""
        datagram: Udp = cython.address(self._reader.datagram)
        while datagrams:
            if not self._reader.next_datagram():
                return False
            flow: Flow | None = self._flow_of(datagram)
            if flow is None:
                self.unrelated += 1
            elif self._deliver(flow, datagram):
                datagrams -= 1
        return True

    def _flow_of(self, datagram: Udp) -> Flow | None:
        if datagram.length < 8:
            return None
        letter: u32 = datagram.payload[3]
        if ord("a") <= letter <= ord("z"):
            letter -= 32
        hosts: u64 = cython.cast(u64, datagram.source) << 32 | datagram.destination
        port_and_letter: u32 = cython.cast(u32, datagram.port) << 8 | letter
        index: u64 = ((hosts ^ hosts >> 29) * 0x2545F491 + port_and_letter) * 0x61C88647 >> 32
        slot: Slot = cython.address(self._slots[index % SLOTS])
        while slot.flow != cython.NULL:
            if slot.hosts == hosts and slot.port_and_letter == port_and_letter:
                return cython.cast(Flow, slot.flow)
            index += 1
            slot = cython.address(self._slots[index % SLOTS])
        if little16(datagram.payload) != datagram.length or not ord("!") <= letter <= ord("~"):
            return None
        flow = self._add_flow(datagram.source, datagram.destination, datagram.port, letter)
        slot.hosts, slot.port_and_letter, slot.flow = hosts, port_and_letter, cython.cast(cython.p_void, flow)
        return flow

    def _add_flow(self, source: int, destination: int, port: int, letter: int) -> Flow:
        if len(self.flows) == MAX_FLOWS:
            name = self._reader.source.name
            raise InputError(f"{name} has more than {MAX_FLOWS:,} flows of market data; filter it with tcpdump first")
        self.flows.append(Flow((host_name(destination), port), host_name(source), chr(letter)))
        return self.flows[len(self.flows) - 1]

    def _deliver(self, flow: Flow, datagram: Udp) -> bool:
        self.now_ns = max(self.now_ns, datagram.time_ns)
        if flow.undecided:
            self._pairing.examine(flow, datagram.payload[: datagram.length], self.now_ns)
        engine: Engine = flow.engine
        if engine is None:
            flow.unused += 1
            return False
        if flow.agreement is not None and flow.agreement.watch(flow.line, datagram.payload, datagram.length):
            self._pairing.check(flow.channel)
        self.latest = flow
        engine.advance(self.now_ns)
        engine.take(flow.line, datagram.payload, datagram.length, self.now_ns, datagram.time_ns)
        return True
