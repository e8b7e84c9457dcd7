"""Layout files. With each one that is accepted, an engine, a reader and a recovery session are run."""

import json
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from gtpd.errors import InputError
from gtpd.sim.feed import MORNING_NS
from gtpd.wire import DIALECTS, Dialect, Layout, load_dialect
from gtpd.wire.layout import WIDTHS
from gtpd.wire.table import COLUMNS
from gtpd.wire.units import pack_unit
from tools.fuzz.inputs import as_file, check_sentence, join, split
from tools.fuzz.invariants import Inspector, read_everything
from tools.fuzz.markets import day, small_engine, units
from tools.fuzz.targets import recovery

_BUILT_IN = [layout for name in DIALECTS for layout in load_dialect(name).by_name.values()]
WORDS = (
    *(f"\t{kind}\n".encode() for kind in WIDTHS),
    *(f"\t{length}\t{kind}\n".encode() for kind, lengths in WIDTHS.items() for length in lengths or (3, 40)),
    *sorted({name.encode() for layout in _BUILT_IN for name in (layout.name, *layout.fields)}),
    *(b"\t65000\t", b"\t250\t", b"dialect", b"\xef\xbb\xbf", b"sep=;\n"),
)


def seeds() -> Iterator[bytes]:
    """Each built-in message as a file of its own, with room to widen every field."""
    for number, name in enumerate(DIALECTS):
        for layout in load_dialect(name).by_name.values():
            step = 8 if name == "mitch" else 100
            rows, offset = [], 3
            for field in layout.fields.values():
                rows.append((layout.name, hex(layout.code), field.name, offset, field.length, field.kind))
                offset += max(field.length, step)
            if rows and offset < (256 if name == "mitch" else 65536):
                yield join([(number, "".join("\t".join(map(str, row)) + "\n" for row in rows).encode())])
    quote = ",".join(COLUMNS) + '\r\nindicative_quote,0x71,"rfq_id",3,10,text\r\nindicative_quote,0x71,price,13,8,price'
    yield from (join([(1, quote.encode(encoding))]) for encoding in ("utf-8", "utf-16"))


def run(data: bytes) -> int:
    number, text = split(data)[0]
    path = as_file("layouts.tsv", text)
    try:
        dialect = load_dialect(DIALECTS[number % len(DIALECTS)], path)
        return _use(json.dumps(dialect.source), path)
    except InputError as error:
        check_sentence(error)
        return 0


@lru_cache(maxsize=4096)
def _use(source: str, path: Path) -> int:
    """Most mutations spell the same layouts another way, and need not be run again."""
    dialect = Dialect.from_source(json.loads(source))
    built_in = load_dialect(dialect.name).by_name
    changed = [layout for layout in dialect.by_name.values() if layout != built_in.get(layout.name)]
    engine = small_engine(dialect)
    inspector = Inspector(engine)
    sent = units(day(dialect.name, "l2i").messages()[:12], 0, 4)
    sent += [pack_unit("H", 0, [message]) for layout in changed[:4] for message in _samples(dialect, layout)]
    for unit in sent:
        engine.receive(0, unit[:4] + engine.segment["next_seq"].to_bytes(4, "little") + unit[8:], MORNING_NS)
        if unit[2] == 1:
            inspector.check()
            read_everything(inspector.feed)
    inspector.check()
    for message in inspector.delivered:
        json.dumps(dialect.to_json(message))
    if any(layout.code <= 0x05 or layout.code >= 0x81 for layout in changed):
        _converse(dialect, path)
    return len(inspector.delivered)


def _filled(dialect: Dialect, layout: Layout, byte: bytes, length: int | None = None) -> bytes:
    body = bytearray(byte * (layout.length - dialect.header_length))
    if side := layout.fields.get("side"):
        body[side.offset - dialect.header_length] = ord("B")
    return dialect.frame(layout.code, bytes(body[:length]))


def _samples(dialect: Dialect, layout: Layout) -> list[bytes]:
    whole = [_filled(dialect, layout, byte) for byte in (b"\1", b"\xff", b"\0")]
    return [*whole, _filled(dialect, layout, b"\1", layout.length // 2)]


def _converse(dialect: Dialect, path: Path) -> None:
    """Every byte is "A", which as a status means accepted."""
    snapshot = ("snapshot_response", "snapshot_complete") if dialect.mitch else ("recovery_response", "complete")
    for request, names in ((recovery.REPLAY, ("replay_response",)), (recovery.BOOKS, snapshot)):
        said = [_filled(dialect, dialect.by_name[name], b"A") for name in ("login_response", *names)]
        steps = [(recovery.BYTES, pack_unit("H", 0, [message])) for message in said]
        recovery.converse(recovery.config_for(dialect.name, path), dialect, request, steps)
