"""Finds the UDP datagram in a captured frame. Compiled."""

from cython.cimports.gtpd.capture.frames import (
    DAMAGED,
    ETHER_IPV4,
    ETHER_QINQ,
    ETHER_QINQ_OLD,
    ETHER_VLAN,
    FOUND,
    FRAGMENT,
    LINK_ETHERNET,
    LINK_IPV4,
    LINK_LOOP,
    LINK_NULL,
    LINK_RAW,
    LINK_RAW_BSD,
    LINK_RAW_OPENBSD,
    LINK_SLL,
    LINK_SLL2,
    NOT_IPV4,
    NOT_UDP,
    OTHER_LINK,
    SNAPPED,
    Udp,
    big16,
    big32,
)
from cython.cimports.gtpd.shm.records import Bytes, u32

SKIP_REASONS = {
    OTHER_LINK: "of an unsupported link type",
    NOT_IPV4: "not IPv4",
    NOT_UDP: "not UDP",
    FRAGMENT: "IP fragments",
    SNAPPED: "cut by the snap length",
    DAMAGED: "with damaged headers",
}


def find_udp(link_type: u32, frame: Bytes, length: u32, found: Udp) -> int:
    """FOUND, with `found` filled in but for its time, or the reason why not. SNAPPED is any frame that ends early."""
    if link_type == LINK_ETHERNET:
        return SNAPPED if length < 14 else _behind_ether_type(big16(frame + 12), frame + 14, length - 14, found)
    if link_type == LINK_SLL:
        return SNAPPED if length < 16 else _behind_ether_type(big16(frame + 14), frame + 16, length - 16, found)
    if link_type == LINK_SLL2:
        return SNAPPED if length < 20 else _behind_ether_type(big16(frame), frame + 20, length - 20, found)
    if link_type in (LINK_RAW, LINK_IPV4, LINK_RAW_BSD, LINK_RAW_OPENBSD):
        return _in_ip(frame, length, found)
    if link_type in (LINK_NULL, LINK_LOOP):
        # The address family is in the capturing host's byte order; the IP version says the same.
        return SNAPPED if length < 4 else _in_ip(frame + 4, length - 4, found)
    return OTHER_LINK


def _behind_ether_type(ether_type: u32, data: Bytes, length: u32, found: Udp) -> int:
    while ether_type in (ETHER_VLAN, ETHER_QINQ, ETHER_QINQ_OLD):
        if length < 4:
            return SNAPPED
        ether_type = big16(data + 2)
        data += 4
        length -= 4
    return _in_ip(data, length, found) if ether_type == ETHER_IPV4 else NOT_IPV4


def _in_ip(packet: Bytes, length: u32, found: Udp) -> int:
    """Checksums are not checked: network cards compute them after the point of capture."""
    if length < 20:
        return SNAPPED
    if packet[0] >> 4 != 4:
        return NOT_IPV4
    if packet[9] != 17:
        return NOT_UDP
    if big16(packet + 6) & 0x3FFF:
        return FRAGMENT
    header: u32 = (packet[0] & 0xF) * 4
    if length < header + 8:
        return SNAPPED
    # UDP's own length decides, since padding, a checksum or a timestamp may follow the datagram.
    udp_length: u32 = big16(packet + header + 4)
    if header < 20 or udp_length < 8 or header + udp_length > big16(packet + 2):
        return DAMAGED
    if length < header + udp_length:
        return SNAPPED
    found.payload = packet + header + 8
    found.length = udp_length - 8
    found.source = big32(packet + 12)
    found.destination = big32(packet + 16)
    found.port = big16(packet + header + 2)
    return FOUND
