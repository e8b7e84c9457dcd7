"""A second network namespace, cabled by veth pairs to the private one that the test runs in."""

import os
import shutil
import subprocess

import pytest

from tests.support import namespace
from tests.support.daemon import run_command
from tests.support.waiting import wait_for

needs_ip = pytest.mark.skipif(not all(map(shutil.which, ("ip", "nsenter", "unshare"))), reason="needs iproute2")


def ip(command: str, prefix: tuple[str, ...] = ()) -> None:
    assert namespace.inside, "changing the network needs @in_namespace"
    result = run_command([*prefix, "ip", *command.split()])
    if "Unknown device type" in result.stderr:
        pytest.skip("this kernel has no veth")
    assert result.returncode == 0, f"ip {command}: {result.stderr}"


class OtherHost:
    """Commands that start with `prefix` run on it."""

    def __enter__(self) -> "OtherHost":
        self._holder = subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE)
        self.pid = self._holder.pid
        wait_for(lambda: os.readlink(f"/proc/{self.pid}/ns/net") != os.readlink("/proc/self/ns/net"), "the namespace")
        self.prefix = ("nsenter", f"--net=/proc/{self.pid}/ns/net")
        self.ip("link set lo up")
        return self

    def __exit__(self, *_: object) -> None:
        self._holder.communicate()

    def ip(self, command: str) -> None:
        ip(command, self.prefix)

    def cable(self, here: str, there: str, network: str) -> None:
        """This end gets NETWORK.65, and the other host's end NETWORK.2."""
        ip(f"link add {here} type veth peer name {there} netns {self.pid}")
        ip(f"address add {network}.65/24 dev {here}")
        ip(f"link set {here} up")
        self.raise_end(there, network)

    def raise_end(self, there: str, network: str) -> None:
        self.ip(f"address add {network}.2/24 dev {there}")
        self.ip(f"link set {there} up")
