"""Sample records from a file, for trying a map with no server."""

import re
from contextlib import suppress

import msgspec

from cierre import text
from cierre.feeds.files import read_bytes
from cierre.feeds.json.framing import HEADER
from cierre.recordings.lines import display_name

_UNREADABLE = (msgspec.DecodeError, RecursionError)


def read_samples(path: str, are_arrays: bool = False) -> list[tuple[str, bytes]]:
    """Each record, with where it is. They lie one to a line, or indented over many lines, or in one array.

    If the records `are_arrays` themselves, an array is one record.
    """
    name = display_name(path)
    content = read_bytes(path)
    if HEADER.match(content):  # A schema's id may hold the byte of a line's end.
        framed = re.findall(rb"(?:" + HEADER.pattern + rb")[^\n]*|[^\r\n]+", content, re.DOTALL)
        return [(f"{name}, record {number}", record) for number, record in enumerate(framed, 1)]
    content = text.decode(content, name).encode()
    records: list[msgspec.Raw] = []
    with suppress(*_UNREADABLE):
        if re.match(rb"\s*\[\s*\{", content) and not are_arrays:
            records = msgspec.json.decode(content, type=list[msgspec.Raw])
        elif re.match(rb"\s*(\{|\[\s*\{?)\s*[\r\n]", content):
            records = msgspec.json.Decoder(msgspec.Raw).decode_lines(content)
    if records:
        return [(f"{name}, record {number}", bytes(record)) for number, record in enumerate(records, 1)]
    return [(f"{name}:{number}", line) for number, line in enumerate(content.splitlines(), 1) if line.strip()]
