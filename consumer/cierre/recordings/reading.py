"""Recordings as batches of records, in the order in which the service would take them."""

import os
import time
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple, TypeAlias

from cierre.errors import CierreError
from cierre.intake.batch import Batch, merge, order_ties, ready
from cierre.intake.page import Page
from cierre.recordings import backup_format, export_format
from cierre.recordings.backup_format import Backup
from cierre.recordings.lines import Progress, display_name, pages
from cierre.recordings.pipes import PAUSE_SECONDS, with_pauses
from cierre_schemas import Input, encode

#: A file's path, `-` for standard input, or messages in memory.
Source: TypeAlias = str | os.PathLike[str] | Iterable[Input]
#: Records with one time are put in topic order this many at a time, to bound memory.
TIES_MAX = 200_000
TRICKLE_RECORDS = 200
Item: TypeAlias = Batch | export_format.Mark | export_format.Edited | Backup


class _Export(NamedTuple):
    name: str
    header: export_format.Header
    text: Iterator[Page]


def _pages_of_messages(messages: Iterable[Input]) -> Iterator[Page]:
    rest = iter(messages)
    number = 1
    while lines := [encode(message) for message in islice(rest, 1000)]:
        yield Page(b"\n".join(lines), number)
        number += len(lines)


def _decoded(source: Iterator[Page], name: str) -> Iterator[Batch]:
    reached = 0.0
    for batch in filter(None, (Batch.decode_page(page, f"{name}:", time.time()) for page in source)):
        if not all(batch.times):  # A record with no time stays beside the one before it.
            batch.times = array("d", [reached := each or reached for each in batch.times])
        reached = batch.times[-1]
        yield batch


def _merged(files: Sequence[Iterator[Batch]]) -> Iterator[Batch]:
    buffers = [Batch() for _ in files]
    unfinished = set(range(len(files)))
    while unfinished:
        for index in [index for index in unfinished if not buffers[index]]:
            buffers[index] = next(files[index], Batch())
            if not buffers[index]:
                unfinished.remove(index)
        yield merge(buffer.cut(size) for buffer, size in zip(buffers, ready(buffers, unfinished), strict=True))


def _ties_ordered(batches: Iterator[Batch], live: bool) -> Iterator[Batch]:
    """Holds back each batch's last records, whose time the next batch may share. If `live`, not for long."""
    held = Batch()
    since = 0.0
    try:
        for batch in with_pauses(batches) if live else filter(None, batches):
            # A source that fills whole blocks has more on its way. One that trickles may not.
            trickles = live and len(batch) < TRICKLE_RECORDS and time.monotonic() - since > PAUSE_SECONDS
            if not batch or (trickles and held.times[-1:] == batch.times[-1:]):
                held.extend(batch)
                order_ties(held)
                yield held
                held = Batch()
                continue
            last = batch.times[-1]
            tail = next((index for index, each in enumerate(reversed(batch.times)) if each != last), len(batch))
            head = batch.cut(len(batch) - tail)
            if head or held.times[-1:] != batch.times[-1:]:
                head.put_back(held)
                held = batch
                since = time.monotonic()
            else:
                held.extend(batch)
                head = held.cut(len(held)) if len(held) >= TIES_MAX else head
            if head:
                order_ties(head)
                yield head
    except CierreError:  # What was read before the damage still counts.
        yield held
        raise
    order_ties(held)
    yield held


def read(sources: Sequence[Source], progress: Progress | None = None, live: bool = False) -> Iterator[Item]:
    """Merges the sources by time. The output of `cierre record` keeps its own order, and may follow a backup.

    If `live`, no record waits for a later one to come, and each pause in the sources gives an empty batch.
    """
    files = []
    backups = []
    exports = []
    for source in sources:
        if isinstance(source, str | os.PathLike):
            name = display_name(path := os.fspath(source))
            text = pages(path, progress, export_format.LINE_BYTES_MAX)
        else:
            name = path = "messages"
            text = _pages_of_messages(source)
        if (first := next((page for page in text if page.text.strip()), None)) is None:
            continue
        text = chain([first], text)
        if first.text.startswith(backup_format.MAGIC):
            backups.append(backup_format.read(path))
        elif header := export_format.header_in(next(filter(bytes.strip, first.lines)), name):
            exports.append(_Export(name, header, text))
        else:
            files.append(_decoded(text, name))
    if not (backups or exports):
        return _ties_ordered(files[0] if len(files) == 1 else _merged(files), live)
    if exports and len(sources) > 1 + len(backups):
        advice = "Give it alone. To try more messages, add them after its last line"
        raise CierreError(f"{exports[0].name} comes from `cierre record` and has its own order. {advice}.")
    if len(sources) > 1 + len(exports):
        raise CierreError("Give a backup alone, or with the one export that `cierre record --from` started at it.")
    for export in exports:
        _check_follows(export, backups[0] if backups else None)
    return chain(backups, *(export_format.read(export.text, export.name) for export in exports))


def _check_follows(export: _Export, backup: Backup | None) -> None:
    after = export.header.after
    if after and not backup:
        raise CierreError(f"{export.name} starts at a backup. Give that too: its first line has {after[:12]}.")
    if backup and after != backup.checksum:
        start = f"the backup whose first line has {after[:12]}" if after else "the first day"
        raise CierreError(f"{export.name} does not follow this backup. It starts at {start}.")
