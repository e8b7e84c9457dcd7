"""Makes and maps segment files, and reads their headers."""

import contextlib
import errno
import json
import mmap
import os
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from gtpd.errors import GtpdError, InputError
from gtpd.shm import format as fmt
from gtpd.shm.counters import CHANNEL_COUNTERS, LINE_COUNTERS
from gtpd.shm.format import WORDS, Fault, Part, State
from gtpd.shm.pages import aligned_file_memory, private_memory

MIB = 1 << 20
MIN_RAW_BYTES = 4 * fmt.RAW_MARGIN


@dataclass(frozen=True)
class Capacities:
    """The sizes of a segment. The names are those of the channel's configuration keys."""

    max_books: int = 65_536
    max_orders: int = 1_048_576
    max_levels: int = 1_048_576
    ring_slots: int = 524_288
    state_bytes: int = 96 * MIB

    def __post_init__(self) -> None:
        for key, (lowest, highest) in CAPACITY_LIMITS.items():
            if not lowest <= getattr(self, key) <= highest:
                raise InputError(f"{key} must be from {lowest:,} to {highest:,}, not {getattr(self, key):,}")
        if self.ring_slots & (self.ring_slots - 1):
            raise InputError(f"ring_slots must be a power of two, not {self.ring_slots:,}")

    @classmethod
    def of(cls, channel: object) -> Self:
        """The capacities in a channel's configuration."""
        return cls(**{key: getattr(channel, key) for key in CAPACITY_LIMITS})

    @property
    def total_bytes(self) -> int:
        """The size of the segment file, short of a few pages for its description."""
        return _plan(self, 0)["total_bytes"]


CAPACITY_LIMITS = {
    "max_books": (1, 1 << 24),
    "max_orders": (1, 1 << 28),
    "max_levels": (1, 1 << 28),
    "ring_slots": (4096, 1 << 24),
    "state_bytes": (4096, 1 << 34),
}


def _part_bytes(sizes: dict[str, int]) -> dict[str, int]:
    return {
        "description": sizes["description_bytes"],
        "events": sizes["ring_slots"] * fmt.EVENT_BYTES,
        "raw": sizes["raw_bytes"],
        "books": sizes["max_books"] * fmt.BOOK_BYTES,
        "levels": (sizes["max_levels"] + 1) * fmt.LEVEL_BYTES,
        "orders": (sizes["max_orders"] + 1) * fmt.ORDER_BYTES,
        "details": (sizes["max_orders"] + 1) * fmt.DETAIL_BYTES,
        "notes": sizes["notes_bytes"],
    }


