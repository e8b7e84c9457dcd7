"""GTP Lite: the real-time stream over TCP, plain or compressed. Its guide is not public, so this is unconfirmed."""

import logging
import struct
import zlib
from typing import Final

from gtpd.actors import Alarm
from gtpd.config import ChannelConfig
from gtpd.recovery.accounts import PAUSE_NS
from gtpd.recovery.connection import Connection, LostError
from gtpd.recovery.ladder import GATEWAY_NAMES, SECOND_NS, Ladder
from gtpd.recovery.session import read_response
from gtpd.recovery.statuses import ACCEPTED, refusal
from gtpd.recovery.tally import GarbledError
from gtpd.wire import load_dialect
from gtpd.wire.units import FramingError, UnitStream, pack_unit

LOGIN_TYPE: Final = 0x05
CHUNK_MAGIC: Final = b"\xde\xad"
CHUNK_HEADER: Final = struct.Struct("<2sHH")
"""Magic, plain length, compressed length."""
READ_BYTES: Final = 1 << 16
MAX_STEP_BYTES: Final = 1 << 20
MISSED_HEARTBEATS: Final = 3

log = logging.getLogger(__name__)


class ChunkStream:
    """Cuts a compressed stream into units. A chunk never inflates past the 64 KiB that its header can declare."""

    def __init__(self) -> None:
        self._rest = b""
        self.backlog = False  # Whether whole chunks were left for the next call.

    def feed(self, data: bytes) -> list[bytes]:
        buffer, start, inflated = self._rest + data, 0, 0
        units: list[bytes] = []
        while inflated < MAX_STEP_BYTES and len(buffer) - start >= CHUNK_HEADER.size:
            magic, plain_length, packed_length = CHUNK_HEADER.unpack_from(buffer, start)
            if magic != CHUNK_MAGIC:
                raise FramingError("a chunk does not start with DE AD; if the stream is plain, set compressed = false")
            end = start + CHUNK_HEADER.size + packed_length
            if end > len(buffer):
                break
            units += _inflate(buffer[start + CHUNK_HEADER.size : end], plain_length)
            start, inflated = end, inflated + plain_length
        self._rest = buffer[start:]
        self.backlog = inflated >= MAX_STEP_BYTES
        return units


def _inflate(packed: bytes, plain_length: int) -> list[bytes]:
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(packed, plain_length + 1)
    except zlib.error:
        raise FramingError("a chunk is not zlib data") from None
    if len(plain) != plain_length or inflater.unused_data:
        raise FramingError(f"a chunk does not inflate to the {plain_length} bytes that it declares")
    stream = UnitStream()
    units = stream.feed(plain)
    if stream.pending:
        raise FramingError("a chunk ends in the middle of a unit")
    return units


class LiteStream:
    """The bytes of one connection: the login response, then the feed. No socket and no clock."""

    def __init__(self, config: ChannelConfig) -> None:
        self._dialect = load_dialect(config.dialect, config.layouts)
        name = config.comp_id.encode().ljust(8)[:8]
        self.login = pack_unit(config.group, 0, [self._dialect.frame(LOGIN_TYPE, name + bytes(2))])
        self._compressed = bool(config.lite and config.lite.compressed)
        self.restart()

    def restart(self) -> None:
        self.logged_in = False
        self._head = b""
        self._body = ChunkStream() if self._compressed else UnitStream()

    @property
    def backlog(self) -> bool:
        return isinstance(self._body, ChunkStream) and self._body.backlog

    def feed(self, data: bytes) -> list[bytes]:
        """The feed's whole units. Raises `GarbledError` for a refused login, and for a stream it cannot follow."""
        try:
            units = self._body.feed(data) if self.logged_in else self._feed_head(data)
        except FramingError as error:
            raise GarbledError(f"sent a broken stream: {error}") from None
        while units and not self.logged_in:
            self._read_login(units.pop(0))
        return units

    def _feed_head(self, data: bytes) -> list[bytes]:
        """On a compressed stream the login response is taken either plain or in a chunk."""
        self._head += data
        while not self.logged_in and len(self._head) >= 2 and not self._head.startswith(CHUNK_MAGIC):
            length = int.from_bytes(self._head[:2], "little")
            if len(self._head) < length:
                return []
            self._read_login(self._head[:length])
            self._head = self._head[length:]
        if not self.logged_in and len(self._head) < 2:
            return []
        if not self.logged_in and not self._compressed:
            raise FramingError("it starts with a compressed chunk; set compressed = true")
        return self._body.feed(self._head) if self.logged_in else self._first_chunks()

    def _first_chunks(self) -> list[bytes]:
        """Reads the head anew until it holds a response, so that a half-read chunk is never taken for a unit."""
        self._body = ChunkStream()
        if len(self._head) > 2 * READ_BYTES:
            raise FramingError("it does not start with a login_response")
        return self._body.feed(self._head)

    def _read_login(self, unit: bytes) -> None:
        if response := read_response(self._dialect, unit, "login_response"):
            if response["status"] != ACCEPTED:
                raise GarbledError(refusal("login", response["status"]).cause)
            self.logged_in = True


