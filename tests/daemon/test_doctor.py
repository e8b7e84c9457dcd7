import json
import socket
from pathlib import Path

from gtpd.config import ChannelConfig, Config, DaemonConfig, LineConfig
from gtpd.daemon.doctor import connectivity, host, network
from gtpd.sim.channel import ChannelSpec
from tests.support.cabling import ip, needs_ip
from tests.support.daemon import Daemon, free_port, gtpd, quiet_channel
from tests.support.market import SimulatedExchange
from tests.support.namespace import in_namespace


def channel(name="mta", interface="eth1", source="", **keys):
    return ChannelConfig(name, line_a=LineConfig(f"239.1.1.{sum(name.encode()) % 250}:1", interface, source), **keys)


def troubles(findings):
    found = [finding for finding in findings if finding.level != "ok"]
    assert all(finding.fix for finding in found)
    return [f"{finding.level} {finding.subject}: {finding.text}" for finding in found]


def kernel_with(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text + "\n")
    return host.Kernel(folder)


def test_a_healthy_exchange_passes_and_is_never_logged_in_to(tmp_path):
    with SimulatedExchange(ChannelSpec(name="mta", heartbeat_seconds=0.05)) as sim:
        result = gtpd("doctor", "--seconds", 45, "--config", Daemon(tmp_path, sim.config(tmp_path)).config_path)
        assert sim.exchange.ledger.served == []
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count('group "H"') == 2 and result.stdout.count("accepted a connection") == 4
    assert "20:30 to 23:00" in result.stdout


def test_a_silent_line_a_closed_gateway_and_a_missing_secret_each_fail_with_a_fix(tmp_path):
    gateway = {"name": "copy", "kind": "drop-copy", "comp_id": "ACME", "password_file": "absent"}
    gateway["primary"] = f"127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    path = Daemon(tmp_path, {"channel": [quiet_channel(line_b=None)], "gateway": [gateway]}).config_path
    result = gtpd("doctor", "--seconds", 0.05, "--json", "--config", path)
    failures = [finding for finding in map(json.loads, result.stdout.splitlines()) if finding["level"] == "failed"]
    assert [finding["subject"] for finding in failures] == ['gateway "copy"', "mta line A", "copy primary"]
    assert all(finding["fix"] for finding in failures)
    assert result.returncode == 1


def test_a_line_of_another_group_is_named():
    with SimulatedExchange(ChannelSpec(name="mta", heartbeat_seconds=0.02)) as sim:
        config = Config(channels=(ChannelConfig("mta", group="J", line_a=sim.senders["mta"].lines["a"]),))
        found = []
        while not any("sends group" in trouble for trouble in found):
            found = troubles(connectivity.check_lines(config, 0.1))
    assert found == ['failed mta line A: 127.0.0.1 sends group "H", not "J"']


@needs_ip
@in_namespace
def test_links_routes_and_the_effective_rp_filter_are_judged_as_the_kernel_has_them():
    def check(*channels):
        return troubles(network.check_network(Config(channels=channels)))

    assert check(channel()) == ["failed eth1: there is no such interface"]
    ip("link add eth1 type veth peer name eth2")
    ip("address add 192.0.2.2/24 dev eth1")
    for name in ("all", "eth1"):
        Path(f"/proc/sys/net/ipv4/conf/{name}/rp_filter").write_text("0")
    assert check(channel()) == ["failed eth1: the interface is down"]
    ip("link set eth1 up")
    assert check(channel()) == ["failed eth1: the interface has no carrier"]
    ip("link set eth2 up")
    assert check(channel(source="198.51.100.65")) == []

    Path("/proc/sys/net/ipv4/conf/all/rp_filter").write_text("1")
    discards = "failed eth1: rp_filter is 1 and discards packets from 198.51.100.65, because "
    assert check(channel(source="192.0.2.65")) == []
    assert check(channel(source="198.51.100.65")) == [discards + "there is no route to it"]
    ip("route add 198.51.100.0/24 dev eth2")
    assert check(channel(source="198.51.100.65")) == [discards + "the route to it is by eth2"]
    Path("/proc/sys/net/ipv4/conf/eth1/rp_filter").write_text("2")
    assert check(channel(source="198.51.100.65")) == []

    unicast = ChannelConfig("mta", line_a=LineConfig("192.0.2.9:1"), comp_id="A", replay=("203.0.113.1:1",))
    assert check(unicast) == [
        "failed 192.0.2.9: not an address of this host",
        "failed 203.0.113.1: there is no route to this gateway",
    ]


def test_cpus_that_are_absent_shared_unisolated_or_far_from_the_card_are_named(tmp_path):
    system = {"cpu/online": "0-7", "cpu/isolated": "1-3,6", "node/node0/cpulist": "0-5"}
    system["cpu/cpu2/topology/thread_siblings_list"] = "2-3"
    files = {f"sys/devices/system/{name}": text for name, text in system.items()}
    kernel = kernel_with(tmp_path, files | {"sys/class/net/eth1/device/numa_node": "0"})
    cpus = {"a": 1, "b": 2, "c": 3, "d": 4, "e": 6, "f": 8}
    config = Config(channels=(*(channel(name, cpu=cpu) for name, cpu in cpus.items()), channel("g", spin=True)))
    assert troubles(host.check_cpus(config, kernel)) == [
        "warning b: CPU 2 shares its core with c",
        "warning d: CPU 4 is not isolated, so other programs can delay the worker",
        "warning e: CPU 6 is not on NUMA node 0, where eth1 is",
        "failed f: CPU 8 is absent or offline",
        "warning g: it spins on whichever CPU it is given",
    ]


def test_a_low_buffer_limit_comes_with_its_sysctl(tmp_path):
    kernel = kernel_with(tmp_path, {"proc/sys/net/core/rmem_max": "212992"})
    (finding,) = host.check_buffers(Config(channels=(channel(),)), kernel)
    assert (finding.level, finding.fix) == ("warning", "sysctl -w net.core.rmem_max=67108864")
    assert troubles(host.check_buffers(Config(channels=(channel(receive_buffer_bytes=200_000),)), kernel)) == []


def test_segments_that_cannot_fit_fail():
    huge = [ChannelConfig(f"c{n}", line_a=LineConfig(f"127.0.0.1:{n + 1}"), state_bytes=1 << 34) for n in range(256)]
    first, *_ = host.check_memory(Config(DaemonConfig(run_dir=Path("/dev/shm/absent/run")), tuple(huge)))
    assert first.level == "failed" and "MiB are free" in first.text
