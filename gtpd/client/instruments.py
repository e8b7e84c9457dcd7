"""The instrument master of the daemon on this host. It needs only the right to read run_dir."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gtpd.client.opening import attach, channels
from gtpd.client.source import Note, Source
from gtpd.refdata.catalogue import CATALOGUE_NAME
from gtpd.refdata.instrument import Listing
from gtpd.refdata.master import InstrumentMaster
from gtpd.shm.format import Kind


def master_in(run_dir: Path) -> InstrumentMaster:
    return InstrumentMaster(run_dir / CATALOGUE_NAME, _Directories(run_dir))


class _Message(NamedTuple):
    seq: int
    instrument: int
    venue: int
    fields: Mapping[str, Any]


class _Directories:
    def __init__(self, run_dir: Path) -> None:
        self._run_dir = run_dir
        self._sources: dict[str, Source] = {}
        self._decoded: dict[str, dict[bytes, _Message]] = {}

    def _source(self, channel: str) -> Source:
        if channel not in self._sources:
            self._sources[channel] = attach(channel, self._run_dir).source
        return self._sources[channel]

    def groups(self) -> dict[str, str]:
        names = channels(self._run_dir)
        for removed in self._sources.keys() - names:
            self._sources.pop(removed).close()
            self._decoded.pop(removed, None)
        return {name: self._source(name).status().group for name in names}

    def listings(self, channel: str, instrument: int | None = None) -> list[Listing]:
        source = self._source(channel)
        status, copies = source.note_copies(instrument, Kind.DIRECTORY)
        known = self._decoded.get(channel, {})
        decoded = {copy: known.get(copy) or _decode(copy, source) for copy in copies}
        if instrument is None:
            self._decoded[channel] = decoded
        return [Listing(channel, status.group, *key, fields) for key, fields in _merged(decoded.values()).items()]


def _decode(copy: bytes, source: Source) -> _Message:
    event = Note.from_copy(copy, 0, source.dialect).event
    return _Message(event.seq, event.instrument, event.venue, event.message_json())


def _merged(messages: Iterable[_Message]) -> dict[tuple[int, int], Mapping[str, Any]]:
    """An instrument may have a general and an asset-class message. The later one has the last word."""
    merged: dict[tuple[int, int], Mapping[str, Any]] = {}
    for _, instrument, venue, fields in sorted(messages, key=lambda message: message.seq):
        if "instrument" in fields:  # A message whose layout is not published names none.
            earlier = merged.get((instrument, venue))
            merged[instrument, venue] = {**earlier, **fields} if earlier else fields
    return merged
