"""A private network namespace, made without root or outside tools, in which multicast reaches only this host."""

import ctypes
import os
import socket
from pathlib import Path

from pyroute2 import IPRoute

_CLONE_NEWUSER, _CLONE_NEWNET = 0x10000000, 0x40000000
_IFF_UP, _IFF_MULTICAST = 0x1, 0x1000
_LOOPBACK_INDEX = 1


def enter_private_network() -> None:
    """Move this process, which must have one thread, to a network whose only interface is a multicast `lo`.

    Raises OSError where the kernel forbids it. That may happen half way, so ask `private_network_allowed` first.
    """
    uid, gid = os.geteuid(), os.getegid()
    libc = ctypes.CDLL(None, use_errno=True)
    # Root needs no user namespace, and would lose its access to other users' files in one.
    if libc.unshare(_CLONE_NEWNET) != 0:
        if libc.unshare(_CLONE_NEWUSER | _CLONE_NEWNET) != 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        for name, text in (("setgroups", "deny"), ("uid_map", f"0 {uid} 1"), ("gid_map", f"0 {gid} 1")):
            Path("/proc/self", name).write_text(text)
    _raise_loopback()


def private_network_allowed() -> bool:
    """Try it in a child, so that a failure leaves this process as it was."""
    pid = os.fork()
    if pid == 0:
        status = 1
        try:
            enter_private_network()
            _hear_own_multicast()
            status = 0
        finally:
            os._exit(status)
    return os.waitpid(pid, 0)[1] == 0


def _hear_own_multicast() -> None:
    """Some sandboxes grant the namespace and carry no multicast in it."""
    group = "239.192.0.1"
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.settimeout(2)
        probe.bind((group, 0))
        probe.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group) + bytes([127, 0, 0, 1]))
        probe.sendto(b"probe", probe.getsockname())
        probe.recv(8)


def _raise_loopback() -> None:
    flags = _IFF_UP | _IFF_MULTICAST
    with IPRoute() as routes:
        routes.link("set", index=_LOOPBACK_INDEX, flags=flags, change=flags)
        routes.route("add", dst="224.0.0.0/4", oif=_LOOPBACK_INDEX)
