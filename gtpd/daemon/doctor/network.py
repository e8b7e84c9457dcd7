"""Interfaces, routes and rp_filter, as the kernel reports them. Nothing is sent."""

import ipaddress
import socket
from collections.abc import Iterator

from pyroute2 import IPRoute, NetlinkError

from gtpd.channel.sockets import effective_rp_filter
from gtpd.config import Config, LineConfig, split_address
from gtpd.daemon.doctor.connectivity import gateway_addresses
from gtpd.daemon.doctor.finding import Finding, failed, ok, warning
from gtpd.daemon.links import IFF_UP, has_carrier

_IFF_LOOPBACK = 0x8
_IFF_MULTICAST = 0x1000
_RTN_LOCAL = 2
_STRICT = 1


def check_network(config: Config) -> Iterator[Finding]:
    lines = [line for channel in config.channels for line in channel.lines.values()]
    with IPRoute() as netlink:
        host = _Host(netlink)
        for interface in sorted({line.interface for line in lines} - {""}):
            yield from host.check_interface(interface, [line for line in lines if line.interface == interface])
        for address in sorted({line.host for line in lines if not line.multicast} - {"0.0.0.0"}):
            yield host.check_local(address)
        for address in sorted({split_address(address)[0] for _, address in gateway_addresses(config)}):
            yield from host.check_route(address)


class _Host:
    def __init__(self, netlink: IPRoute) -> None:
        self._netlink = netlink
        self._links = {link.get("ifname"): link for link in netlink.get_links()}
        self._names = {link["index"]: name for name, link in self._links.items()}

    def check_interface(self, name: str, lines: list[LineConfig]) -> Iterator[Finding]:
        link = self._links.get(name)
        if link is None:
            yield failed(name, "there is no such interface", f"set interface to one of {', '.join(self._links)}")
            return
        if not link["flags"] & IFF_UP:
            yield failed(name, "the interface is down", f"ip link set {name} up")
        elif not has_carrier(link):
            yield failed(name, "the interface has no carrier", "check the cable, the optics and the switch port")
        else:
            yield ok(name, "the link is up")
        if link["flags"] & _IFF_LOOPBACK:
            return
        if any(line.multicast for line in lines) and not link["flags"] & _IFF_MULTICAST:
            yield warning(name, "multicast is switched off", f"ip link set {name} multicast on")
        if not list(self._netlink.get_addr(family=socket.AF_INET, index=link["index"])):
            text = "no IPv4 address, so a router may ignore its joins"
            yield warning(name, text, f"ip address add ADDRESS/PREFIX dev {name}")
        for source in sorted({line.source for line in lines}):
            yield self._check_rp_filter(name, source)

    def _check_rp_filter(self, name: str, source: str) -> Finding:
        mode = effective_rp_filter(name)
        switch_off = f"sysctl -w net.ipv4.conf.all.rp_filter=0 net/ipv4/conf/{name}/rp_filter=0"
        if not mode:
            return ok(name, "rp_filter is off")
        if not source:
            text = f"rp_filter is {mode}: packets are discarded unless their sender has a route"
            return warning(name, text, f"set source on each line so that this can be checked, or {switch_off}")
        way_back = self._interface_to(source)
        if way_back == name or (way_back and mode != _STRICT):
            return ok(name, f"rp_filter is {mode} and lets {source} through")
        route = f"the route to it is by {way_back}" if way_back else "there is no route to it"
        text = f"rp_filter is {mode} and discards packets from {source}, because {route}"
        return failed(name, text, f"ip route add {source} dev {name}, or {switch_off}")

    def check_local(self, address: str) -> Finding:
        try:
            local = self._netlink.route("get", dst=address)[0]["type"] == _RTN_LOCAL
        except NetlinkError:
            local = False
        if local:
            return ok(address, "an address of this host")
        return failed(address, "not an address of this host", "give a unicast line the address that it is sent to")

    def check_route(self, address: str) -> Iterator[Finding]:
        try:
            ipaddress.ip_address(address)
        except ValueError:
            return  # Resolving a name would use the network; the connectivity test does that.
        if interface := self._interface_to(address):
            yield ok(address, f"routed by {interface}")
        else:
            yield failed(address, "there is no route to this gateway", f"ip route add {address} via ROUTER")

    def _interface_to(self, address: str) -> str | None:
        try:
            return self._names.get(self._netlink.route("get", dst=address)[0].get("oif"))
        except NetlinkError:
            return None