class LiteLine:
    """Keeps one connection up, by the failover ladder. Call `step` when `fileno` is ready, and every 100 ms."""

    def __init__(self, config: ChannelConfig) -> None:
        self._name = config.name
        self._addresses = config.lite.address if config.lite else ()
        self._silence_ns = int(MISSED_HEARTBEATS * config.heartbeat_seconds * SECOND_NS)
        self._stream = LiteStream(config)
        self.ladder = Ladder(len(self._addresses))
        self._connection: Connection | None = None
        self._gateway = 0
        self._proven = False
        self._proof_ns = self._deadline_ns = self._pause_ns = 0
        self._cause = ""

    def fileno(self) -> int:
        """-1 while there is no connection. A new connection may have the number of the last one."""
        return self._connection.fileno() if self._connection else -1

    @property
    def wants_write(self) -> bool:
        """Also while there is a backlog, so that the caller's poll returns at once."""
        return self._connection is not None and (self._connection.wants_write or self._stream.backlog)

    def step(self, now_ns: int) -> list[bytes]:
        """Returns whole units. A step never both closes a connection and opens one."""
        try:
            if self._connection is not None:
                return self._exchange(self._connection, now_ns)
            if now_ns >= max(self.ladder.due_ns, self._pause_ns):
                self._connect(now_ns)
        except (LostError, GarbledError) as error:
            self._drop(str(error), now_ns)
        return []

    def alarms(self) -> list[Alarm]:
        if not self.ladder.exhausted or self._stream.logged_in:
            return []
        sentence = f'channel "{self._name}": no GTP Lite gateway answers; last, {self._cause}; contact the exchange'
        return [Alarm("lite_down", self._name, sentence, "critical")]

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = None
        self._stream.restart()

    def _connect(self, now_ns: int) -> None:
        self._gateway = self.ladder.begin(now_ns)
        self._proven = False
        self._proof_ns = self._deadline_ns = now_ns + self.ladder.attempt_ns
        self._connection = Connection(self._addresses[self._gateway])

    def _exchange(self, connection: Connection, now_ns: int) -> list[bytes]:
        if self._gateway not in self.ladder.allowed:
            self._proven = True
            raise LostError("was left at the operator's command")
        units: list[bytes] = []
        was_established, was_logged_in = connection.established, self._stream.logged_in
        if connection.establish():
            connection.send(b"" if was_established else self._stream.login)
            units = self._stream.feed(b"" if self._stream.backlog else connection.receive(READ_BYTES))
        if units or self._stream.logged_in != was_logged_in:
            self._deadline_ns = now_ns + self._silence_ns
        elif now_ns >= self._deadline_ns:
            raise LostError("fell silent" if was_logged_in else "did not answer within 3 s")
        # A gateway that accepts every login and then drops it must use up its three attempts like any other.
        if units and not self._proven and now_ns >= self._proof_ns:
            self._proven = True
            self.ladder.succeeded()
        return units

    def _drop(self, cause: str, now_ns: int) -> None:
        self._cause = f"the {GATEWAY_NAMES[self._gateway]} gateway {self._addresses[self._gateway]} {cause}"
        log.warning('channel "%s", GTP Lite: %s', self._name, self._cause)
        self.close()
        self._pause_ns = now_ns + PAUSE_NS
        if not self._proven:
            self.ladder.failed()
