import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from gtpd.channel.receiver import Receiver
from gtpd.channel.sockets import effective_rp_filter, open_line
from gtpd.config import LineConfig
from gtpd.errors import GtpdError
from tests.support.channel import Channel, packet
from tests.support.daemon import free_port
from tests.support.namespace import in_namespace
from tests.support.waiting import wait_for


def unicast(buffer_bytes=1 << 16, **keys):
    return open_line("line_a", LineConfig(address=f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}", **keys), buffer_bytes)


def send(address, data, source="127.0.0.1"):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.bind((source, 0))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        sender.sendto(data, address)


def first_datagram(line):
    line.socket.settimeout(30)
    return line.socket.recv(100)


def run_until(receiver, condition):
    wait_for(lambda: receiver.run(10**6, [], []) or condition(), "the datagrams")


@pytest.mark.parametrize("spin", [False, True])
def test_both_lines_are_read_with_kernel_times_and_a_latency_count(spin):
    channel, lines = Channel(gap_wait_ns=10**11), [unicast(), unicast()]
    receiver = Receiver(channel.engine, spin)
    before = time.time_ns()
    for number, line in enumerate(lines):
        receiver.listen(number, line.socket.fileno())
        send(line.socket.getsockname(), packet(1 + 2 * number, 3))
    run_until(receiver, lambda: len(channel.trace) == 5)
    assert channel.trace == [1, 2, 3, 4, 5]
    assert all(before <= event.receive_time <= time.time_ns() for event in channel.events)
    assert sum(channel.segment.latency()) == 2


def test_a_line_that_always_comes_first_does_not_keep_the_other_from_being_read():
    channel, lines = Channel(gap_wait_ns=10**11), [unicast(), unicast()]
    receiver = Receiver(channel.engine, True)
    for number, line in enumerate(lines):
        receiver.listen(number, line.socket.fileno())
    for seq in range(1, 101):
        send(lines[0].socket.getsockname(), packet(seq, 1))
        run_until(receiver, lambda seq=seq: channel.segment["next_seq"] > seq)
    channel.segment["heartbeat_ns"] = 0
    stop, stopper = socket.socketpair()

    def send_while_it_runs():
        with stopper:
            wait_for(lambda: channel.segment["heartbeat_ns"], "the loop to have read both lines once")
            for seq, line in ((101, lines[0]), (102, lines[1])):
                send(line.socket.getsockname(), packet(seq, 1))
                wait_for(lambda seq=seq: channel.segment["next_seq"] > seq, f"message {seq}")

    with stop, ThreadPoolExecutor() as pool:
        sending = pool.submit(send_while_it_runs)
        receiver.run(10**12, [stop.fileno()], [])
        sending.result()
    assert [channel.segment.line(line)["won"] for line in "ab"] == [101, 1]


@pytest.mark.parametrize("spin", [False, True])
def test_the_loop_returns_when_a_watched_descriptor_is_ready(spin):
    channel = Channel()
    readable, writable = os.pipe()
    os.write(writable, b"x")
    channel.segment["heartbeat_ns"] = 0
    Receiver(channel.engine, spin).run(10**12, [readable], [])
    assert channel.segment["heartbeat_ns"] > 0


def test_the_kernels_drops_are_counted_apart_from_the_lines():
    channel, line = Channel(), unicast(buffer_bytes=2048)
    receiver = Receiver(channel.engine, False)
    receiver.listen(0, line.socket.fileno())
    for first in range(1, 101):
        send(line.socket.getsockname(), packet(first, 1))
    run_until(receiver, lambda: channel.trace)
    send(line.socket.getsockname(), packet(101, 1))
    run_until(receiver, lambda: 101 in channel.trace)
    counters = channel.segment.line("a")
    assert counters["kernel_drops"] == 101 - counters["packets"] > 0


@in_namespace
def test_two_groups_on_one_port_reach_only_their_own_sockets():
    groups = ["239.192.0.1", "239.192.0.2"]
    lines = [open_line("line_a", LineConfig(address=f"{group}:60200", interface="lo"), 1 << 16) for group in groups]
    send(("127.0.0.1", 60200), b"unicast")
    for group in groups:
        send((group, 60200), group.encode())
    assert [first_datagram(line).decode() for line in lines] == groups


@in_namespace
@pytest.mark.parametrize("host", ["239.192.0.1", "127.0.0.1"])
def test_a_line_with_a_source_hears_no_other(host):
    line = open_line("line_a", LineConfig(address=f"{host}:60200", interface="lo", source="127.0.0.9"), 1 << 16)
    for source in ("127.0.0.8", "127.0.0.9"):
        send((host, 60200), source.encode(), source)
    assert first_datagram(line) == b"127.0.0.9"


@in_namespace
def test_the_effective_rp_filter_is_the_higher_of_two():
    for name, value in (("all", "1"), ("lo", "0")):
        try:
            with open(f"/proc/sys/net/ipv4/conf/{name}/rp_filter", "w") as file:
                file.write(value)
        except OSError:
            pytest.skip("/proc/sys is read-only here")
    assert effective_rp_filter("lo") == 1


def test_a_receive_buffer_that_the_kernel_caps_names_the_sysctl():
    assert "raise net.core.rmem_max" in unicast(buffer_bytes=2**31 - 1).warning
    assert unicast().warning is None


def test_a_missing_interface_or_a_busy_port_is_named():
    with pytest.raises(GtpdError, match=r'line_a: this host has no interface "nic9"; it has .*lo'):
        unicast(interface="nic9")
    taken = unicast()
    with pytest.raises(GtpdError, match="already in use"):
        open_line("line_a", LineConfig(address=f"127.0.0.1:{taken.socket.getsockname()[1]}"), 1 << 16)
