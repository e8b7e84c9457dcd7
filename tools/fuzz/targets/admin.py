"""Admin requests, through a real supervisor's parser and dispatch. Its children are stand-ins that agree at once."""

import asyncio
from collections.abc import Iterator
from functools import cache
from types import SimpleNamespace

import orjson

from gtpd.actors.messages import Command, Reply
from gtpd.config import load_config
from gtpd.daemon.admin import _line
from gtpd.daemon.child import Child
from gtpd.daemon.family import roster
from gtpd.daemon.supervisor import Supervisor
from gtpd.engine.engine import describe
from gtpd.shm.segment import Capacities, Segment
from gtpd.sim.configuring import to_toml
from gtpd.wire import load_dialect
from tools.fuzz.inputs import as_file, check_sentence, scratch

WORDS = (
    *(b'"%s"' % word for word in b"command status failover resync reload channel to only force line gateway".split()),
    *(b'"%s"' % word for word in b"primary secondary auto all one two lite copies".split()),
    *(b"true", b"false", b"null", b"\\u001b", b"\\ud800", b"\\n", b"1e999", b"[" * 60, b'{"a":' * 12),
)


def seeds() -> Iterator[bytes]:
    yield b'{"command": "status"}\n{"command": "reload"}'
    for channel in (b"all", b"one", b"two", b"lite", b"copies"):
        yield b'{"command": "resync", "channel": "%s"}\n{"command": "status"}' % channel
        yield b'{"command": "failover", "channel": "%s", "to": "primary", "only": null, "force": true}' % channel
    yield b'{"command": "failover", "channel": "two", "to": "secondary", "only": "gateway"}'


def run(data: bytes) -> int:
    loop, supervisor = _daemon()
    obeyed = 0
    for line in data.split(b"\n")[:4]:
        written = _line(loop.run_until_complete(supervisor._admin._answer(line, "the fuzzer")))
        assert written.count(b"\n") == 1
        reply = orjson.loads(written)
        if not reply["ok"]:
            check_sentence(reply["error"])
        obeyed += reply["ok"]
    return obeyed


@cache
def _daemon() -> tuple[asyncio.AbstractEventLoop, Supervisor]:
    """The addresses are only read: no child is started, so nothing is bound or dialled."""
    pair = ["127.0.0.1:1", "127.0.0.2:1"]
    lines = {"line_a": {"address": "127.0.0.1:2"}, "line_b": {"address": "127.0.0.1:3"}}
    channels = [
        {"name": "one", "line_a": {"address": "127.0.0.1:4"}},
        {"name": "two", "comp_id": "ACME01", "replay": pair, "recovery": pair, **lines},
        {"name": "lite", "comp_id": "ACME01", "lite": {"address": pair}},
    ]
    password = as_file("password", b"not-a-secret")
    gateway = {"name": "copies", "kind": "drop-copy", "comp_id": "ME", "password_file": password, "primary": pair[0]}
    folders = {"run_dir": scratch() / "run", "state_dir": scratch() / "state"}
    folders["run_dir"].mkdir()
    path = as_file("gtpd.toml", to_toml({"daemon": folders, "channel": channels, "gateway": [gateway]}).encode())
    config = load_config(path)
    small = Capacities(max_books=16, max_orders=16, max_levels=16, ring_slots=4096, state_bytes=1 << 20)
    for name in ("one", "two"):
        Segment.create(config.daemon.segment_path(name), small, describe(load_dialect("gtp-lseg"), name, "l2i"))
    supervisor = Supervisor(path, config)
    for key in roster(config):
        supervisor._family.children[key] = _obedient_child(*key, config)
    return asyncio.new_event_loop(), supervisor


def _obedient_child(role: str, subject: str, config: object) -> Child:
    def agree(_: bytes, command: Command) -> None:
        child.receive(Reply(command.id, result={}))

    child = Child(role, subject, agree)
    child.process = SimpleNamespace(identity=b"", pid=None, config=config)
    child.ready.set()
    return child
