"""Tails a log as it grows and is rotated, or a pipe. A file is known by its contents, since its name changes."""

import gzip
import io
import os
import re
import select
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

from msgspec import Struct

from cierre.errors import CierreError

BLOCK_BYTES = 256 << 10
TAIL_BYTES = 1024
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile)


class Place(Struct, frozen=True):
    offset: int = 0
    line: int = 1
    #: A checksum of the bytes just before the offset.
    tail: int = 0
    #: The rotated files that are behind it: those modified before this, and those that start as one of `done`.
    since_ns: int = 0
    done: tuple[int, ...] = ()


class Chunk(NamedTuple):
    name: str
    line: int
    data: bytes
    #: What was lost before it.
    lost: str | None = None


def line_ends(data: bytes) -> int:
    return data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n")


def _open(path: Path) -> io.BufferedIOBase:
    return gzip.GzipFile(path) if path.suffix == ".gz" else path.open("rb")


def _start_of(path: Path) -> int:
    with suppress(*_DAMAGE), _open(path) as file:
        return zlib.crc32(file.read(65_536))
    return 0


class Pipe:
    def __init__(self, path: str, whole_length: Callable[[bytes], int]) -> None:
        self.name = "stdin" if path == "-" else path
        self.place = Place()
        self.ended = False
        self._descriptor = sys.stdin.fileno() if path == "-" else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        self._whole_length = whole_length
        self._rest = b""
        self._line = 1

    def lag(self) -> int:
        return 0

    def read(self) -> Chunk | None:
        if self.ended or not select.select([self._descriptor], [], [], 0)[0]:
            return None
        self._rest += (block := os.read(self._descriptor, BLOCK_BYTES))
        self.ended = not block
        end = len(self._rest) if self.ended else self._whole_length(self._rest)
        chunk = Chunk(self.name, self._line, self._rest[:end])
        self._rest = self._rest[end:]
        self._line += line_ends(chunk.data)
        return chunk


