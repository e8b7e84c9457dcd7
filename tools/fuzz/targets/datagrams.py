"""Datagrams of every dialect on both lines, with timers, resets, operators' commands, replays and snapshots."""

from collections.abc import Iterator
from contextlib import suppress

from gtpd.channel.healer import Healer
from gtpd.config import ChannelConfig, LineConfig
from gtpd.errors import GtpdError
from gtpd.recovery.messages import Cancel, Data, Delayed, Failed, Finished, Request, Started
from gtpd.sim.feed import MORNING_NS, SERVICE_LINES
from gtpd.wire import load_dialect
from gtpd.wire.units import pack_unit, unpack_unit
from tools.fuzz.inputs import MARK, join, mend_unit, split
from tools.fuzz.invariants import Inspector, check_against_model, read_everything
from tools.fuzz.markets import SMALL, TINY, day, small_engine, snapshot, units

# The low bit of an operation picks line A or B, or the open replay or the open recovery.
NEXT, NUMBERED, RAW, BURST, WAIT, COMMAND, START, DATA, END = range(0, 18, 2)
ALONE, REPLAY_ONLY, HEALED = 0, 1, 2
WITH_TINY_POOLS, ONE_LINE, ONE_GROUP, SHORT_CACHE, TWO_SEGMENTS, READ_EVERYTHING = 4, 8, 16, 32, 64, 128
WORDS = (MARK, *(MARK + bytes([operation]) for operation in range(18)))
MAX_BURST_MESSAGES = 3000
_BURST_FIELDS = ("order_id", "price", "previous_price", "trade_id")


def seeds() -> Iterator[bytes]:
    for number, (dialect, service) in enumerate(SERVICE_LINES):
        feed = day(dialect, service)
        sent = units(feed.messages()[:90])
        live = [(NUMBERED + at % 2, unit) for at, unit in enumerate(sent)]
        lost = [live[0], live[2], (WAIT, b"\x16")]
        yield join(
            [
                (number, bytes([ALONE | WITH_TINY_POOLS | READ_EVERYTHING])),
                *((NEXT, _renumbered(unit, 0)) for unit in sent),
            ]
        )
        yield join([(number, bytes([REPLAY_ONLY])), *lost, (START, b""), (DATA, sent[1]), (END, b""), *live[3:]])
        reset = [(NUMBERED + line, _renumbered(sent[4 + at], 1 + 5 * at)) for at in range(2) for line in range(2)]
        yield join([(number, bytes([HEALED])), *live[:4], (WAIT, b"\x1e"), *reset, (NEXT, pack_unit("H", 0))])
        if service in ("l2i", "l1", "mbo", "mbp"):
            answer = [(DATA + 1, unit) for unit in units(snapshot(feed), 0)]
            recovery = [(COMMAND, b"\4"), (START + 1, bytes([feed.sequence - 16])), *answer, live[3], (END + 1, b"")]
            yield join([(number, bytes([HEALED])), *live[:3], *recovery, (START + 1, b""), (DATA + 1, sent[0])])
        if service == "l2i":
            book = {"instrument": 7, "order_id": 1, "side": "B", "price": 10**8, "size": 100}
            gone = {"order_id": 1} if feed.dialect.mitch else {"instrument": 7, "order_id": 1, "side": "B"}
            gone |= {} if feed.dialect.mitch else {"previous_price": 10**8, "previous_size": 100}
            add, delete = feed.dialect.encode("add_order", **book), feed.dialect.encode("delete_order", **gone)
            yield join([(number, bytes([ALONE])), (BURST, b"\x50\x25" + add), (BURST, b"\x40\x25" + delete)])


def run(data: bytes) -> int:
    (number, options), *steps = split(data)
    channel = _Channel(*SERVICE_LINES[number % len(SERVICE_LINES)], sum(options[:1]))
    for operation, payload in steps[:200]:
        channel.step(operation % 18 & ~1, operation & 1, payload)
    return channel.finish()


def _renumbered(unit: bytes, sequence: int) -> bytes:
    return unit[:4] + (sequence % 2**32).to_bytes(4, "little") + unit[8:]


def _signed(data: bytes) -> int:
    return int.from_bytes(data, "little", signed=True)


