"""Builds captures byte by byte, in the forms that capturing tools write. It shares no code with gtpd's writers."""

import socket
import struct

ETHERNET = 1


def ip_packet(payload, destination=("239.192.0.1", 60200), *, options=b"", protocol=17, fragment=0):
    udp = struct.pack("!HHHH", 5000, destination[1], 8 + len(payload), 0) + payload
    header = 20 + len(options)
    fixed = struct.pack("!BBHHHBBH", 0x40 | header // 4, 0, header + len(udp), 1, fragment, 32, protocol, 0)
    return fixed + socket.inet_aton("192.0.2.65") + socket.inet_aton(destination[0]) + options + udp


def ethernet(packet, *tags, ether_type=0x0800):
    return bytes(12) + b"".join(struct.pack("!HH", tag, 7) for tag in tags) + struct.pack("!H", ether_type) + packet


LINKS = {
    "ethernet": (ETHERNET, ethernet),
    "vlan": (ETHERNET, lambda packet: ethernet(packet, 0x8100)),
    "qinq": (ETHERNET, lambda packet: ethernet(packet, 0x88A8, 0x8100)),
    "old qinq": (ETHERNET, lambda packet: ethernet(packet, 0x9100, 0x8100)),
    "padding and trailer": (ETHERNET, lambda packet: ethernet(packet).ljust(60, b"\0") + b"\xaa" * 16),
    "sll": (113, lambda packet: bytes(14) + b"\x08\0" + packet),
    "sll with vlan": (113, lambda packet: bytes(14) + b"\x81\0\0\7\x08\0" + packet),
    "sll2": (276, lambda packet: b"\x08\0" + bytes(18) + packet),
    "raw": (101, bytes),
    "ipv4": (228, bytes),
    "null": (0, lambda packet: b"\2\0\0\0" + packet),
    "loop": (108, lambda packet: b"\0\0\0\2" + packet),
}


def pcap(frames, link=ETHERNET, *, order="<", nanoseconds=False, snap=262144):
    """`frames` are pairs of a time in nanoseconds and the frame."""
    parts = [struct.pack(order + "IHHiIII", 0xA1B23C4D if nanoseconds else 0xA1B2C3D4, 2, 4, 0, 0, snap, link)]
    for time_ns, frame in frames:
        seconds, fraction = divmod(time_ns, 10**9)
        fraction = fraction if nanoseconds else fraction // 1000
        parts.append(struct.pack(order + "IIII", seconds, fraction, len(frame[:snap]), len(frame)) + frame[:snap])
    return b"".join(parts)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link=ETHERNET, *, resolution=None, offset=None, order="<"):
    body = struct.pack(order + "HHI", link, 0, 0) + struct.pack(order + "HH", 2, 5) + b"eth10\0\0\0"
    if resolution is not None:
        body += struct.pack(order + "HHB3x", 9, 1, resolution)
    if offset is not None:
        body += struct.pack(order + "HHq", 14, 8, offset)
    return block(1, body + bytes(4), order)


def packet_block(ticks, frame, number=0, order="<"):
    fixed = struct.pack(order + "IIIII", number, ticks >> 32, ticks & 0xFFFFFFFF, len(frame), len(frame))
    comment = struct.pack(order + "HH", 1, 4) + b"note" + bytes(4)
    return block(6, fixed + frame + bytes(-len(frame) % 4) + comment, order)
