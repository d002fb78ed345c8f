"""Writes captures, without the library that reads them."""

import struct

LINKS = {
    "ethernet": (1, bytes(12) + b"\x08\x00"),
    "vlan": (1, bytes(12) + b"\x81\x00\x00\x07\x08\x00"),
    "two vlans": (1, bytes(12) + b"\x88\xa8\x00\x07\x81\x00\x00\x08\x08\x00"),
    "cooked": (113, bytes(14) + b"\x08\x00"),
    "cooked vlan": (113, bytes(14) + b"\x81\x00\x00\x07\x08\x00"),
    "cooked 2": (276, b"\x08\x00" + bytes(18)),
    "loopback": (0, b"\x02\0\0\0"),
    "raw": (101, b""),
}


def frame(payload, link="ethernet", protocol=17):
    udp = struct.pack("!HHHH", 4000, 4001, 8 + len(payload), 0) + payload
    ip = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(udp), 0, 0, 64, protocol, 0) + bytes([127, 0, 0, 1]) * 2
    return LINKS[link][1] + ip + udp


def pcap(payloads, link="ethernet", order="<", magic=0xA1B2C3D4, snap=65_535, frames=()):
    head = struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, snap, LINKS[link][0])
    whole = [*frames, *(frame(payload, link) for payload in payloads)]
    return head + b"".join(
        struct.pack(f"{order}IIII", 0, 0, len(each[:snap]), len(each)) + each[:snap] for each in whole
    )


def pcapng(payloads, links=("ethernet",), order="<"):
    """The packets go to each interface in turn."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(f"{order}II", kind, len(body) + 12) + body + struct.pack(f"{order}I", len(body) + 12)

    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks += [block(1, struct.pack(f"{order}HHI", LINKS[link][0], 0, 0)) for link in links]
    for index, payload in enumerate(payloads):
        data = frame(payload, links[interface := index % len(links)])
        blocks.append(block(6, struct.pack(f"{order}IIIII", interface, 0, 0, len(data), len(data)) + data))
    return b"".join([*blocks, block(5, bytes(12))])
