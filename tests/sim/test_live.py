import socket

import pytest

from gtpd.config import load_config
from gtpd.sim.channel import ChannelSpec
from gtpd.sim.configuring import to_toml
from gtpd.sim.feed import SERVICE_LINES
from gtpd.wire import load_dialect
from gtpd.wire.units import UnitStream, pack_unit, unpack_unit
from tests.support.market import SimulatedExchange
from tests.support.namespace import in_namespace

GTP = load_dialect("gtp-lseg")


def first_unit_of_line_b(multicast):
    sim = SimulatedExchange(multicast=multicast)
    line = sim.senders["main"].lines["b"]
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.settimeout(30)
        receiver.bind((line.host, line.port))
        if multicast:
            membership = socket.inet_aton(line.host) + socket.inet_aton("127.0.0.1")
            receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        with sim:
            return unpack_unit(GTP, receiver.recv(2000))


def test_the_lines_start_at_message_one_on_loopback():
    assert first_unit_of_line_b(multicast=False).sequence == 1


@in_namespace
def test_the_lines_are_multicast_in_a_private_network():
    assert first_unit_of_line_b(multicast=True).sequence == 1


def test_a_failure_in_a_namespace_fails_the_test():
    def body():
        raise AssertionError("seen from outside")

    with pytest.raises(pytest.fail.Exception, match="seen from outside"):
        in_namespace(body)()


def test_a_snapshot_larger_than_the_socket_buffers_arrives_whole_before_the_server_closes():
    with SimulatedExchange(ChannelSpec(instruments=20)) as sim:
        with sim.paused() as exchange:
            exchange.channels["main"].fill(60_000)
        with socket.create_connection(sim.gateways["main"]["recovery"][0], timeout=60) as member:
            member.sendall(pack_unit("H", 0, [GTP.encode("login_request", username="SIM001")]))
            member.sendall(pack_unit("H", 0, [GTP.encode("recovery_request", request_level=2, recovery_type=1)]))
            with member.makefile("rb") as stream:
                units = UnitStream().feed(stream.read())
    names = [GTP.layout_of(message).name for unit in units for message in unpack_unit(GTP, unit).messages]
    assert (names.count("add_order"), names[-1], sim.exchange.breaches) == (60_000, "complete", [])


def test_the_configuration_is_valid_for_every_service_line(tmp_path):
    specs = [ChannelSpec(dialect, service, name=f"{dialect}-{service}") for dialect, service in SERVICE_LINES]
    with SimulatedExchange(*specs, ChannelSpec(lite="compressed")) as sim:
        (tmp_path / "gtpd.toml").write_text(to_toml(sim.config(tmp_path)))
    *channels, lite = load_config(tmp_path / "gtpd.toml").channels
    assert tuple((channel.dialect, channel.service) for channel in channels) == SERVICE_LINES
    assert lite.lite.compressed
