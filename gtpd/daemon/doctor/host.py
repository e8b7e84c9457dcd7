"""CPUs, memory, socket buffers and secrets."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from gtpd.config import ChannelConfig, Config, read_secret
from gtpd.daemon.doctor.finding import Finding, failed, ok, warning
from gtpd.daemon.preflight import secrets
from gtpd.errors import InputError
from gtpd.shm.segment import MIB, Capacities


class Kernel:
    """What /sys and /proc say."""

    def __init__(self, root: Path = Path("/")) -> None:
        self._root = root

    def text(self, path: str) -> str:
        try:
            return (self._root / path).read_text().strip()
        except OSError:
            return ""

    def cpus(self, path: str) -> set[int]:
        """A list such as `0-3,8` under /sys/devices/system."""
        runs = [run.split("-") for run in self.text(f"sys/devices/system/{path}").split(",") if run]
        return {cpu for run in runs for cpu in range(int(run[0]), int(run[-1]) + 1)}


def check_cpus(config: Config, kernel: Kernel) -> Iterator[Finding]:
    online = kernel.cpus("cpu/online") or set(range(psutil.cpu_count() or 1))
    for channel in config.channels:
        if channel.cpu is None and channel.spin:
            yield warning(channel.name, "it spins on whichever CPU it is given", "set cpu to an isolated CPU")
        elif channel.cpu is not None and channel.cpu not in online:
            fix = f"set cpu to an online CPU; this host has {len(online)}, up to number {max(online)}"
            yield failed(channel.name, f"CPU {channel.cpu} is absent or offline", fix)
        elif channel.cpu is not None:
            doubts = list(_cpu_doubts(config, kernel, channel, channel.cpu))
            yield from doubts or [ok(channel.name, f"CPU {channel.cpu} is isolated, unshared and near its cards")]
    if online <= {channel.cpu for channel in config.channels}:
        yield warning("CPUs", "every CPU has a worker", "leave one for the kernel and gtpd's other processes")


def _cpu_doubts(config: Config, kernel: Kernel, channel: ChannelConfig, cpu: int) -> Iterator[Finding]:
    siblings = kernel.cpus(f"cpu/cpu{cpu}/topology/thread_siblings_list") | {cpu}
    sharing = [other for other in config.channels if other.cpu in siblings and other is not channel]
    if sharing:
        names = ", ".join(other.name for other in sharing)
        starved = channel.spin and any(other.cpu == cpu for other in sharing)
        text = f"CPU {cpu} shares its core with {names}"
        yield (failed if starved else warning)(channel.name, text, "give each worker a physical core of its own")
    if cpu not in kernel.cpus("cpu/isolated"):
        fix = f"add {cpu} to isolcpus, nohz_full and rcu_nocbs on the kernel's command line"
        yield warning(channel.name, f"CPU {cpu} is not isolated, so other programs can delay the worker", fix)
    for interface in sorted({line.interface for line in channel.lines.values()} - {""}):
        node = kernel.text(f"sys/class/net/{interface}/device/numa_node")
        near = kernel.cpus(f"node/node{node}/cpulist")
        if near and cpu not in near:
            fix = f"set cpu to one of {kernel.text(f'sys/devices/system/node/node{node}/cpulist')}"
            yield warning(channel.name, f"CPU {cpu} is not on NUMA node {node}, where {interface} is", fix)


def check_buffers(config: Config, kernel: Kernel) -> Iterator[Finding]:
    wanted = max((channel.receive_buffer_bytes for channel in config.channels if channel.lines), default=0)
    limit = kernel.text("proc/sys/net/core/rmem_max")
    if not wanted:
        return
    fix = f"sysctl -w net.core.rmem_max={wanted}"
    if not limit:
        yield warning("buffers", "net.core.rmem_max cannot be read in this network namespace", f"on the host, {fix}")
    elif int(limit) < wanted:
        text = f"net.core.rmem_max is {int(limit):,} bytes and lines ask for {wanted:,}, so bursts may be dropped"
        yield warning("buffers", text, fix)
    else:
        yield ok("buffers", f"net.core.rmem_max allows the {wanted:,} bytes that lines ask for")


def check_memory(config: Config) -> Iterator[Finding]:
    sizes = [Capacities.of(channel).total_bytes for channel in config.channels]
    if not sizes:
        return
    run_dir = config.daemon.run_dir.resolve()
    free = psutil.disk_usage(str(next(path for path in (run_dir, *run_dir.parents) if os.path.exists(path)))).free
    for channel in config.channels:
        with contextlib.suppress(OSError):
            free += config.daemon.segment_path(channel.name).stat().st_size
    needed = sum(sizes) + max(sizes)  # Readers keep a replaced worker's segment until the new one is there.
    figures = f"segments need {needed / MIB:,.0f} MiB with one spare for a restart, and {free / MIB:,.0f} MiB are free"
    fix = "enlarge that file system (mount -o remount,size=SIZE), or lower the channels' capacities"
    yield failed(str(run_dir), figures, fix) if free < needed else ok(str(run_dir), figures)
    mounts = [mount for mount in psutil.disk_partitions(all=True) if run_dir.is_relative_to(mount.mountpoint)]
    kind = max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype if mounts else "tmpfs"
    if kind != "tmpfs":
        text = f"it is on {kind}, where writing pages back to disk stalls workers"
        yield warning(str(run_dir), text, "put run_dir on a tmpfs, such as /run or /dev/shm")


def check_secrets(config: Config) -> Iterator[Finding]:
    for path, table in secrets(config).items():
        try:
            read_secret(path)
        except InputError as error:
            yield failed(
                table,
                str(error),
                "put the password in that file, or in credentials/ beside the configuration and be root",
            )
            continue
        if path.stat().st_mode & 0o007:
            yield warning(table, f"every user may read {path}", f"chmod o-rwx {path}")
        else:
            yield ok(table, f"{path} holds a secret")
