import socket
import stat

import pytest
import zmq

from gtpd.client import GtpdError, InputError, subscribe
from gtpd.client.keys import make_key, read_key
from gtpd.config.publisher import PublisherConfig
from tests.support.daemon import free_port, gtpd
from tests.support.readers import RunningPublisher, Writer, config_for

KEY = "a" * 40


def tcp_addresses():
    return {name: f"tcp://127.0.0.1:{free_port(socket.SOCK_STREAM)}" for name in ("events", "snapshots")}


@pytest.mark.parametrize(
    ("settings", "sentence"),
    [
        ({"events": "tcp://192.0.2.1:5556"}, "can be reached from other hosts"),
        ({"snapshots": "tcp://*:5557"}, "can be reached from other hosts"),
        ({"events": "tcp://0.0.0.0:5556"}, "can be reached from other hosts"),
        ({"events": "tcp://[::]:5556"}, "can be reached from other hosts"),
        ({"events": "tcp://eth0:5556"}, "can be reached from other hosts"),
        ({"events": "udp://127.0.0.1:5556"}, "must be tcp://HOST:PORT or ipc:///PATH"),
        ({"events": "ipc://@abstract"}, "must be tcp://HOST:PORT or ipc:///PATH"),
        ({"events": "tcp://127.0.0.1"}, "is not HOST:PORT"),
        ({"events": "ipc:///a", "snapshots": "ipc:///a"}, "an address each"),
        ({"secret_key_file": "k"}, "needs client_keys"),
        ({"client_keys": (KEY,)}, "needs secret_key_file"),
        ({"client_keys": ("short",), "secret_key_file": "k"}, "40 characters"),
        ({"client_keys": (KEY,), "secret_key_file": "k", "open": True}, "cannot go with client_keys"),
    ],
)
def test_a_publisher_table_that_is_wrong_or_open_by_accident_is_refused(settings, sentence):
    with pytest.raises(ValueError, match=sentence):
        PublisherConfig(**settings)


def test_other_hosts_are_let_in_by_keys_or_by_saying_so():
    assert PublisherConfig(events="tcp://*:5556", open=True).open
    assert PublisherConfig(events="tcp://*:5556", secret_key_file="k", client_keys=(KEY,)).client_keys
    assert not PublisherConfig(events="tcp://localhost:5556", snapshots="tcp://[::1]:5557").open


def test_the_default_sockets_are_for_the_daemons_group_also_under_a_long_path(tmp_path):
    run_dir = tmp_path / ("long" * 30)
    run_dir.mkdir()
    Writer(run_dir).add(1, 10)
    with RunningPublisher(run_dir) as publisher:
        assert {stat.S_IMODE((run_dir / name).stat().st_mode) for name in ("events.pub", "snapshots.pub")} == {0o660}
        assert publisher.subscribe().bbo(7).bid == 10


def test_with_curve_only_a_listed_key_gets_events_or_snapshots(tmp_path):
    Writer(tmp_path).add(1, 10)
    server, member, _ = (make_key(tmp_path / name)[0].decode() for name in ("server", "member", "stranger"))
    addresses = tcp_addresses()
    with RunningPublisher(
        tmp_path, **addresses, secret_key_file=tmp_path / "server", client_keys=(member,)
    ) as publisher:
        context = publisher.enter_context(zmq.Context())
        plain, stranger = (publisher.enter_context(context.socket(zmq.SUB)) for _ in range(2))
        stranger.curve_serverkey = server.encode()
        stranger.curve_publickey, stranger.curve_secretkey = read_key(tmp_path / "stranger")
        for outsider in (plain, stranger):
            outsider.linger = 0
            outsider.subscribe("")
            outsider.connect(addresses["events"])
        for keys in ({}, {"server_key": server, "secret_key_file": tmp_path / "stranger"}):
            with pytest.raises(GtpdError, match="check the address, the CURVE keys"):
                subscribe("mta", **addresses, **keys, timeout=0.2)
        assert publisher.subscribe(**addresses, server_key=server, secret_key_file=tmp_path / "member").bbo(7).bid == 10
        assert (plain.poll(0), stranger.poll(0)) == (0, 0)


def test_a_reload_moves_the_sockets_or_else_keeps_the_old_ones(tmp_path):
    Writer(tmp_path).add(1, 10)
    addresses = tcp_addresses()
    with RunningPublisher(tmp_path) as publisher, socket.create_server(("127.0.0.1", 0)) as taken:
        with publisher.held:
            publisher.publisher.configure(config_for(tmp_path, **addresses))
            with pytest.raises(GtpdError, match=r"\[publisher\] cannot listen on .*: Address already in use"):
                publisher.publisher.configure(config_for(tmp_path, events=f"tcp://127.0.0.1:{taken.getsockname()[1]}"))
        assert publisher.subscribe(**addresses).bbo(7).bid == 10


def test_a_file_in_the_way_of_a_socket_is_kept(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(GtpdError, match="a file that is no socket is there"):
        RunningPublisher(tmp_path, events=f"ipc://{tmp_path}/notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_keygen_writes_a_private_file_once_and_prints_only_the_public_key(tmp_path):
    printed = {gtpd("keygen", tmp_path / "key").stdout.strip().encode() for _ in range(2)}
    assert printed == {read_key(tmp_path / "key")[0]}
    assert stat.S_IMODE((tmp_path / "key").stat().st_mode) == 0o600
    (tmp_path / "other").write_text("hunter2\n")
    with pytest.raises(InputError, match=r"other does not hold a CURVE key; make one with `gtpd keygen`$"):
        read_key(tmp_path / "other")
