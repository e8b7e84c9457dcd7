"""Tells whether two destinations that share a group letter are lines A and B of one service line. Compiled.

Service lines of one group can begin the day with the very same messages, so the comparison never stops; it only thins
out. A corrupt datagram or a reset must not pass for a second service line, so one difference decides nothing.
"""

import cython
from cython.cimports.gtpd.capture.agreement import (
    FAR_MESSAGES,
    SAMPLING,
    SLOT_BITS,
    SLOTS,
    SURE_DATAGRAMS,
    SURE_TURNS,
    THOROUGH_MESSAGES,
    Sighting,
)
from cython.cimports.gtpd.capture.frames import little16, little32
from cython.cimports.gtpd.shm.records import Bytes, u32, u64


class Agreement:
    def __init__(self, header_length: int) -> None:
        self._header_length = header_length
        self._length_mask = 0xFF if header_length == 2 else 0xFFFF
        self._remembered_from = 1
        self._last_line = -1

    def disagreement(self) -> str:
        """Why the two cannot be one service line, on the evidence so far; empty if they can."""
        if self._differing > self._matching or min(self._run_datagrams[0], self._run_datagrams[1]) >= 2:
            return f"their messages differ from sequence number {self._first_difference:,}"
        if self._far_turns >= 3 and self._near_turns == 0 and self._matching == 0:
            return "their sequence numbers are far apart"
        return ""

    def watch(self, line: cython.int, unit: Bytes, length: u32) -> bool:
        """Takes in a datagram of 8 bytes or more. True once the disagreement is beyond doubt."""
        count: u32 = unit[2]
        first: u32 = little32(unit + 4)
        if count == 0 or first == 0 or little16(unit) != length:
            return False
        self._datagrams += 1
        self._count_turn(line, first)
        if first <= self._highest[line]:
            # After a reset the numbers are used again, so what is remembered no longer holds.
            if first <= (self._highest[line] + 1) // 2:
                self._remembered_from = 2 * self._datagrams
            return False
        self._highest[line] = first + count - 1
        self._messages += count
        stride: u32 = 1 if self._messages <= THOROUGH_MESSAGES else SAMPLING
        if (0 - first) & (stride - 1) < count:
            self._compare_messages(2 * self._datagrams + line, unit, length, stride)
        if self._far_turns >= SURE_TURNS and self._near_turns == 0 and self._matching == 0:
            return True
        return bool(min(self._run_datagrams[0], self._run_datagrams[1]) >= SURE_DATAGRAMS)

    def _count_turn(self, line: cython.int, first: u32) -> cython.void:
        """Two lines of one service line stay close to each other, even when they share no message."""
        if self._last_line == 1 - line:
            if max(first, self._last_sequence) - min(first, self._last_sequence) > FAR_MESSAGES:
                self._far_turns += 1
            else:
                self._near_turns += 1
        self._last_line = line
        self._last_sequence = first

    def _compare_messages(self, datagram: u64, unit: Bytes, length: u32, stride: u32) -> cython.void:
        sequence: u32 = little32(unit + 4)
        position: u32 = 8
        while position + self._header_length <= length:
            size: u32 = little16(unit + position) & self._length_mask
            if size < self._header_length or position + size > length:
                return
            if sequence & (stride - 1) == 0:
                self._compare(datagram, sequence, _digest(unit + position, size))
            position += size
            sequence += 1

    def _compare(self, datagram: u64, sequence: u32, digest: u32) -> cython.void:
        # The high bits shift the slot, so that sampled numbers spread over the whole table.
        seen: Sighting = cython.address(self._seen[(sequence + (sequence >> SLOT_BITS)) & (SLOTS - 1)])
        if seen.sequence != sequence or seen.datagram < self._remembered_from or seen.datagram % 2 == datagram % 2:
            seen.sequence, seen.digest, seen.datagram = sequence, digest, datagram
        elif seen.digest == digest:
            self._matching += 1
            self._run_datagrams[0] = self._run_datagrams[1] = 0
        else:
            if self._run_datagrams[0] + self._run_datagrams[1] == 0:
                self._first_difference = sequence
            self._differing += 1
            self._extend_run(datagram)
            self._extend_run(seen.datagram)

    def _extend_run(self, datagram: u64) -> cython.void:
        """Counts, for each line, the datagrams that have had a part in an unbroken run of differences."""
        if self._run_latest[datagram % 2] != datagram:
            self._run_latest[datagram % 2] = datagram
            self._run_datagrams[datagram % 2] += 1


def _digest(message: Bytes, length: u32) -> u32:
    digest: u64 = length
    position: u32 = 0
    while position + 4 <= length:
        digest = (digest ^ digest >> 32 ^ little32(message + position)) * 0x01000193
        position += 4
    while position < length:
        digest = (digest ^ digest >> 32 ^ message[position]) * 0x01000193
        position += 1
    return cython.cast(u32, digest ^ digest >> 32)
