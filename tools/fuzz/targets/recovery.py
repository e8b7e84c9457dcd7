"""What a replay or recovery gateway sends over TCP, through the real scheduler and sessions on a fake clock."""

from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from gtpd.config import ChannelConfig
from gtpd.recovery.messages import Answer, Data, Delayed, Failed, Finished, Request, Started, decode, encode
from gtpd.wire import Dialect, load_dialect
from gtpd.wire.units import UnitStream, pack_unit, unpack_unit
from tests.support.scripted_gateway import GTP, MITCH, Script, admin, channel, events
from tools.fuzz.inputs import MARK, as_file, check_sentence, join, mend_unit, pieces, split
from tools.fuzz.markets import day, snapshot, units

UNIT, BYTES, DRIBBLED, WAIT, HANG_UP = range(5)
REPLAY, BOOKS = Request("a", 1, "replay", 10, 3, group="H"), Request("a", 1, "books", segment="MB1", group="H")
CASES = (
    ("gtp-lseg", REPLAY),
    ("gtp-lseg", BOOKS),
    ("mitch", REPLAY),
    ("mitch", BOOKS),
    ("gtp-milan", Request("a", 1, "trades", 5, group="H")),
)
WORDS = (MARK,)


def seeds() -> Iterator[bytes]:
    books, mitch_books = (snapshot(day(name, "l2i"))[-6:] for name in ("gtp-lseg", "mitch"))
    count = sum(GTP.decode(message)[0] != "complete" for message in books)
    replayed = {"status": "A", "first_message": 10, "count": 3}
    answers = (
        [admin("replay_response", **replayed), events(10, 2), events(12, 1), admin("complete")],
        [admin("recovery_response", status="A", count=count), *units(books, 0), admin("complete")],
        [admin("replay_response", MITCH, **replayed), events(10, 3, MITCH)],
        [admin("snapshot_response", MITCH, status="A"), *units(mitch_books, 0), admin("snapshot_complete", MITCH)],
        [admin("recovery_response", status="A", count=1), events(0, 1)],
    )
    for number, ((name, _), answer) in enumerate(zip(CASES, answers, strict=True)):
        said = [admin("login_response", load_dialect(name), status="A"), pack_unit("H", 0), *answer]
        steps = [(UNIT, unit) for unit in said]
        yield join([(number, b""), *steps])
        yield join([(number, b""), *steps[:3], (HANG_UP, b""), (DRIBBLED, b"".join(said)), (WAIT, b"\x10")])


def run(data: bytes) -> int:
    (number, _), *steps = split(data)
    name, request = CASES[number % len(CASES)]
    return converse(config_for(name), load_dialect(name), request, steps[:40])


@cache
def config_for(dialect: str, layouts: Path | None = None) -> ChannelConfig:
    login = {"password_file": as_file("password", b"secret"), "segments": ("MB1",)} if dialect == "mitch" else {}
    return channel(dialect=dialect, layouts=layouts, **login)


def converse(config: ChannelConfig, dialect: Dialect, request: Request, steps: Iterable[tuple[int, bytes]]) -> int:
    """Plays the gateway's side, and returns how many answers were finished."""
    script = Script(config)
    script.ask(request)
    for operation, payload in steps:
        if operation % 5 == WAIT:
            script.wait(sum(payload[:1]) ** 2 // 8)
        elif _accept(script):
            _say(script, dialect, operation % 5, payload)
    script.wait(250)
    for alarm in script.scheduler.alarms(script.now_ns):
        check_sentence(alarm.message)
    return _check(dialect, request, script.answers)


def _accept(script: Script) -> bool:
    for pause in (0, 120, 250, 3000):
        script.wait(pause)
        if any(session.outcome is None for session in script.scheduler.sessions):
            script.session.connected()
            return True
    return False


def _say(script: Script, dialect: Dialect, operation: int, payload: bytes) -> None:
    if operation == HANG_UP:
        script.hang_up()
        return
    said = mend_unit(dialect, payload) if operation == UNIT else payload
    for piece in pieces(said, 1 + len(said) // 12) if operation == DRIBBLED else [said]:
        if script.scheduler.sessions:
            script.say(piece)


def _check(dialect: Dialect, request: Request, answers: list[Answer]) -> int:
    """The worker is given only whole, well-formed units, in order, and as many messages as were announced."""
    started, chunks, messages = None, 0, 0
    for answer in answers:
        assert decode(encode(answer)) == answer
        if isinstance(answer, Started):
            started, chunks, messages = answer, 0, 0
        elif isinstance(answer, Data):
            stream = UnitStream()
            for unit in stream.feed(answer.units):
                layouts = map(dialect.layout_of, unpack_unit(dialect, unit).messages)
                messages += sum(not (layout and layout.name in ("complete", "snapshot_complete")) for layout in layouts)
            assert started and answer.index == chunks and not stream.pending
            chunks += 1
        elif isinstance(answer, Finished):
            assert started and answer.chunks == chunks and answer is answers[-1]
            assert messages == started.count or (dialect.mitch and request.kind == "books")
        elif isinstance(answer, Delayed | Failed):
            check_sentence(answer.reason + getattr(answer, "detail", ""))
    return sum(isinstance(answer, Finished) for answer in answers)
