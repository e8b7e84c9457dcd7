"""Captures in every form: the reader alone, and then `gtpd decode`, `books` and `export`."""

import gzip
import io
import struct
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout, suppress

from gtpd.capture import columns, csv_export, export  # noqa: F401 (imported here so that they are instrumented)
from gtpd.capture.reader import CaptureReader, Datagram
from gtpd.cli.captures_output import export_events, print_books, print_messages
from gtpd.errors import InputError
from tests.support import capture_forms as forms
from tools.fuzz.inputs import as_file, check_sentence, join, scratch, split
from tools.fuzz.markets import SMALL, day, units

DECODE, BOOKS, EXPORT = 1, 2, 3
"""With any other command only the reader runs, which is a hundred times quicker."""
MITCH = 16
WORDS = (b"\x81\0", b"\x08\0\x45", struct.pack("<I", 0x0A0D0D0A), struct.pack("<HH", 9, 1), struct.pack("<HH", 14, 8))
_TIME_NS = 1_634_281_200 * 10**9


def seeds() -> Iterator[bytes]:
    for choice, dialect in ((0, "gtp-lseg"), (MITCH, "mitch")):
        messages = day(dialect, "l2i").messages()
        sent = units(messages[:1] + messages[-7:], size=2)
        packets = [forms.ip_packet(unit, (f"239.192.0.{line}", 60200)) for unit in sent for line in (1, 2)]
        frames = [(_TIME_NS + 10**6 * at, forms.ethernet(packet)) for at, packet in enumerate(packets)]
        blocks = b"".join(forms.packet_block(time_ns, frame) for time_ns, frame in frames[::2])
        for command in (DECODE, BOOKS, EXPORT):
            yield join([(choice + command, forms.pcap(frames))])
            yield join([(choice + command, forms.section() + forms.interface(resolution=9) + blocks)])
    yield join([(MITCH + DECODE, gzip.compress(forms.pcap(frames), mtime=0))])
    for link, wrap in forms.LINKS.values():
        yield join([(0, forms.pcap([(_TIME_NS, wrap(packets[0]))] * 2, link, order=">", nanoseconds=True))])
    for order in "<>":
        head = forms.section(order) + forms.interface(resolution=0x9E, offset=-5, order=order)
        simple = forms.block(3, struct.pack(order + "I", len(frames[0][1])) + frames[0][1], order)
        yield join([(0, head + forms.packet_block(2**60, frames[0][1], order=order) + simple)])


def run(data: bytes) -> int:
    choice, capture = split(data)[0]
    whole = _read(capture, len(capture))
    # The reader's buffer is mapped memory. Reading past a frame shows as a difference, since other bytes lie there.
    assert whole == _read(capture, max(7, len(capture) // 20)), "the datagrams depend on how the file is read"
    found = [item for item in whole if isinstance(item, Datagram)]
    assert all(datagram.payload in capture for datagram in found)
    if choice % MITCH in (DECODE, BOOKS, EXPORT):
        return _play(choice % MITCH, capture, "mitch" if choice & MITCH else "gtp-lseg")
    return len(found)


class _Pipe:
    """A source that gives only so much at a time."""

    name, cut = "the capture", False

    def __init__(self, data: bytes, size: int) -> None:
        self._stream, self._size = io.BytesIO(data), size

    def readinto(self, space: memoryview) -> int:
        return self._stream.readinto(space[: self._size])


def _read(capture: bytes, size: int) -> list[object]:
    seen: list[object] = []
    try:
        seen += (reader := CaptureReader(_Pipe(capture, size)))
        seen += [reader.skipped, reader.frames, reader.cut]
    except InputError as error:
        check_sentence(error)
        seen.append(str(error))
    return seen


def _play(command: int, capture: bytes, dialect: str) -> int:
    path, table = as_file("capture", capture), scratch() / "events.csv"
    settings = {"config": None, "dialect": dialect, "capacities": SMALL}
    with io.TextIOWrapper(io.BytesIO()) as output, redirect_stdout(output), redirect_stderr(io.StringIO()):
        with suppress(InputError):
            if command == DECODE:
                print_messages(path, **settings)
            elif command == BOOKS:
                print_books(path, json=False, orders=True, depth=None, **settings)
            else:
                export_events(path, table, "csv", True, **settings)
                output.write(table.read_text())
        output.flush()
        printed = output.buffer.getvalue().decode()
    assert not {*printed} & {*map(chr, (*range(10), 27, *range(127, 160)))}, "control characters were printed"
    return len(printed)
