import contextlib
import json
import os
import random
import socket
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from gtpd.daemon.admin_client import OutOfReachError, ask
from gtpd.daemon.listener import MAX_CONNECTIONS, MAX_REQUEST_BYTES
from gtpd.sockets import unix_address


@contextlib.contextmanager
def connect(daemon):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(unix_address(daemon.socket))
        connection.settimeout(45)
        with connection.makefile("rb") as replies:
            yield connection, replies


def test_each_request_line_gets_one_reply_line_even_after_the_client_has_stopped_sending(daemon):
    assert stat.S_IMODE(daemon.socket.stat().st_mode) == 0o660
    with connect(daemon) as (connection, replies):
        connection.sendall(b'{"command": "status"}\r\n\n{"command": "nap"}\n{"command": "status"}')
        connection.shutdown(socket.SHUT_WR)
        assert [json.loads(line)["ok"] for line in replies] == [True, False, True]


@pytest.mark.parametrize(
    "request_line",
    [b"status", b"[]", b"{}", b"\xff\xfe", b"[" * 9000, b'{"command": "failover", "channel": "mta", "to": 1}'],
    ids=lambda line: repr(line[:12]),
)
def test_a_bad_request_is_refused_with_the_list_of_commands(daemon, request_line):
    with connect(daemon) as (connection, replies):
        connection.sendall(request_line + b"\n")
        reply = json.loads(replies.readline())
    assert (reply["ok"], reply["exit_status"]) == (False, 2)
    assert "status, failover, resync, reload" in reply["error"]


def test_a_damaged_request_is_always_answered(daemon):
    chance = random.Random(1)
    with connect(daemon) as (connection, replies):
        for _ in range(300):
            request = bytearray(b'{"command":"failover","channel":"none","to":"auto","only":"line","force":false}')
            for _ in range(chance.randint(1, 3)):
                request[chance.randrange(len(request))] = chance.randrange(11, 256)
            connection.sendall(request + b"\n")
            assert json.loads(replies.readline())["exit_status"] == 2


def test_a_request_past_the_limit_is_refused_before_it_ends(daemon):
    with connect(daemon) as (connection, replies):
        connection.sendall(b" " * (MAX_REQUEST_BYTES + 1))
        assert f"longer than {MAX_REQUEST_BYTES} bytes" in json.loads(replies.readline())["error"]


def test_a_flood_of_idle_connections_loses_its_oldest_and_locks_nobody_out(daemon):
    with contextlib.ExitStack() as stack:
        flood = [stack.enter_context(connect(daemon)) for _ in range(3 * MAX_CONNECTIONS)]
        assert [replies.read() for _, replies in flood[: 2 * MAX_CONNECTIONS]] == [b""] * 2 * MAX_CONNECTIONS
        assert len(daemon.status()["channels"]) == 2


def test_a_caller_waits_for_room_in_a_full_queue_but_not_for_ever(tmp_path):
    path = tmp_path / "admin.sock"
    with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as ahead, ThreadPoolExecutor() as pool:
        server.bind(unix_address(path))
        server.listen(0)
        server.settimeout(30)
        ahead.connect(unix_address(path))
        asked = pool.submit(ask, path, "status")
        with pytest.raises(OutOfReachError, match=r"within 0\.2 s"):
            ask(path, "status", seconds=0.2)
        assert not asked.done()
        server.accept()[0].close()
        with server.accept()[0] as connection:
            connection.sendall(b'{"ok": true, "channels": []}\n')
            assert asked.result() == {"channels": []}


def test_a_client_that_never_reads_holds_up_nobody(daemon):
    with connect(daemon) as (connection, _):
        connection.setblocking(False)
        with pytest.raises(BlockingIOError):
            for _ in range(10_000):
                connection.sendall(b'{"command": "status"}\n' * 100)
        assert len(daemon.status()["channels"]) == 2


def test_an_action_is_logged_with_the_callers_uid(daemon):
    daemon.ask("failover", channel="etf", to="auto", only="gateway")
    entry = f'uid {os.getuid()} (pid {os.getpid()}) asks {{"command":"failover","channel":"etf","to":"auto","only":"gat'
    assert entry in daemon.log()


@pytest.mark.parametrize("template", ['"%s"', '"resync", "channel": "%s"', '"failover", "to": "auto", "channel": "%s"'])
def test_a_refusal_repeats_only_a_short_and_printable_part_of_the_request(daemon, template):
    with connect(daemon) as (connection, replies):
        connection.sendall(b'{"command": %s}\n' % (template % ("\\u001b[2J\\n" * 1000)).encode())
        error = json.loads(replies.readline())["error"]
    assert error.isprintable() and len(error) < 600
