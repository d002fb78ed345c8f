"""Sample records from a file, for trying a map with no server."""

import re
from contextlib import suppress

import msgspec

from cierre import text
from cierre.feeds.files import read_bytes
from cierre.recordings.lines import display_name

_UNREADABLE = (msgspec.DecodeError, RecursionError)


def read_samples(path: str) -> list[tuple[str, bytes]]:
    """Each record, with where it is. They lie one to a line, or indented over many lines, or in one array."""
    name = display_name(path)
    content = text.decode(read_bytes(path), name).encode()
    records: list[msgspec.Raw] = []
    with suppress(*_UNREADABLE):
        if re.match(rb"\s*\[\s*\{", content):
            records = msgspec.json.decode(content, type=list[msgspec.Raw])
        elif re.match(rb"\s*\{\s*[\r\n]", content):
            records = msgspec.json.Decoder(msgspec.Raw).decode_lines(content)
    if records:
        return [(f"{name}, record {number}", bytes(record)) for number, record in enumerate(records, 1)]
    return [(f"{name}:{number}", line) for number, line in enumerate(content.splitlines(), 1) if line.strip()]