class _Channel:
    def __init__(self, dialect: str, service: str, options: int) -> None:
        self._dialect = load_dialect(dialect)
        capacities = TINY if options & WITH_TINY_POOLS else SMALL
        lines = {"lines": 1 if options & ONE_LINE else 2, "group": "H" if options & ONE_GROUP else ""}
        self._engine = small_engine(self._dialect, service, capacities, heartbeat_ns=2 * 10**9, **lines)
        healed = options & (REPLAY_ONLY | HEALED)
        self._healer = Healer(self._engine, _config(dialect, service, options)) if healed else None
        self._inspector = Inspector(self._engine)
        self._reads_everything = options & READ_EVERYTHING
        self._now = MORNING_NS
        self._next = 1
        self._burst_left = MAX_BURST_MESSAGES
        self._open: dict[int, Request] = {}
        self._chunks = [0, 0]

    def step(self, operation: int, which: int, payload: bytes) -> None:
        self._now += 1000
        if operation in (NEXT, NUMBERED):
            unit = mend_unit(self._dialect, payload)
            self._receive(which, _renumbered(unit, self._next + _signed(unit[4:5])) if operation == NEXT else unit)
        elif operation == RAW:
            self._engine.receive(which, payload, self._now)
        elif operation == BURST:
            self._burst(which, payload)
        elif operation == WAIT:
            self._now += 1 << sum(payload[:1]) % 40
            self._engine.tick(self._now)
        elif operation == COMMAND:
            self._command(sum(payload[:1]) % 6)
        elif self._healer and (request := self._open.get(which)):
            self._healer.answer(self._answer(operation, which, request, payload), self._now)
        for question in self._healer.step(self._now) if self._healer else ():
            if not isinstance(question, Cancel):
                self._open[int(question.kind != "replay")] = question

    def finish(self) -> int:
        if self._healer is None:
            self._engine.flush()
        books = self._inspector.check()
        if self._reads_everything:
            read_everything(self._inspector.feed)
        if not self._inspector.restated:
            check_against_model(self._dialect, self._inspector, books)
        return len(self._inspector.delivered)

    def _receive(self, line: int, unit: bytes) -> None:
        self._next = int.from_bytes(unit[4:8], "little") + unit[2]
        self._engine.receive(line, unit, self._now)

    def _burst(self, line: int, payload: bytes) -> None:
        """One message many times, with ids and prices that wander, to reach deep books and full rings."""
        messages = unpack_unit(self._dialect, mend_unit(self._dialect, bytes(8) + payload[2:200])).messages
        if not messages:
            return
        count = min(payload[0] ** 2 // 32, self._burst_left)
        self._burst_left -= count
        layout = self._dialect.layout_of(messages[0])
        places = [field.offset for field in layout.fields.values() if field.name in _BURST_FIELDS] if layout else []
        copies = []
        for step in range(count):
            copy = bytearray(messages[0])
            for at in (place for place in places if place + 2 <= len(copy)):
                copy[at : at + 2] = ((copy[at] + (step * payload[1] ** 2) % 4099) % 65536).to_bytes(2, "little")
            copies.append(bytes(copy))
        for at in range(0, count, 255):
            self._receive(line, pack_unit("H", self._next % 2**32, copies[at : at + 255]))

    def _command(self, number: int) -> None:
        if number < 3:
            self._engine.use_lines(number != 0, number != 1)
        elif number == 4 and self._healer:
            with suppress(GtpdError):
                self._healer.resync()
        elif number == 5:
            self._inspector.check()

    def _answer(self, operation: int, which: int, request: Request, payload: bytes) -> object:
        if operation == START:
            self._chunks[which] = 0
            sequence = (self._next + _signed(payload[:4])) % 2**32 if which else request.first
            return Started(request.id, 0 if which and self._dialect.mitch else sequence, request.count)
        if operation == DATA:
            self._chunks[which] += 1
            unit = payload if payload[3:4] != b"H" else mend_unit(self._dialect, payload)
            return Data(request.id, self._chunks[which] - 1, unit)
        endings = Finished(request.id, self._chunks[which]), Delayed(request.id, "silent")
        return (*endings, Failed(request.id, "out_of_range"), Failed(request.id, "quota"))[sum(payload[:1]) % 4]


def _config(dialect: str, service: str, options: int) -> ChannelConfig:
    """The addresses are never dialled, and the password is never read."""
    keys = {"replay": ("127.0.0.1:1",), "replay_cache": 20 if options & SHORT_CACHE else 65000, "comp_id": "ACME01"}
    if options & HEALED and service not in ("indices", "analytics"):
        keys["recovery"] = ("127.0.0.1:2",)
    if dialect == "mitch":
        keys |= {"password_file": "unread", "segments": ("A", "B") if options & TWO_SEGMENTS else ("A",)}
    return ChannelConfig("fuzz", dialect, service, "H", line_a=LineConfig("127.0.0.1:3"), **keys)
