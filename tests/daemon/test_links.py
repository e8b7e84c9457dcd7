import os
import socket
from pathlib import Path

from gtpd.config import ChannelConfig, LineConfig
from gtpd.sim.channel import ChannelSpec
from gtpd.sim.configuring import SMALL_CAPACITIES
from gtpd.sim.live import LiveExchange
from gtpd.sim.truth import differences
from tests.support.cabling import OtherHost, ip, needs_ip
from tests.support.daemon import GTPD, Daemon, run_command
from tests.support.namespace import in_namespace
from tests.support.waiting import wait_for

NETWORKS = {"a": "192.0.2", "b": "198.51.100"}
GROUPS = {"a": "232.1.0.1", "b": "232.1.1.1"}


def lines_on(prefix):
    return {
        f"line_{line}": {"address": f"{GROUPS[line]}:60200", "interface": prefix + line, "source": f"{network}.65"}
        for line, network in NETWORKS.items()
    }


def send_from_another_source():
    ip("address add 192.0.2.66/24 dev outa")
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.bind(("192.0.2.66", 0))
        stranger.sendto(b"not the exchange", (GROUPS["a"], 60200))


@needs_ip
@in_namespace
def test_source_specific_lines_on_two_veth_pairs_survive_a_flap_of_each_with_exact_books_and_no_gap(tmp_path):
    with OtherHost() as host:
        for line, network in NETWORKS.items():
            host.cable(f"out{line}", f"in{line}", network)
        sending = ChannelConfig("mta", **{key: LineConfig(**line) for key, line in lines_on("out").items()})
        spec = ChannelSpec(name="mta", rate=300, heartbeat_seconds=0.2)
        sim = LiveExchange([spec], addresses={"mta": sending}, allow_network=True)
        config = {"channel": [{"name": "mta", **lines_on("in"), **SMALL_CAPACITIES, "receive_buffer_bytes": 8 << 20}]}
        with Daemon(tmp_path, config, prefix=host.prefix) as daemon, sim:

            def wait_for_traffic(line):
                def packets():
                    return daemon.channel("mta")["lines"][line]["packets"]

                target = packets() + 20
                wait_for(lambda: packets() >= target, f"packets on line {line}")

            wait_for_traffic("a")
            filters = Path(f"/proc/{host.pid}/net/mcfilter").read_text()
            assert "ina 0xe8010001 0xc0000241" in filters and "inb 0xe8010101 0xc6336441" in filters
            send_from_another_source()

            host.ip("link set ina down")
            wait_for(lambda: "link_down" in daemon.alarms(), "the alarm")
            wait_for_traffic("b")
            host.ip("link set ina up")
            wait_for_traffic("a")
            wait_for(lambda: "link_down" not in daemon.alarms(), "the alarm to clear")

            # A card that is taken away and put back has forgotten its groups, so only a rejoin revives line B.
            host.ip(f"link set inb netns {os.getpid()}")
            wait_for_traffic("a")
            ip(f"link set inb netns {host.pid}")
            host.raise_end("inb", NETWORKS["b"])
            wait_for_traffic("b")

            with sim.paused() as exchange:
                exchange.channels["mta"].rate = 0
                true = exchange.channels["mta"].feed.books()
            wait_for(lambda: not differences(daemon.read_books("mta"), true), "the true books")
            channel = daemon.channel("mta")
            assert true and (channel["gaps"], channel["lines"]["a"]["malformed"]) == (0, 0)
            assert all(line["lost"] > 0 for line in channel["lines"].values())
            doctor = run_command([*host.prefix, *GTPD, "doctor", "--config", daemon.config_path])
            assert doctor.stdout.count("the running worker heard it") == 2, doctor.stdout + doctor.stderr
