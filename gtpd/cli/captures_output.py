"""What `gtpd decode`, `books` and `export` make of a capture. `settings` are those of a `Playback`."""

import heapq
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import orjson

from gtpd.capture.channel import CaptureChannel
from gtpd.capture.playback import Playback
from gtpd.cli.book_table import book_table
from gtpd.cli.captures_progress import progress_bar
from gtpd.cli.shell import warn
from gtpd.client import open_segment
from gtpd.client.book import Book
from gtpd.client.event import Batch
from gtpd.client.stream import Stream
from gtpd.errors import GtpdError
from gtpd.shm.copies import EVENT
from gtpd.shm.format import Flag, Kind
from gtpd.text import escape_controls

_REPEATED = int(Flag.DERIVED | Flag.SNAPSHOT)
_GAP, _RESET = int(Kind.GAP), int(Kind.RESET)


class _Rings:
    """Hands every event of every channel to a consumer, before the engine can overwrite it."""

    def __init__(self, consume: Callable[[CaptureChannel, Batch], None]) -> None:
        self._consume = consume
        self._streams: dict[CaptureChannel, Stream] = {}

    def drain(self, channel: CaptureChannel) -> None:
        if channel not in self._streams:
            self._streams[channel] = Stream(channel.segment, channel.dialect, from_start=False)
            self._streams[channel].ring.position = 0
        while batch := self._streams[channel].read(16384, 1 << 20):
            if batch.position is None:
                raise GtpdError(f'the event ring of channel "{channel.name}" overflowed; raise its ring_slots')
            self._consume(channel, batch)


def print_messages(capture: Path, **settings: Any) -> None:
    named = settings["config"] is not None
    output = sys.stdout.buffer
    rings = _Rings(lambda channel, batch: _write_json(_messages(channel, batch, named)))
    with Playback(capture, on_publish=rings.drain, **settings) as playback:
        live = playback.source.size is None
        with progress_bar(playback.source, wanted=not output.isatty()) as show_progress:
            # One datagram at a time keeps the channels in the order of the capture.
            while playback.step(1) and (channel := playback.latest):
                rings.drain(channel)
                show_progress()
                if live:
                    output.flush()
        for channel in playback.channels:
            rings.drain(channel)
    output.flush()
    _warn(playback, books=False)


def print_books(capture: Path, *, json: bool, orders: bool, depth: int | None, **settings: Any) -> None:
    with Playback(capture, events=False, **settings) as playback, progress_bar(playback.source) as show_progress:
        while playback.step():
            show_progress()
    named = settings["config"] is not None
    each = [_books_of(channel, depth, orders, names=not json) for channel in playback.channels]
    count = 0
    for book, name in heapq.merge(*each, key=lambda found: (found[0].group, found[0].key, found[1])):
        count += 1
        if json:
            _write_json([book.to_json() | ({"channel": name} if named else {})])
        else:
            print(book_table(book, f"channel {name}" if named else f"group {name}"), end="\n\n")
    if not json and not count:
        print("No book has any orders at the end of the capture.")
    sys.stdout.flush()
    _warn(playback, books=True)


def export_events(capture: Path, out: Path, form: str | None, all_fields: bool, **settings: Any) -> None:
    from gtpd.capture.columns import Tabulator
    from gtpd.capture.export import open_export

    tabulators: dict[CaptureChannel, Tabulator] = {}

    def write(channel: CaptureChannel, batch: Batch) -> None:
        if channel not in tabulators:
            tabulators[channel] = Tabulator(channel, all_fields)
        export.write(tabulators[channel].rows(batch.array, batch.message_at))

    rings = _Rings(write)
    with Playback(capture, on_publish=rings.drain, **settings) as playback, open_export(out, form) as export:
        with progress_bar(playback.source, wanted=str(out) != "-" or not sys.stdout.isatty()) as show_progress:
            while playback.step():
                show_progress()
        for channel in playback.channels:
            rings.drain(channel)
    _warn(playback, books=False)


def _messages(channel: CaptureChannel, batch: Batch, named: bool) -> list[dict[str, Any]]:
    where = {"group": channel.group, "channel": channel.name} if named else {"group": channel.group}
    lines: list[dict[str, Any]] = []
    for _, number, _, _, _, _, seq, raw, _, flags, kind, _, _, _ in EVENT.iter_unpack(batch.records):
        if kind < _GAP and not flags & _REPEATED:
            lines.append({"seq": seq, **where, **channel.dialect.to_json(batch.message_at(raw))})
        elif kind == _GAP:
            lines.append({"seq": seq, **where, "type": "gap", "first": seq, "count": number})
        elif kind == _RESET:
            lines.append({"seq": 1, **where, "type": "reset", "epoch": number})
    return lines


def _books_of(channel: CaptureChannel, depth: int | None, orders: bool, names: bool) -> Iterator[tuple[Book, str]]:
    return (
        (book, channel.name) for book in open_segment(channel.segment).books(depth=depth, orders=orders, names=names)
    )


def _write_json(lines: list[dict[str, Any]]) -> None:
    sys.stdout.buffer.write(escape_controls(b"".join([orjson.dumps(line) + b"\n" for line in lines])))


def _warn(playback: Playback, books: bool) -> None:
    for sentence in playback.warnings(books):
        warn(sentence)
