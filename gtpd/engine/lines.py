"""Judges each line by its own numbers: is a datagram ordinary, corrupt, or the start of a new epoch?

A number that jumps far ahead is withheld until a second datagram agrees with it. A number that goes back earns points
as evidence of a reset: 3 if the line sent other bytes under that number before, 1 or 2 if it passed that number too
long ago for reordering, none if the bytes are the same or the line had just skipped the number. One datagram is never
enough.
"""

import cython
from cython.cimports.gtpd.engine.lines import DIFFERENT, KEPT_BYTES, PRINTED, SAME, UNSEEN
from cython.cimports.gtpd.engine.parts import (
    ACCEPT,
    PADDING,
    RELEASE,
    RESTART,
    WITHHOLD,
    Doubt,
    Line,
    Link,
    Packet,
    address,
    digest,
    packet_t,
    word,
)
from cython.cimports.gtpd.shm.records import Bytes, Header, u32, u64
from cython.cimports.libc.stdint import UINT64_MAX
from cython.cimports.libc.string import memcpy, memset

from gtpd.shm.pages import private_memory
from gtpd.shm.segment import Segment

FAR = cython.declare(u64, 999)
# A number this far ahead may have been corrupted before the lines parted, so its copy on the other line proves nothing.
WILD = cython.declare(u64, 500_000)
RESET_POINTS = cython.declare(u32, 4)
LONGEST_REORDERING_NS = cython.declare(u64, 250_000_000)
# A line that only repeats itself for this long has started again with the same bytes, or once sent a false number.
PERSISTENCE_NS = cython.declare(u64, 1_000_000_000)


def dismiss(line: Line) -> cython.void:
    line.doubt.used = line.doubt.packets = line.doubt.points = 0
    line.doubt.ahead = line.doubt.restarted = False


def catch_up(line: Line, next_seq: u64) -> cython.void:
    """For a silent line of a channel that has long stood still: if it returns with a lower number, it went back."""
    if line.high < next_seq and not line.lagging:
        line.counters.lost += next_seq - line.high if line.high else 0
        line.high = line.settled_high = line.recent_high = next_seq


def keep(line: Line, packet: Packet, now: u64) -> cython.void:
    """What does not fit is dropped, and becomes a gap."""
    doubt: Doubt = cython.address(line.doubt)
    if not doubt.packets:
        doubt.since = now
    doubt.packets += 1
    doubt.last_first = packet.first
    doubt.end = packet.end
    if doubt.used + cython.sizeof(packet_t) + packet.length + PADDING <= KEPT_BYTES:
        memcpy(doubt.kept + doubt.used, packet, cython.sizeof(packet_t))
        memcpy(doubt.kept + doubt.used + cython.sizeof(packet_t), packet.messages, packet.length)
        doubt.used += cython.sizeof(packet_t) + packet.length


def may_start_an_epoch(doubt: Doubt, packet: Packet, now: u64) -> cython.bint:
    """Kept duplicates can only if they are fresh and run from 1 to this packet. Others came late in the old epoch."""
    fresh: cython.bint = now < doubt.since + LONGEST_REORDERING_NS
    return fresh and cython.cast(Packet, doubt.kept).first == 1 and packet.first == doubt.end


def skipped(line: Line) -> Link:
    """The numbers that the line has lately jumped over, each at its own place modulo PRINTED."""
    return cython.cast(Link, line.doubt.kept + KEPT_BYTES) + 2 * PRINTED


