"""Damaged segments through the C reader, the compiled readers and the client, before attaching and while attached."""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path

from gtpd.client import open_segment
from gtpd.client.feed import Feed
from gtpd.engine.engine import Engine, describe
from gtpd.errors import InputError
from gtpd.shm import ask
from gtpd.shm.format import WORDS as HEADER_WORDS
from gtpd.shm.segment import Capacities, Segment
from gtpd.sim.feed import MORNING_NS
from gtpd.wire import Dialect
from tools.fuzz.inputs import MARK, check_sentence, join, scratch, split
from tools.fuzz.invariants import read_everything
from tools.fuzz.markets import day, units

LINES = (("gtp-lseg", "l2i"), ("mitch", "l2i"), ("gtp-milan", "mbp"), ("gtp-milan", "l1"), ("gtp-milan", "indices"))
PARTS = ("header", "books", "levels", "orders", "details", "notes", "events", "raw", "description")
READ = len(PARTS)
"""The operation that reads everything. Each of the others overwrites some bytes of one part."""
CAPACITIES = Capacities(max_books=8, max_orders=63, max_levels=63, ring_slots=4096, state_bytes=8192)
WORDS = (MARK, MARK + bytes([READ]), b"null", b"1e999", b"-1", b"[]", b'"text"', b'"price"', b'"u64"', b"\\ud800")


def _compile_c_reader() -> ctypes.CDLL:
    """With the flags that the compiled modules were built with."""
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    compiler = f"{os.environ.get('CC', 'cc')} {os.environ.get('GTPD_CFLAGS', '')} -shared -fPIC".split()
    sources = ["-I", Path(ask.__file__).parent, Path(__file__).with_name("segment_reader.c")]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*compiler, *sources, "-o", f"{folder}/reader.so"], env=environment, check=True)
        return ctypes.CDLL(f"{folder}/reader.so")


_C_READER = _compile_c_reader()


def seeds() -> Iterator[bytes]:
    for number in range(len(LINES)):
        image = _image(number)
        for part, name in enumerate(PARTS):
            start = image.starts[part]
            for at in (40, 256, 384) if name == "header" else (100,) if name == "description" else (32,):
                unchanged = at.to_bytes(2, "little") + image.memory[start + at : start + at + 32]
                yield join([(number, b""), *[(READ, b"")] * (part % 2), (part, unchanged)])


def run(data: bytes) -> int:
    (number, _), *steps = split(data)
    image = _image(number % len(LINES))
    memory = bytearray(image.memory)  # On the heap, where ASan guards both ends.
    feed, seen = None, 0
    try:
        for operation, payload in [*steps[:12], (READ, b"")]:
            if (part := operation % (READ + 1)) != READ:
                image.damage(memory, part, payload)
            else:
                view = (ctypes.c_char * len(memory)).from_buffer(memory)
                in_c = _C_READER.read_segment(view, ctypes.c_size_t(len(memory)))
                feed = feed or _attach(memory)
                seen += min(in_c, _read(feed))
    except InputError as error:
        check_sentence(error)
    return seen


class _Image:
    def __init__(self, dialect: str, service: str) -> None:
        feed = day(dialect, service)
        messages = feed.messages()
        used = Dialect(dialect, {layout.name: layout for layout in map(feed.dialect.layout_of, messages)}.values())
        engine = Engine(used, Segment.private(CAPACITIES, describe(used, "fuzz", service)), service=service)
        for unit in units(messages):
            engine.receive(0, unit, MORNING_NS)
        segment = engine.segment
        segment["heartbeat_ns"] = segment["writer_pid"] = 0
        self.memory = bytes(segment.memory)
        self.starts = [0 if part == "header" else segment[f"{part}_offset"] for part in PARTS]
        ends = [min(start for start in (*self.starts, len(self.memory)) if start > own) for own in self.starts]
        self._used = [len(self.memory[a:b].rstrip(b"\0")) + 64 for a, b in zip(self.starts, ends, strict=True)]

    def damage(self, memory: bytearray, part: int, payload: bytes) -> None:
        at = self.starts[part] + int.from_bytes(payload[:2], "little") % self._used[part]
        patch = payload[2 : 2 + min(64, len(memory) - at)]
        memory[at : at + len(patch)] = patch
        # A reader waits a quarter of a second for a living writer to close a seqlock, and not at all for a dead one.
        beat = 8 * HEADER_WORDS["heartbeat_ns"]
        memory[beat : beat + 8] = bytes(8)


@cache
def _image(number: int) -> _Image:
    return _Image(*LINES[number])


def _attach(memory: bytearray) -> Feed:
    segment = Segment(memory, scratch() / "fuzz.seg")
    segment._check()
    return open_segment(segment)


def _read(feed: Feed) -> int:
    source = feed.source
    for event in islice(feed.events(timeout=0), 40):
        repr(event), event.to_json()
    answerer = ask.Answerer(source.segment)
    for key in source.keys()[:8]:
        repr(source.best(key)())
        answerer.answer(ask.question(key, 2, False))
    return read_everything(feed)
