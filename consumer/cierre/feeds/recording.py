"""An import's output, held compressed until the whole file has been read, so that a failure prints nothing."""

import datetime as dt
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import attrgetter

import cramjam
import msgspec

from cierre_schemas import Input

#: A merge holds one piece of each run.
_PIECE = 256
#: Pieces that are sorted together.
_STRETCH = 100
_encoder = msgspec.json.Encoder()
_time = attrgetter("ts")


class _Stamp(msgspec.Struct):
    ts: dt.datetime


_stamps = msgspec.json.Decoder(_Stamp)


def _packed(messages: Sequence[Input]) -> bytes:
    return bytes(cramjam.lz4.compress_block(_encoder.encode_lines(messages)))


def _unpacked(piece: bytes) -> bytes:
    return bytes(cramjam.lz4.decompress_block(piece))


class _Cursor:
    """Reads one run, a piece at a time."""

    def __init__(self, run: list[bytes]) -> None:
        self._pieces = iter(run)
        self._times: list[float] = []
        self._lines: list[bytes] = []

    def up_to(
        self, time: float, bisect: Callable[[list[float], float], int]
    ) -> Iterator[tuple[list[float], list[bytes]]]:
        while True:
            if end := bisect(self._times, time):
                yield self._times[:end], self._lines[:end]
                del self._times[:end], self._lines[:end]
            if self._times or (piece := next(self._pieces, None)) is None:
                return
            text = _unpacked(piece)
            self._times = [*map(dt.datetime.timestamp, map(_time, _stamps.decode_lines(text)))]
            self._lines = text.splitlines(keepends=True)


class Recording:
    """Runs of messages, each in order. With `numbered`, trades get their ids from their places in the whole."""

    def __init__(self, numbered: bool = False) -> None:
        self.count = 0
        self._numbered = numbered
        self._runs: list[list[bytes]] = []
        self._starts: list[float] = []
        self._latest: dt.datetime | None = None

    @classmethod
    def of(cls, messages: Iterable[Input]) -> "Recording":
        """A recording of these messages, in the order given."""
        recording = cls()
        rest = iter(messages)
        recording._runs.append(run := [])
        while piece := [*islice(rest, _PIECE)]:
            run.append(_packed(piece))
            recording.count += len(piece)
        return recording

    def add(self, messages: list[Input]) -> None:
        """Adds messages, to be printed oldest first. Those of one time keep the order in which they were added."""
        if not messages:
            return
        messages.sort(key=_time)
        if self._latest is None or messages[0].ts < self._latest:
            self._runs.append([])
        self._runs[-1] += (_packed(messages[start : start + _PIECE]) for start in range(0, len(messages), _PIECE))
        self._starts += (message.ts.timestamp() for message in messages[::_PIECE])
        self._latest = messages[-1].ts
        self.count += len(messages)

    def _merged(self) -> Iterator[bytes]:
        """Sorts one stretch of time after another. The messages at a stretch's very end, however many, need no sort."""
        cursors = [*map(_Cursor, self._runs)]
        for end in (*sorted(self._starts)[_STRETCH::_STRETCH], math.inf):
            times: list[float] = []
            lines: list[bytes] = []
            for cursor in cursors:
                for more_times, more_lines in cursor.up_to(end, bisect_left):
                    times += more_times
                    lines += more_lines
            order = map(lines.__getitem__, sorted(range(len(times)), key=times.__getitem__))
            while page := b"".join(islice(order, _PIECE)):
                yield page
            yield from (b"".join(tied) for cursor in cursors for _, tied in cursor.up_to(end, bisect_right))

    def pages(self) -> Iterator[bytes]:
        """Whole lines, some hundreds at a time, without the last line's end."""
        serial = 1
        for page in self._merged() if len(self._runs) > 1 else map(_unpacked, chain(*self._runs)):
            if self._numbered:
                form = page.replace(b"%", b"%%").replace(b'"trade_id":""', b'"trade_id":"%d"')
                lines = page.count(b"\n")
                page = form % tuple(range(serial, serial + lines))
                serial += lines
            yield page[:-1]
