"""An import's output, held compressed until the whole file has been read, so that a failure prints nothing."""

import datetime as dt
import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import attrgetter, itemgetter

import cramjam
import msgspec

from cierre_schemas import Input

#: A merge holds one piece of each run.
_PIECE = 256
_encoder = msgspec.json.Encoder()
_time = attrgetter("ts")


class _Stamp(msgspec.Struct):
    ts: dt.datetime


_stamps = msgspec.json.Decoder(_Stamp)


def _packed(messages: Sequence[Input]) -> bytes:
    return bytes(cramjam.lz4.compress_block(_encoder.encode_lines(messages)))


def _unpacked(piece: bytes) -> bytes:
    return bytes(cramjam.lz4.decompress_block(piece))


def _timed_lines(run: list[bytes]) -> Iterator[tuple[float, bytes]]:
    for text in map(_unpacked, run):
        times = map(dt.datetime.timestamp, map(_time, _stamps.decode_lines(text)))
        yield from zip(times, text.splitlines(keepends=True), strict=True)


class Recording:
    """Runs of messages, each in order. With `numbered`, trades get their ids from their places in the whole."""

    def __init__(self, numbered: bool = False) -> None:
        self.count, self._numbered = 0, numbered
        self._runs: list[list[bytes]] = []
        self._latest: dt.datetime | None = None

    @classmethod
    def of(cls, messages: Iterable[Input]) -> "Recording":
        """In the order given."""
        recording, rest = cls(), iter(messages)
        recording._runs.append(run := [])
        while piece := [*islice(rest, _PIECE)]:
            run.append(_packed(piece))
            recording.count += len(piece)
        return recording

    def add(self, messages: list[Input]) -> None:
        """To be printed oldest first. Messages of one time keep the order in which they were added."""
        if not messages:
            return
        messages.sort(key=_time)
        if self._latest is None or messages[0].ts < self._latest:
            self._runs.append([])
        self._runs[-1] += (_packed(messages[start : start + _PIECE]) for start in range(0, len(messages), _PIECE))
        self._latest = messages[-1].ts
        self.count += len(messages)

    def _merged(self) -> Iterator[bytes]:
        lines = map(itemgetter(1), heapq.merge(*map(_timed_lines, self._runs), key=itemgetter(0)))
        return iter(lambda: b"".join(islice(lines, _PIECE)), b"")

    def pages(self) -> Iterator[bytes]:
        """Whole lines, some hundreds at a time, without the last line's end."""
        serial = 1
        for page in self._merged() if len(self._runs) > 1 else map(_unpacked, chain(*self._runs)):
            if self._numbered:
                form, lines = page.replace(b"%", b"%%").replace(b'"trade_id":""', b'"trade_id":"%d"'), page.count(b"\n")
                page, serial = form % tuple(range(serial, serial + lines)), serial + lines
            yield page[:-1]
