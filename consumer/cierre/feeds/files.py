"""Reads a vendor's file whole, up to a limit."""

from cierre.errors import CierreError
from cierre.recordings.lines import blocks, display_name

FILE_BYTES_MAX = 256 << 20


def too_large(name: str) -> CierreError:
    return CierreError(f"{name} holds more than {FILE_BYTES_MAX >> 20} MB. Split it, and import the parts.")


def read_bytes(path: str) -> bytes:
    data = bytearray()
    for block in blocks(path):
        data += block
        if len(data) > FILE_BYTES_MAX:
            raise too_large(display_name(path))
    return bytes(data)