class Lines:
    def __init__(self, segment: Segment, length_mask: int) -> None:
        share: u64 = KEPT_BYTES + 3 * PRINTED * 4
        self.memory = private_memory(2 * share)
        self.length_mask = length_mask
        i: u32
        for i in range(2):
            line: Line = self.each + i
            line.counters = cython.cast(Header, address(segment.memory)).lines + i
            line.doubt.kept = address(self.memory) + i * share
            line.prints[0] = cython.cast(Link, line.doubt.kept + KEPT_BYTES)
            line.prints[1] = line.prints[0] + PRINTED

    def judge(self, line: Line, packet: Packet, high: u64, next_seq: u64, now: u64) -> cython.int:
        """`high` is one past the channel's highest number. On RELEASE and RESTART the packet is among the kept ones."""
        if line.lagging:
            if not self._has_followed(line, packet, high):
                return WITHHOLD
            self.join(line, now)
        if packet.first < line.high or self._continues_restart(line, packet):
            return self._judge_backward(line, packet, next_seq, now)
        # Back from an outage, a line may have restarted and already passed its own old number.
        other: Line = self.other(line)
        if packet.first > line.high and packet.end <= other.settled_high and not other.lagging:
            returning: cython.bint = line.settled_high == line.high
            if returning and self._compare(other.prints[0], packet) == DIFFERENT:
                return self._judge_backward(line, packet, next_seq, now)
        return self._judge_forward(line, packet, high, now)

    def accepted(self, line: Line, packet: Packet) -> cython.void:
        seq: u64
        if packet.first > line.high and line.high:
            line.counters.lost += packet.first - line.high
            if packet.first <= line.high + FAR:
                for seq in range(line.high, packet.first):
                    skipped(line)[seq % PRINTED] = seq
        line.high = max(line.high, packet.end)
        at: Bytes = packet.messages
        for seq in range(packet.first, min(packet.end, PRINTED)):
            length: u32 = word(at) & self.length_mask
            line.prints[0][seq] = digest(at, length) >> 32 | 1
            at += length

    def restart(self, now: u64) -> cython.void:
        """Lines with no evidence of their own are ignored until they follow."""
        i: u32
        for i in range(2):
            line: Line = self.each + i
            line.prints[0], line.prints[1] = line.prints[1], line.prints[0]
            memset(line.prints[0], 0, PRINTED * 4)
            line.old_high = line.high
            line.lagging = True
            if line.doubt.points or line.doubt.restarted or not line.high:
                self.join(line, now)
            else:
                dismiss(line)

    def join(self, line: Line, now: u64) -> cython.void:
        line.lagging = False
        line.high = line.settled_high = line.recent_high = 0
        line.joined_at = now
        memset(skipped(line), 0, PRINTED * 4)

    def forget(self, line: Line) -> cython.void:
        """For a line that is switched on or off: it may be in any epoch by the time it is next judged."""
        self.join(line, 0)
        line.old_high = 0
        memset(line.prints[0], 0, PRINTED * 4)

    def age(self, now: u64) -> cython.void:
        if now < self.aged_at + LONGEST_REORDERING_NS:
            return
        i: u32
        for i in range(2):
            line: Line = self.each + i
            quiet: cython.bint = now >= line.counters.last_packet_ns + LONGEST_REORDERING_NS
            line.settled_high = line.high if quiet else line.recent_high
            line.recent_high = line.high
        self.aged_at = now

    def doubtful_since(self) -> u64:
        """When a line began to contradict the books with the other saying nothing for them, or UINT64_MAX."""
        since: u64 = UINT64_MAX
        i: u32
        for i in range(2):
            line: Line = self.each + i
            other: Line = self.other(line)
            vouched: cython.bint = (
                other.counters.in_use
                and other.counters.last_packet_ns > line.doubt.since
                and not (other.lagging or other.doubt.points or other.doubt.ahead)
            )
            if (line.doubt.points or line.doubt.ahead) and not vouched:
                since = min(since, line.doubt.since)
        return since

    def next_kept(self, line: Line, offset: u32, packet: Packet) -> u32:
        """Fills `packet` with the kept one at `offset`, and returns the offset of the next."""
        memcpy(packet, line.doubt.kept + offset, cython.sizeof(packet_t))
        packet.messages = line.doubt.kept + offset + cython.sizeof(packet_t)
        return offset + cython.sizeof(packet_t) + packet.length

    def other(self, line: Line) -> Line:
        return self.each + (line == self.each)

    def _compare(self, prints: Link, packet: Packet) -> cython.int:
        found: cython.int = UNSEEN
        at: Bytes = packet.messages
        seq: u64
        for seq in range(packet.first, min(packet.end, PRINTED)):
            length: u32 = word(at) & self.length_mask
            if prints[seq]:
                if prints[seq] != digest(at, length) >> 32 | 1:
                    return DIFFERENT
                found = SAME
            at += length
        return found

    def _judge_forward(self, line: Line, packet: Packet, high: u64, now: u64) -> cython.int:
        far: cython.bint = packet.first > high + FAR
        if packet.first > high and line.old_high and now < line.joined_at + 2 * LONGEST_REORDERING_NS:
            # Datagrams of the old epoch may still be on their way.
            if self._compare(line.prints[1], packet) == SAME:
                return WITHHOLD
            far |= packet.end >= line.old_high and packet.first <= line.old_high + FAR
        if not far:
            dismiss(line)
            return ACCEPT
        line.counters.doubted += 1
        agreed: cython.bint = False
        wild: cython.bint = line.high and packet.first > high + WILD
        i: u32
        for i in range(2):
            doubt: Doubt = cython.address(self.each[i].doubt)
            duplicate: cython.bint = (wild or self.each + i == line) and packet.first == doubt.last_first < doubt.end
            near: cython.bint = packet.first + FAR >= doubt.end and packet.first <= doubt.end + PRINTED
            if doubt.ahead and near:
                agreed |= not duplicate
            elif self.each + i == line or (doubt.ahead and line.doubt.ahead):
                dismiss(self.each + i)
        keep(line, packet, now)
        line.doubt.ahead = True
        return RELEASE if agreed else WITHHOLD

    def _judge_backward(self, line: Line, packet: Packet, next_seq: u64, now: u64) -> cython.int:
        doubt: Doubt = cython.address(line.doubt)
        content: cython.int = self._compare(line.prints[0], packet)
        points: u32 = self._points(line, packet, content, next_seq)
        repeated: cython.bint = doubt.packets and packet.first == doubt.last_first and packet.end == doubt.end
        if repeated and packet.end > packet.first and (doubt.points or content != DIFFERENT):
            return WITHHOLD if doubt.points else ACCEPT
        if doubt.points and not points:
            if packet.first != doubt.end and not self._continues_restart(line, packet):
                return ACCEPT
            points = 1
        elif doubt.ahead and not points:
            return ACCEPT
        elif not doubt.points and (
            doubt.ahead or packet.first < doubt.end or (points and not may_start_an_epoch(doubt, packet, now))
        ):
            dismiss(line)
        elif points == 1 and packet.first != doubt.end and line.high <= packet.first + PRINTED and not doubt.restarted:
            dismiss(line)  # Not far back, and not a run: these are stragglers that a stall has made look old.
        keep(line, packet, now)
        doubt.points += points
        doubt.restarted |= packet.first == 1 and content == DIFFERENT
        line.counters.doubted += points != 0
        both: u32 = doubt.points + self.other(line).doubt.points if doubt.points else 0
        # By the times of arrival too, since a worker that was stalled reads a moment's datagrams a long time apart.
        lasted: cython.bint = packet.stamp >= cython.cast(Packet, doubt.kept).stamp + PERSISTENCE_NS
        if both >= RESET_POINTS or (doubt.packets >= 3 and now >= doubt.since + PERSISTENCE_NS and lasted):
            doubt.restarted = True
            return RESTART
        return WITHHOLD if points else ACCEPT

    def _points(self, line: Line, packet: Packet, content: cython.int, next_seq: u64) -> u32:
        if content == DIFFERENT:
            return 3
        if packet.first >= line.high:
            return 2
        if content == SAME or packet.end > next_seq or packet.first == next_seq:
            return 0
        if line.high > next_seq and packet.end + FAR >= next_seq and packet.first > FAR:
            return 0  # It is the line's own high number that looks wrong.
        if skipped(line)[packet.first % PRINTED] == packet.first < packet.end and line.high <= packet.first + PRINTED:
            return 0  # It was overtaken, by however many messages and however long ago.
        early: cython.bint = packet.first <= FAR
        if packet.first < line.settled_high or line.high - packet.first > (FAR if early else PRINTED):
            return 2 if early or packet.first == packet.end else 1
        return 0

    def _continues_restart(self, line: Line, packet: Packet) -> cython.bint:
        """When the old epoch was short, the new one soon passes it, and then looks like its continuation."""
        doubt: Doubt = cython.address(line.doubt)
        if not doubt.points or packet.first < doubt.end:
            return False
        if packet.first == doubt.end:
            return doubt.restarted or packet.first != line.high
        resumes: cython.bint = packet.first == line.high or packet.first == line.high + doubt.end - doubt.last_first
        return doubt.restarted and not resumes and packet.first <= doubt.end + FAR

    def _has_followed(self, line: Line, packet: Packet, high: u64) -> cython.bint:
        """Whether a line that was still in the old epoch has reached the new one."""
        before: cython.int = self._compare(line.prints[1], packet)
        if self._compare(self.other(line).prints[0], packet) == SAME:
            return before != SAME or packet.first < line.high
        if packet.first > high + FAR and self.other(line).counters.silent == 0:
            return False
        if before != UNSEEN:
            return before == DIFFERENT
        if packet.first < line.high:
            return packet.first < line.settled_high or packet.first + FAR < line.high or packet.first == 1
        if packet.first == packet.end == high != line.high or (high > PRINTED and packet.first + FAR >= high):
            return packet.first != line.high
        line.high = packet.end
        return False
