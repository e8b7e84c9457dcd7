"""GTP Lite streams, plain and compressed. However the bytes are cut, the same whole units must come out."""

import zlib
from collections.abc import Iterator

from gtpd.channel.lite import CHUNK_HEADER, CHUNK_MAGIC, MAX_STEP_BYTES, LiteStream
from gtpd.config import ChannelConfig, LiteConfig
from gtpd.recovery.tally import GarbledError
from gtpd.wire.units import pack_unit
from tests.support.scripted_gateway import admin, events
from tools.fuzz.inputs import MARK, check_sentence, join, pieces, split

AS_IT_IS, CHUNK, CHUNK_THAT_LIES, MANY_LARGE_CHUNKS = range(4)
CONFIGS = [
    ChannelConfig("a", group="H", comp_id="ACME01", lite=LiteConfig(("127.0.0.1:1",), compressed))
    for compressed in (False, True)
]
WORDS = (MARK, CHUNK_MAGIC)


def seeds() -> Iterator[bytes]:
    welcome, heartbeat, feed = admin("login_response", status="A"), pack_unit("H", 1), events(1, 2) + events(3, 1)
    yield join([(6, b""), (AS_IT_IS, heartbeat + welcome + feed)])
    yield join([(7, b""), (AS_IT_IS, welcome), (CHUNK, feed), (AS_IT_IS, _bytes_of(CHUNK, feed))])
    yield join([(9, b""), (CHUNK, heartbeat), (CHUNK, welcome + feed)])
    yield join([(255, b""), (CHUNK, welcome), (MANY_LARGE_CHUNKS, b"\0\x10" + bytes(4094))])


def run(data: bytes) -> int:
    (choice, _), *steps = split(data)
    config = CONFIGS[choice & 1]
    stream = b"".join(_bytes_of(operation % 4, payload) for operation, payload in steps[:8])
    whole, whole_refused = _read(config, [stream])
    cut, cut_refused = _read(config, pieces(stream, max(1 + choice // 2, len(stream) // 64)))
    assert whole_refused == cut_refused, "whether a stream is refused depends on how it is cut"
    assert whole_refused or whole == cut, "the units depend on how the stream is cut"
    return len(whole)


def _bytes_of(operation: int, payload: bytes) -> bytes:
    if operation == AS_IT_IS:
        return payload
    plain = payload * (65535 // len(payload)) if operation == MANY_LARGE_CHUNKS and len(payload) > 1000 else payload
    declared = int.from_bytes(payload[:2], "little") if operation == CHUNK_THAT_LIES else len(plain)
    packed = zlib.compress(plain, 1)
    chunk = CHUNK_HEADER.pack(CHUNK_MAGIC, declared, len(packed)) + packed
    return chunk * 20 if operation == MANY_LARGE_CHUNKS else chunk


def _read(config: ChannelConfig, reads: list[bytes]) -> tuple[list[bytes], bool]:
    stream, units = LiteStream(config), []
    try:
        while reads or stream.backlog:
            read = b"" if stream.backlog else reads.pop(0)
            taken = stream.feed(read)
            assert sum(map(len, taken)) <= len(read) + MAX_STEP_BYTES + 65536, "one step inflated too much"
            units += taken
    except GarbledError as error:
        check_sentence(error)
        return units, True
    assert stream.logged_in or not units
    assert all(len(unit) == int.from_bytes(unit[:2], "little") >= 8 for unit in units)
    return units, False
