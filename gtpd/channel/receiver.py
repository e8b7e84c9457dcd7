"""The worker's compiled loop: reads both lines into the engine until something needs Python."""

import cython
from cython.cimports.gtpd.channel import system
from cython.cimports.gtpd.channel.receiver import BATCH, MAX_WATCHED
from cython.cimports.gtpd.channel.system import Control, Datagram, Time
from cython.cimports.gtpd.engine.engine import Engine
from cython.cimports.gtpd.engine.parts import Link, address
from cython.cimports.gtpd.shm.records import LATENCY_BUCKETS, Bytes, publish, u32, u64
from cython.cimports.posix.time import CLOCK_MONOTONIC, CLOCK_REALTIME, clock_gettime, timespec

from gtpd.shm.pages import private_memory

SECOND = cython.declare(u64, 1_000_000_000)
# Room for any datagram and its padding. The odd size keeps the slots from sharing cache sets.
SLOT_BYTES = cython.declare(u64, 65536 + 1600)
HEARTBEAT_NS = cython.declare(u64, 20_000_000)
SPIN_POLL_NS = cython.declare(u64, 1_000_000)
BACKLOG_PATIENCE_NS = cython.declare(u64, 20_000_000)
STEADY_WINS = cython.declare(u64, 64)
EXTRA_LOOKS = cython.declare(u32, 7)


def read_clock(clock: cython.int) -> u64:
    time = cython.declare(timespec)
    clock_gettime(clock, cython.address(time))
    return time.tv_sec * SECOND + time.tv_nsec


def latency_bucket(nanoseconds: u64) -> u32:
    """Four buckets a doubling; the inverse of `gtpd.shm.format.latency_bound_ns`."""
    if nanoseconds < 8:
        return nanoseconds
    shift: u32 = 61 - system.leading_zeros(nanoseconds)
    return min(4 * shift + (nanoseconds >> shift), LATENCY_BUCKETS - 1)