def _plan(capacities: Capacities, description_bytes: int) -> dict[str, int]:
    """The header's fixed fields: every part starts on a page of its own."""
    fields = {
        "magic": fmt.MAGIC,
        "version": fmt.VERSION,
        "max_books": capacities.max_books,
        "max_levels": capacities.max_levels,
        "max_orders": capacities.max_orders,
        "ring_slots": capacities.ring_slots,
        "raw_bytes": max(capacities.ring_slots * fmt.EVENT_BYTES, MIN_RAW_BYTES),
        "notes_bytes": capacities.state_bytes,
        "description_bytes": description_bytes,
    }
    offset = fmt.HEADER_BYTES
    for part, size in _part_bytes(fields).items():
        fields[f"{part}_offset"] = offset
        offset += -(-size // 4096) * 4096
    return fields | {"total_bytes": offset}


class Segment:
    """One channel's mapped memory. `segment["epoch"]` reads a header field. It is unmapped with its last reference."""

    def __init__(self, memory: mmap.mmap, path: Path | None) -> None:
        self.memory = memory
        self.path = path
        self._words = memoryview(memory)[: fmt.HEADER_BYTES].cast("Q")

    @classmethod
    def private(cls, capacities: Capacities, description: dict[str, Any]) -> Self:
        """A segment in this process alone, as for a capture. It has no heartbeat to miss."""
        text = json.dumps(description).encode()
        fields = _plan(capacities, len(text))
        segment = cls(private_memory(fields["total_bytes"], huge=capacities.max_orders > 65_536), None)
        segment._fill(fields | {"generation": 1, "epoch": 1}, text)
        return segment

    @classmethod
    def create(cls, path: Path, capacities: Capacities, description: dict[str, Any], huge: bool = False) -> Self:
        """Reserves a new file and moves it over `path`. Readers of the file that was there are told.

        With `huge`, it is mapped so that `Engine.touch_memory` can put it on huge pages.
        """
        text = json.dumps(description).encode()
        fields = _plan(capacities, len(text)) | {"generation": 1, "epoch": 1}
        previous = None
        with contextlib.suppress(GtpdError):
            previous = cls.attach(path, writable=True)
            previous["state"] = State.DOWN
            fields |= {"generation": previous["generation"] + 1, "epoch": previous["epoch"] + 1}
        draft = path.with_name(f".{path.name}.new")
        try:
            segment = cls(_reserve(draft, fields["total_bytes"], huge), path)
            segment._fill(fields, text)
            draft.replace(path)
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise GtpdError(_cannot_create(path, fields["total_bytes"], error)) from error
        if previous is not None:
            previous["superseded"] = 1
        return segment

    @classmethod
    def attach(cls, path: Path, writable: bool = False) -> Self:
        """Maps an existing segment, after checking that every part lies inside the file."""
        try:
            with open(path, "r+b" if writable else "rb") as file:
                if os.fstat(file.fileno()).st_size < fmt.HEADER_BYTES:
                    raise InputError(f"{path} is not a gtpd segment: it is too short")
                memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ)
        except OSError as error:
            raise GtpdError(f"cannot open the segment {path}: {error.strerror}") from error
        segment = cls(memory, path)
        segment._check()
        return segment

    def _fill(self, fields: dict[str, int], description: bytes) -> None:
        start = fields["description_offset"]
        self.memory[start : start + len(description)] = description
        moving = {"writer_pid": os.getpid(), "next_seq": 1, "heartbeat_ns": time.monotonic_ns()}
        for name, value in (fields | moving).items():
            self[name] = value

    def _check(self) -> None:
        if self["magic"] != fmt.MAGIC:
            raise InputError(f"{self.path} is not a gtpd segment")
        if self["version"] != fmt.VERSION:
            raise InputError(
                f"{self.path} has segment format {self['version']} and this gtpd reads {fmt.VERSION}; upgrade gtpd"
            )
        parts = _part_bytes({name: self[name] for name in WORDS})
        inside = all(
            self[f"{part}_offset"] % 64 == 0 and self[f"{part}_offset"] + size <= len(self.memory)
            for part, size in parts.items()
        )
        rings = ((self["ring_slots"], fmt.RING_MARGIN), (self["raw_bytes"], fmt.RAW_MARGIN))
        if not inside or any(size <= margin or size & (size - 1) for size, margin in rings):
            raise InputError(f"{self.path} is a damaged segment: its header does not fit the file")

    def __getitem__(self, field: str) -> int:
        return self._words[WORDS[field]]

    def __setitem__(self, field: str, value: int) -> None:
        self._words[WORDS[field]] = value

    @cached_property
    def description(self) -> dict[str, Any]:
        """What the writer says of its channel: `name`, `service`, `timezone`, and the layouts under `dialect`."""
        start = self["description_offset"]
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(found := json.loads(self.memory[start : start + self["description_bytes"]]), dict):
                return found
        raise InputError(f"{self.path} is a damaged segment: its description is not a JSON object")

    @property
    def state(self) -> State:
        """The channel's state; DOWN, whatever the header says, if the writer is dead or hung."""
        unattended = self.path is not None and time.monotonic_ns() - self["heartbeat_ns"] > fmt.WRITER_TIMEOUT_NS
        return State.DOWN if unattended else State(min(self["state"], State.DOWN))

    @property
    def faults(self) -> Fault:
        return Fault(self["faults"] & 0xFF)

    @property
    def stale_parts(self) -> Part:
        return Part(self["stale_parts"] & 0xFF)

    def counters(self) -> dict[str, int]:
        return {counter.name: self._words[word] for word, counter in enumerate(CHANNEL_COUNTERS, fmt.COUNTERS_WORD)}

    def line(self, line: str) -> dict[str, int]:
        """The counters of line "a" or "b"."""
        return {counter.name: self._words[word] for word, counter in enumerate(LINE_COUNTERS, fmt.LINE_WORDS[line])}

    def latency(self) -> list[int]:
        """Packets by time from kernel receive to publish; `latency_bound_ns` gives each bucket's end."""
        return self._words[fmt.LATENCY_WORD : fmt.LATENCY_WORD + fmt.LATENCY_BUCKETS].tolist()


def _reserve(path: Path, size: int, aligned: bool) -> mmap.mmap:
    """A full tmpfs fails here, at start, rather than with SIGBUS when a page is first touched."""
    path.unlink(missing_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o640)
    try:
        os.fchmod(descriptor, 0o640)
        os.posix_fallocate(descriptor, 0, size)
        return aligned_file_memory(descriptor, size) if aligned else mmap.mmap(descriptor, size)
    finally:
        os.close(descriptor)


def _cannot_create(path: Path, size: int, error: OSError) -> str:
    if error.errno not in (errno.ENOSPC, errno.EDQUOT):
        return f"cannot create the segment {path}: {error.strerror}"
    disk = os.statvfs(path.parent)
    return (
        f"the segment {path} needs {size:,} bytes and {disk.f_bavail * disk.f_frsize:,} are free; enlarge that file "
        "system, or lower max_orders, max_levels, ring_slots or state_bytes"
    )
