"""The UDP datagrams of a pcap or pcapng file, in bounded memory."""

import struct
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import dpkt
from dpkt import pcapng

from cierre.errors import CierreError
from cierre.recordings.lines import Progress, blocks, display_name

#: Far above any frame, and below what a damaged length would have us read.
RECORD_BYTES_MAX = 16 << 20
INTERFACES_MAX = 4096
_SECTION = b"\n\r\r\n"


def _raw_ip(frame: bytes) -> Any:
    return dpkt.ip6.IP6(frame) if frame[0] >> 4 == 6 else dpkt.ip.IP(frame)


def _cooked(header_bytes: int, type_at: int) -> Callable[[bytes], Any]:
    """A reader of Linux cooked frames. It makes Ethernet frames of them, since dpkt finds VLAN tags only in those."""
    return lambda frame: dpkt.ethernet.Ethernet(bytes(12) + frame[type_at : type_at + 2] + frame[header_bytes:])


#: By the link types of tcpdump.org.
_LINKS: dict[int, Callable[[bytes], Any]] = {
    1: dpkt.ethernet.Ethernet,
    113: _cooked(16, 14),
    276: _cooked(20, 0),
    **dict.fromkeys((0, 108), lambda frame: _raw_ip(frame[4:])),
    **dict.fromkeys((12, 14, 101, 228, 229), _raw_ip),
}


class _Broken(Exception):
    pass


class _File:
    """What dpkt reads from. By itself it would believe any length, and take part of a record for the whole."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._buffer = bytearray()
        self.offset = 0

    def peek(self, size: int) -> bytes:
        while len(self._buffer) < size and (chunk := next(self._chunks, b"")):
            self._buffer += chunk
        return bytes(self._buffer[:size])

    def read(self, size: int) -> bytes:
        if not 0 <= size <= RECORD_BYTES_MAX:
            raise _Broken(f"is damaged at byte {self.offset}, where a record claims {size} bytes")
        if len(data := self.peek(size)) < size:
            raise _Broken(f"is truncated: it is cut short in a record, at byte {self.offset + len(data)}")
        del self._buffer[:size]
        self.offset += size
        return data


def _pcap_frames(file: _File) -> Iterator[tuple[int, bytes]]:
    reader = dpkt.pcap.Reader(file)
    while file.peek(1):
        yield reader.datalink() & 0xFFFF, next(reader)[1]


def _pcapng_frames(file: _File) -> Iterator[tuple[int, bytes]]:
    """The frames, read block by block, because dpkt's own reader gives every interface the link type of the first."""
    little = True
    links = list[int]()
    while head := file.peek(12):
        if len(head) < 12:
            file.read(12)
        if head[:4] == _SECTION:
            little = head[8:12] == b"\x4d\x3c\x2b\x1a"
            links = []
        kind, length = struct.unpack_from("<II" if little else ">II", head)
        if length < 12 or length % 4:
            raise _Broken(f"is damaged at byte {file.offset}, where a block claims {length} bytes")
        block = file.read(length)
        if kind == pcapng.PCAPNG_BT_IDB and len(links) < INTERFACES_MAX:
            shape = pcapng.InterfaceDescriptionBlockLE if little else pcapng.InterfaceDescriptionBlock
            links.append(shape(block).linktype)
        elif kind == pcapng.PCAPNG_BT_EPB:
            packet = (pcapng.EnhancedPacketBlockLE if little else pcapng.EnhancedPacketBlock)(block)
            yield links[packet.iface_id], packet.pkt_data
        elif kind == pcapng.PCAPNG_BT_PB:
            packet = (pcapng.PacketBlockLE if little else pcapng.PacketBlock)(block)
            yield links[packet.iface_id], packet.pkt_data
        elif kind == pcapng.PCAPNG_BT_SPB:
            yield links[0], block[12:-4]


def _udp_payload(link: int, frame: bytes) -> bytes | None:
    try:
        layer = _LINKS[link](frame)
    except Exception:  # dpkt parses every protocol that it knows, and fails on other traffic in many ways.
        return None
    while isinstance(layer, dpkt.Packet) and not isinstance(layer, dpkt.icmp.ICMP | dpkt.icmp6.ICMP6):
        if isinstance(layer, dpkt.udp.UDP):
            return bytes(layer.data)
        layer = layer.data
    return None


def datagrams(
    path: str, events: Counter[str], warn: Callable[[str], None], progress: Progress | None = None
) -> Iterator[bytes]:
    """A file that is damaged part of the way gives what lies before, and a warning."""
    file = _File(blocks(path, progress))
    name = display_name(path)
    unknown_links = set[int]()
    magic = file.peek(4)
    if magic != _SECTION and int.from_bytes(magic) not in dpkt.pcap.MAGIC_TO_PKT_HDR:
        what = "not a pcap or pcapng capture" if magic else "empty"
        raise CierreError(f"{name} is {what}. Give a file written by tcpdump, dumpcap or Wireshark.")
    rest = "What lies before is imported. Copy the file again if there was more."
    try:
        for link, frame in _pcapng_frames(file) if magic == _SECTION else _pcap_frames(file):
            if link not in _LINKS and link not in unknown_links:
                unknown_links.add(link)
                warn(f"{name} has frames of link type {link}, which are not read. Capture on an Ethernet interface.")
            if (payload := _udp_payload(link, frame)) is None:
                events["other_frames"] += 1
            else:
                yield payload
    except _Broken as error:
        warn(f"{name} {error}. {rest}")
    except (dpkt.Error, struct.error, IndexError, ValueError):
        warn(f"{name} is damaged in the record before byte {file.offset}. {rest}")
    except CierreError as error:
        warn(f"{error} What lies before the damage is imported.")
