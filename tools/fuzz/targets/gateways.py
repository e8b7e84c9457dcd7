"""FIX and Native frames through whole sessions, with time passing, connections cut and the process restarted."""

import shutil
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from weakref import WeakKeyDictionary

import orjson

from gtpd.gateways.events import Notice
from gtpd.gateways.fix import frames as fix
from gtpd.gateways.native import frames as native
from gtpd.gateways.publisher import describe
from tests.support.gateways import FixRig, NativeRig, Rig, fix_frame
from tools.fuzz.inputs import MARK, check_sentence, join, scratch, split

FRAME, BYTES, RECOVERY_FRAME, WAIT, CUT, RESTART, SEND = range(7)
WORDS = (MARK, *(b"|%d=" % tag for tag in (7, 11, 16, 17, 34, 36, 43, 45, 58, 95, 96, 97, 112, 123, 141, 380, 1409)))

_ACCEPTED: WeakKeyDictionary[object, set[int]] = WeakKeyDictionary()
_FIX_SESSION = (
    "35=A|34=1|98=0|108=30|1137=9|1409=2",
    "35=8|34=2|17=E1|11=C1|95=3|96=a|b",
    "35=1|34=3|112=ping",
    "35=8|34=6|17=E2|97=Y",
    "35=4|34=4|123=Y|43=Y|36=6",
    "35=2|34=7|7=1|16=0",
    "35=j|34=8|45=2|380=4",
    "35=AE|34=9|1180=1|1181=5",
    "35=9|34=10|11=C2",
    "35=5|34=11|58=MsgSeqNum too low, expecting 20",
)


def seeds() -> Iterator[bytes]:
    texts = [(FRAME, text.encode()) for text in _FIX_SESSION]
    for between in ((SEND, b""), (WAIT, b"\x28"), (BYTES, fix_frame("35=0|34=3"))):
        yield join([(0, b""), *texts[:2], between, *texts[2:]])
    yield join([(0, b""), texts[-1], *texts[:2], (RESTART, b""), texts[0], texts[3], (CUT, b"")])
    welcome = native.encode(native.LOGON_REPLY, 0, "3")[3:]
    first, second = (b"8" + native.STAMP.pack(1, sequence) + b"body" for sequence in (5, 9))
    recovery = [(RECOVERY_FRAME, frame) for frame in (welcome, b"N\0", first, b"P\1", b"N\0", b"P\0", b"N\2")]
    reject = native.encode(native.REJECT, 1, "reason", "D", "order")
    ending = [(BYTES, reject), (FRAME, b"n\1\1"), (WAIT, b"\4"), (FRAME, native.encode(native.LOGOUT, "bye")[3:])]
    yield join([(1, b""), (FRAME, welcome), (FRAME, second), *recovery, *ending])
    yield join([(1, b""), (FRAME, welcome), (FRAME, second), (RESTART, b""), (FRAME, welcome), *recovery])


def run(data: bytes) -> int:
    (choice, _), *steps = split(data)
    kind = NativeRig if choice & 1 else FixRig
    shutil.copy(_empty_store(kind), scratch())
    rig = kind(scratch())
    try:
        for operation, payload in steps[:40]:
            _step(rig, operation % 7, payload)
        _check(rig)
        return len(rig.journal)
    finally:
        rig.core.store.close()


@cache
def _empty_store(kind: type[Rig]) -> Path:
    rig = kind(scratch() / kind.__name__)
    rig.core.store.close()
    return rig.path


def _step(rig: Rig, operation: int, payload: bytes) -> None:
    is_fix = isinstance(rig, FixRig)
    if operation == WAIT:
        seconds = 1 + sum(payload[:1]) ** 2 // 16
        rig.wait(2 * seconds, seconds)
    elif operation == RESTART:
        rig.restart()
    elif link := _link(rig, recovery=operation == RECOVERY_FRAME and not is_fix):
        if operation == CUT:
            rig.core.lost(link, "closed the connection")
        elif operation == BYTES:
            rig.core.received(link, payload)
        elif operation != SEND:
            rig.core.received(link, fix_frame(payload.decode("latin-1")) if is_fix else _native_frame(payload))
        elif rig.core.state in ("live", "recovering"):
            rig.core.send(fix.to_simplefix([(35, "D"), (11, "C1")]) if is_fix else native.Frame.of("D", b"order"))
        rig.flush()


def _link(rig: Rig, recovery: bool) -> int:
    """The open connection of that kind, accepted if it is new; 0 if the session does not dial one soon."""
    for _ in range(3):
        for link, host in rig.links.items():
            if host.endswith("recovery") == recovery:
                if link not in (accepted := _ACCEPTED.setdefault(rig.core, set())):
                    accepted.add(link)
                    rig.core.connected(link)
                    rig.flush()
                return link
        rig.wait(3, 3)
    return 0


def _native_frame(payload: bytes) -> bytes:
    return bytes([native.START]) + len(payload).to_bytes(2, "little") + payload


def _check(rig: Rig) -> None:
    journal = rig.journal
    assert [entry.number for entry in journal] == list(range(1, len(journal) + 1))
    assert rig.core.status()["detail"].isprintable()
    orjson.dumps(rig.core.status())
    assert not rig.core.counters["store_failures"]
    for event in rig.events:
        if isinstance(event, Notice):
            check_sentence(event.text)
    is_fix = isinstance(rig, FixRig)
    for _, written in rig.written:
        (frame,) = (fix if is_fix else native).FrameStream().feed(written)
        assert not is_fix or fix.Message(frame).fault is None, f"gtpd wrote a faulty frame: {written!r}"
    for entry in journal if is_fix else ():
        orjson.dumps(describe(entry))
        fix.to_simplefix(fix.Message(entry.data).pairs)
