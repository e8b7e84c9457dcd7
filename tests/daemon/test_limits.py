"""The daemon at and past its limits, at their real sizes, with a cap on each process's memory and processor time."""

import contextlib
import itertools
import socket

import psutil
import zmq

from gtpd.client.requests import ipc_address
from gtpd.daemon.listener import MAX_REQUEST_BYTES
from gtpd.recovery.session import MAX_ANSWER_BYTES
from gtpd.sockets import unix_address
from gtpd.wire.units import pack_unit
from tests.support.daemon import Daemon, cap, quiet_channel
from tests.support.scripted_gateway import GTP, admin
from tests.support.waiting import wait_for

MIB = 1 << 20


def pids(daemon):
    return {process["name"]: process["pid"] for process in daemon.status()["processes"]}


def unknown_message(length):
    return GTP.frame(0xF0, bytes(length - GTP.header_length))


def send(channel, unit):
    host, port = channel["line_a"]["address"].split(":")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.sendto(unit, (host, int(port)))


def test_a_flood_of_unfinished_requests_costs_the_daemon_no_process_and_locks_nobody_out(tmp_path):
    with Daemon(tmp_path, {"channel": [quiet_channel()]}, cap()) as daemon, contextlib.ExitStack() as flood:
        before = pids(daemon)
        for _ in range(600):
            connection = flood.enter_context(socket.socket(socket.AF_UNIX))
            connection.connect(unix_address(daemon.socket))
            with contextlib.suppress(ConnectionError):
                connection.sendall(b" " * (MAX_REQUEST_BYTES - 1))
        assert pids(daemon) == before
        assert "Too many open files" not in daemon.log()


def test_a_snapshot_without_an_end_is_cut_off_after_a_gibibyte_and_the_books_stay_stale(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as gateway:
        gateway.settimeout(60)
        channel = quiet_channel(group="H", comp_id="ACME01", recovery=[f"127.0.0.1:{gateway.getsockname()[1]}"])
        with Daemon(tmp_path, {"channel": [channel]}, cap()) as daemon:
            before = pids(daemon)
            send(channel, pack_unit("H", 500, [unknown_message(3)]))
            with gateway.accept()[0] as session:
                session.settimeout(60)
                for response in (
                    admin("login_response", status="A"),
                    admin("recovery_response", status="A", count=2**32 - 1),
                ):
                    session.recv(1000)
                    session.sendall(response)
                units, sent = pack_unit("H", 0, [unknown_message(65_000)]) * 16, 0
                with contextlib.suppress(ConnectionError):
                    while sent < 100 * MAX_ANSWER_BYTES:
                        session.sendall(units)
                        sent += len(units)
            wait_for(lambda: "sent more than 1024 MiB" in daemon.log(), daemon.log)
            assert MAX_ANSWER_BYTES - MIB < sent < 100 * MAX_ANSWER_BYTES
            assert daemon.channel("mta")["state"] != "live"
            assert pids(daemon) == before


def test_the_publisher_gives_back_what_a_stalled_subscriber_made_it_hold(tmp_path):
    channel, numbers = quiet_channel(), itertools.count(1)
    with Daemon(tmp_path, {"channel": [channel]}, cap()) as daemon, zmq.Context() as context:
        publisher = psutil.Process(daemon.pid_of("publisher"))

        def held():
            memory = publisher.memory_info()
            return memory.rss - memory.shared

        def swollen():
            for _ in range(10):
                send(channel, pack_unit("H", next(numbers), [unknown_message(15_000)]))
            return held() > at_rest + 24 * MIB

        at_rest = held()
        with context.socket(zmq.SUB) as stalled:
            stalled.rcvhwm, stalled.linger = 1, 0
            stalled.connect(ipc_address(daemon.run_dir / "events.pub"))
            stalled.subscribe("raw.")
            wait_for(swollen, "the subscriber's queue to fill")
        wait_for(lambda: held() < at_rest + 8 * MIB, lambda: f"{held() - at_rest:,} bytes to be given back")