class GrowingFile:
    """`read` raises OSError while the log cannot be read, and may be called again."""

    ended = False

    def __init__(self, path: str, whole_length: Callable[[bytes], int], place: Place | None) -> None:
        self.name = path
        self._path = Path(path)
        self._whole_length = whole_length
        if place is None:  # What was rotated before the first start is not this feed's.
            old = self._rotated()[-20:]
            place = Place(since_ns=old[-1][0] if old else 0, done=tuple(_start_of(each) for _, each in old))
        #: Where a restart goes on from. It stays behind while half a line is carried from one file to the next.
        self.place = self._at = place
        self._file: io.BufferedIOBase | None = None
        self._current = self._path
        self._tail = b""
        self._rest = b""
        self._carried = b""

    def lag(self) -> int:
        with suppress(OSError):
            return max(0, self._path.stat().st_size - (self._at.offset if self._current == self._path else 0))
        return 0

    def _rotated(self) -> list[tuple[int, Path]]:
        """The log's rotated files with their times, oldest first. Of two with one time, log.2 is older than log.1."""
        name, stem, suffix = map(re.escape, (self._path.name, self._path.stem, self._path.suffix))
        mark = r"[._-](?:[0-9][0-9._T:-]*|old|bak)"
        backup = name.replace("current", r"backup\.[0-9]+")
        pattern = re.compile(rf"(?:{name}{mark}|{stem}{mark}{suffix}|{backup})(?:\.gz)?")
        names = set(os.listdir(self._path.parent))
        found = []
        for each in names - {self._path.name}:
            if pattern.fullmatch(each) and not (each.endswith(".gz") and each[:-3] in names):
                number = re.search(r"\.([0-9]{1,3})(?:\.[a-z]+)*$", each)
                path = self._path.with_name(each)
                found.append((path.stat().st_mtime_ns, -int(number[1]) if number else 0, path))
        return [(time, path) for time, _, path in sorted(found)]

    def _try(self, path: Path) -> bool:
        """Goes on in this file if it holds the bytes that were last read."""
        start = max(0, self._at.offset - TAIL_BYTES)
        file = _open(path)
        with suppress(*_DAMAGE):
            file.seek(start)
            last_read = file.read(self._at.offset - start)
            if len(last_read) == self._at.offset - start and zlib.crc32(last_read) == self._at.tail:
                self._file = file
                self._current = path
                self._tail = last_read
                self._rest = b""
                return True
        file.close()
        return False

    def _find(self) -> bool:
        rotated = self._rotated()
        if not self._at.offset:
            unread = (path for time, path in rotated if time >= self._at.since_ns)
            return self._try(next((path for path in unread if _start_of(path) not in self._at.done), self._path))
        others = [path for path in self._path.parent.iterdir() if path.is_file() and os.access(path, os.R_OK)]
        # A copy of the log under a name of the user's own will do too.
        return any(self._try(path) for path in [self._path, *(p for _, p in rotated[::-1]), *others] if path.exists())

    def _close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _is_intact(self, descriptor: int) -> bool:
        start = self._at.offset - len(self._tail)
        return os.pread(descriptor, len(self._tail), start) == self._tail

    def read(self) -> Chunk | None:
        """The next whole lines. None if there is nothing new."""
        if self._file is None and not self._find():
            at = self._at
            self._at = Place(since_ns=self._at.since_ns, done=self._at.done)
            self._carried = b""
            self.place = self._at
            lost = f"The log was read up to line {at.line}, and that file is gone. Whatever followed in it is lost."
            return Chunk(self.name, at.line, b"", lost)
        assert self._file
        name = str(self._current)
        descriptor = self._file.fileno()
        # Asked before reading: a writer that has begun the new file has finished with this one.
        finished = self._current != self._path
        with suppress(FileNotFoundError):
            live = self._path.stat()
            finished = not os.path.samestat(live, os.fstat(descriptor)) and (live.st_size > 0 or name.endswith(".gz"))
        try:
            block = self._file.read(BLOCK_BYTES)
        except _DAMAGE:
            self._leave()
            return Chunk(name, self._at.line, b"", f"{name} is damaged, and its end is lost.")
        if not name.endswith(".gz") and not self._is_intact(descriptor):  # Copied and truncated.
            self._close()
            return Chunk(name, self._at.line, b"")
        self._rest += block
        end = self._whole_length(self._carried + self._rest) - len(self._carried)
        if end > 0:
            at = self._at
            data = self._rest[:end]
            self._rest = self._rest[end:]
            self._tail = (self._tail + data)[-TAIL_BYTES:]
            self._at = Place(at.offset + end, at.line + line_ends(data), zlib.crc32(self._tail), at.since_ns, at.done)
            data = self._carried + data
            self._carried = b""
            self.place = self._at
            return Chunk(name, at.line, data)
        if not block and finished:
            self._carried += self._rest
            self._leave()
        elif not block and not self._at.offset:  # Nothing tells this file from the next, so it is looked for again.
            self._close()
        return Chunk(name, self._at.line, b"") if block or finished else None

    def _leave(self) -> None:
        assert self._file
        descriptor = self._file.fileno()
        zipped = self._current.suffix == ".gz"
        start = _start_of(self._current) if zipped else zlib.crc32(os.pread(descriptor, 65_536, 0))
        self._at = Place(since_ns=os.fstat(descriptor).st_mtime_ns, done=(*self._at.done[-19:], start))
        if not self._carried:
            self.place = self._at
        self._close()


Log: TypeAlias = Pipe | GrowingFile


def tail(path: str, whole_length: Callable[[bytes], int], place: Place | None) -> Log:
    """Opens a log at `place`. `whole_length` says how much of some bytes is ready to be read."""
    try:
        if path == "-" or Path(path).is_fifo():
            return Pipe(path, whole_length)
        if Path(path).is_dir() or path.endswith((".gz", ".zst", ".zip")):
            raise CierreError(f"{path} is not a log that can grow. Name the file that your FIX engine writes.")
        return GrowingFile(path, whole_length, place)
    except OSError as error:
        raise CierreError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