class Receiver:
    def __init__(self, engine: Engine, spin: bool) -> None:
        self.engine = engine
        self.header = engine.header
        self.spin = spin
        self.memory = private_memory(BATCH * SLOT_BYTES)
        i: u32
        for i in range(BATCH):
            self.vectors[i].iov_base = address(self.memory) + i * SLOT_BYTES
            self.vectors[i].iov_len = 65536
            datagram: Datagram = cython.address(self.datagrams[i].msg_hdr)
            datagram.msg_iov = self.vectors + i
            datagram.msg_iovlen = 1
            datagram.msg_control = self.controls[i]
            datagram.msg_controllen = cython.sizeof(self.controls[i])
        self.listen(0, -1)
        self.listen(1, -1)

    def listen(self, line: int, fd: int) -> None:
        """Reads line 0 or 1 from this socket; -1 for none."""
        index: u32 = (0, 1)[line]
        self.fds[index].fd = fd
        self.fds[index].events = system.POLLIN
        self.drops[index] = 0
        self.appetite[index] = 1

    def feed(self, units: list[bytes]) -> None:
        """Takes units that came over TCP as datagrams of line 0."""
        now: u64 = read_clock(CLOCK_MONOTONIC)
        stamp: u64 = read_clock(CLOCK_REALTIME)
        for unit in units:
            self.engine.take(0, self.engine.padded(unit, len(unit)), len(unit), now, stamp)

    def run(self, timeout_ns: u64, readable: list[int], writable: list[int]) -> None:
        """Returns when the time is up, one of these descriptors is ready, or the channel's health changes."""
        watched = [(fd, system.POLLIN) for fd in readable] + [(fd, system.POLLOUT) for fd in writable]
        if len(watched) > MAX_WATCHED:
            raise ValueError(f"at most {MAX_WATCHED} descriptors can be watched")
        self.fd_count = 2
        for fd, events in watched:
            self.fds[self.fd_count].fd = fd
            self.fds[self.fd_count].events = events
            self.fd_count += 1
        self.engine.health.changed = False
        with cython.nogil:
            self._run(timeout_ns)

    def _run(self, timeout_ns: u64) -> cython.void:
        now: u64 = read_clock(CLOCK_MONOTONIC)
        deadline: u64 = now + timeout_ns
        polled_at: u64 = now
        wanted: cython.bint = False
        self.fds[0].revents = self.fds[1].revents = system.POLLIN
        while True:
            backlog: cython.bint = self._read(0, now) | self._read(1, now)
            # A message that still waits in a socket is not missing, so the timers wait until both are read.
            if not backlog or now >= self.advanced_at + BACKLOG_PATIENCE_NS:
                self.engine.advance(now)
                self.advanced_at = now
            if now >= self.header.heartbeat_ns + HEARTBEAT_NS:
                publish(cython.address(self.header.heartbeat_ns), now)
            if wanted or now >= deadline or (self.engine.health.changed and self.advanced_at == now):
                return
            if not self.spin:
                wake: u64 = min(deadline, self.engine.due)
                wanted = self._wait(0 if backlog else wake - min(wake, now))
            elif now >= polled_at + SPIN_POLL_NS:
                wanted = self._wait(0)
                polled_at = now
            elif self.wins >= STEADY_WINS and not backlog and self.appetite[self.winner] == 1:
                self._favour_winner(now)
            now = read_clock(CLOCK_MONOTONIC)

    def _favour_winner(self, now: u64) -> cython.void:
        """A line that keeps coming first is looked at more often. One win by the other ends that."""
        _: u32
        for _ in range(EXTRA_LOOKS):
            if self._read(self.winner, now):
                return

    def _read(self, line: cython.int, now: u64) -> cython.bint:
        """True if more may be waiting."""
        if self.fds[line].fd < 0 or not (self.spin or self.fds[line].revents):
            return False
        asked: cython.int = self.appetite[line]
        count: cython.int = self._receive(self.fds[line].fd, asked)
        self.appetite[line] = BATCH if count == asked or count > 1 else 1
        i: cython.int
        for i in range(count):
            stamp: u64 = self._stamp(line, cython.address(self.datagrams[i].msg_hdr))
            delivered: u64 = self.header.next_seq
            self.engine.take(line, cython.cast(Bytes, self.vectors[i].iov_base), self.datagrams[i].msg_len, now, stamp)
            if self.header.next_seq != delivered:
                elapsed: u64 = read_clock(CLOCK_REALTIME)
                elapsed -= min(elapsed, stamp)
                self.header.latency[latency_bucket(elapsed)] += 1
                self.header.latency_sum_ns += elapsed
                self.wins = self.wins + 1 if line == self.winner else 1
                self.winner = line
        return count == asked

    def _receive(self, fd: cython.int, most: cython.int) -> cython.int:
        """A batch costs one failed attempt more, which the first datagram after a pause should not wait for."""
        if most > 1:
            return system.recvmmsg(fd, self.datagrams, most, system.MSG_DONTWAIT, cython.NULL)
        length: cython.int = system.recvmsg(fd, cython.address(self.datagrams[0].msg_hdr), system.MSG_DONTWAIT)
        self.datagrams[0].msg_len = length
        return length >= 0

    def _stamp(self, line: cython.int, datagram: Datagram) -> u64:
        """The kernel's receive time. Its count of drops comes along with it."""
        stamp: u64 = 0
        control: Control = system.CMSG_FIRSTHDR(datagram)
        while control:
            if control.cmsg_type == system.SO_TIMESTAMPNS:
                time: Time = cython.cast(Time, system.CMSG_DATA(control))
                stamp = time.tv_sec * SECOND + time.tv_nsec
            elif control.cmsg_type == system.SO_RXQ_OVFL:
                drops: u32 = cython.cast(Link, system.CMSG_DATA(control))[0]
                self.header.lines[line].kernel_drops += cython.cast(u32, drops - self.drops[line])
                self.drops[line] = drops
            control = system.CMSG_NXTHDR(datagram, control)
        datagram.msg_controllen = cython.sizeof(self.controls[0])
        return stamp if stamp else read_clock(CLOCK_REALTIME)

    def _wait(self, timeout_ns: u64) -> cython.bint:
        """True if a signal came, or a descriptor other than the lines is ready."""
        timeout = cython.declare(timespec)
        timeout.tv_sec = timeout_ns // SECOND
        timeout.tv_nsec = timeout_ns % SECOND
        ready: cython.int = system.ppoll(self.fds, self.fd_count, cython.address(timeout), cython.NULL)
        return ready < 0 or ready > (self.fds[0].revents != 0) + (self.fds[1].revents != 0)
