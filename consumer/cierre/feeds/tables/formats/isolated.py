"""Reads a binary format in a process of its own, since a library that runs out of memory there aborts."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress

import msgspec

from cierre.errors import CierreError
from cierre.feeds.tables.formats.cells import Batch

#: Each thread, and Arrow's own allocator, reserves address space that `ulimit -v` counts.
_THRIFT = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "ARROW_IO_THREADS": "1",
    "MALLOC_ARENA_MAX": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def read(kind: str, data: bytes, name: str, sheet: str | None, rows_max: int) -> Iterator[Batch]:
    command = [sys.executable, "-P", "-m", "cierre.feeds.tables.formats.binary", kind, name, sheet or "", str(rows_max)]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=os.environ | _THRIFT
    ) as child:
        assert child.stdin and child.stdout
        with suppress(BrokenPipeError), child.stdin:
            child.stdin.write(data)
        del data
        for line in child.stdout:
            if not line.endswith(b"\n"):
                break
            if isinstance(reply := msgspec.json.decode(line), str):
                raise CierreError(reply)
            yield Batch(*reply)
    if child.returncode:
        raise CierreError(f"{name} is damaged, or too large once unpacked. Delete any stray cells, or save it as CSV.")
