import socket

import pytest

from gtpd.sim.channel import ChannelSpec
from tests.support.daemon import Daemon, free_port
from tests.support.market import SimulatedExchange


@pytest.fixture(scope="session")
def _two_channels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    sim = SimulatedExchange(*(ChannelSpec(name=n, comp_id=n, heartbeat_seconds=0.2) for n in ("mta", "etf")))
    metrics = {"listen": f"127.0.0.1:{free_port(socket.SOCK_STREAM)}"}
    with Daemon(folder, sim.config(folder) | {"metrics": metrics}) as daemon, sim:
        yield daemon, sim


@pytest.fixture
def sim(_two_channels):
    return _two_channels[1]


@pytest.fixture
def daemon(_two_channels):
    """Shared between tests, with the live channels "mta" and "etf", and metrics."""
    daemon = _two_channels[0]
    daemon.wait_state("mta", "live")
    daemon.wait_state("etf", "live")
    yield daemon
    daemon.ask("failover", channel="all", to="auto")
