import psutil

from gtpd.sim.channel import ChannelSpec
from gtpd.sim.configuring import SMALL_CAPACITIES
from tests.support.daemon import Daemon
from tests.support.market import SimulatedExchange


def test_a_spinning_worker_of_default_capacities_has_the_true_books_in_under_512_mib(tmp_path):
    with SimulatedExchange(ChannelSpec(name="mta", heartbeat_seconds=0.2)) as sim:
        config = sim.config(tmp_path, spin=True, **dict.fromkeys(SMALL_CAPACITIES))
        with Daemon(tmp_path, config) as daemon:
            daemon.wait_state("mta", "live")
            sim.publish(2000)
            sim.wait_for_books(lambda: daemon.read_books("mta"))
            assert psutil.Process(daemon.pid_of("mta")).memory_info().rss < 512 << 20
