"""Knows how long each run of missing messages has been missing, and counts the runs that both lines lost."""

import cython
from cython.cimports.gtpd.engine.buffer import Buffer
from cython.cimports.gtpd.engine.holes import MAX_HOLES
from cython.cimports.gtpd.shm.records import u64


class Holes:
    def __init__(self, buffer: Buffer) -> None:
        self.buffer = buffer
        self.clear()

    def reveal(self, end: u64, now: u64) -> cython.void:
        """A datagram has shown that the numbers just below `end` are missing. Past the limit, holes share a timer."""
        if self.count < MAX_HOLES:
            self.queue[(self.oldest + self.count) % MAX_HOLES].since = now
            self.count += 1
        self.queue[(self.oldest + self.count - 1) % MAX_HOLES].end = end

    def since(self, next_seq: u64) -> u64:
        """When `next_seq` was found missing; 0 if it went missing in some other way, as by overflow."""
        while self.count and self.queue[self.oldest].end <= next_seq:
            self.oldest = (self.oldest + 1) % MAX_HOLES
            self.count -= 1
        return self.queue[self.oldest].since if self.count else 0

    def overdue_end(self, next_seq: u64, high: u64, before: u64) -> u64:
        """One past the last message that has been missing since `before`; `next_seq` if none has."""
        if self.since(next_seq) > before:
            return next_seq
        end: u64 = next_seq if self.count else self.buffer.next_present(next_seq, high)
        i: u64
        for i in range(self.count):
            if self.queue[(self.oldest + i) % MAX_HOLES].since > before:
                break
            end = self.queue[(self.oldest + i) % MAX_HOLES].end
        while end > next_seq and self.buffer.has(end - 1):
            end -= 1
        return end

    def count_lost(self, next_seq: u64, limit: u64) -> cython.void:
        """Counts each run below `limit` once, however many times and in whatever pieces it is asked about."""
        if next_seq > self.counted_through:
            self.counted_through = next_seq
            self.run_is_open = False
        while self.counted_through < limit:
            if self.buffer.has(self.counted_through):
                self.counted_through += 1
                self.run_is_open = False
            else:
                self.buffer.header.counters.gaps += not self.run_is_open
                self.counted_through = self.buffer.next_present(self.counted_through, limit)
                self.run_is_open = True

    def clear(self) -> cython.void:
        self.oldest = self.count = self.counted_through = 0
        self.run_is_open = False
