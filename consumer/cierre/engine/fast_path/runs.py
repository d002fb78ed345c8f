"""Gathers a batch's rows from the stretches in which they were scanned."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cierre.compiling import kernel
from cierre.engine.fast_path import loop
from cierre.engine.fast_path.watched import CROSSING
from cierre.intake.batch import Batch, Stretch
from cierre.intake.records import Row
from cierre.intake.scanner import ROW


@kernel
def _gather(indexes: Any, places: Any, fields: Any, origins: Any, shift: int, rows: Any, taken: Any) -> None:
    for index in indexes:
        rows[index] = fields[places[index]]
        taken[index].origin = origins[places[index]] + shift


def load() -> None:
    none = np.zeros(0, np.int64)
    _gather(none, none, np.zeros(0, ROW), none, 0, np.zeros(0, ROW), np.zeros(0, loop.TAKEN))


def _by_stretch(batch: Batch) -> Iterator[tuple[Stretch, Any]]:
    """Each stretch, with the indexes of its rows. A record that has been refused since it was scanned is no row."""
    try:
        bytes(batch.records)  # type: ignore[arg-type]
        indexes = np.arange(len(batch))
    except TypeError:
        indexes = np.flatnonzero(np.frombuffer(bytes([type(record) is Row for record in batch.records]), np.uint8))
    if not indexes.size:
        return
    if batch.stretches.count(batch.stretches[0]) == len(batch):
        yield batch.stretches[0], indexes
        return
    owners = np.fromiter(map(id, batch.stretches), np.uint64, len(batch))[indexes]
    order = owners.argsort(kind="stable")
    for own in np.split(indexes[order], np.flatnonzero(np.diff(owners[order])) + 1):
        yield batch.stretches[own[0]], own


class Run:
    """One batch's rows, and room for what the loop notes of them. Any other record has a row of zeros."""

    def __init__(self, batch: Batch) -> None:
        size = len(batch)
        places = np.array(batch.places)
        texts = [np.empty(0, np.uint8)]
        shift = 0
        self.rows = np.zeros(size, ROW)
        self.taken = np.zeros(size, loop.TAKEN)
        self.touched = np.empty(size, np.int64)
        self.crossings = np.empty(2 * size, CROSSING)
        self.totals = np.zeros(1, loop.TOTALS)
        for stretch, indexes in _by_stretch(batch):
            assert stretch.rows, "a row comes from the scanner"
            _gather(indexes, places, stretch.rows.fields, stretch.rows.origins, shift, self.rows, self.taken)
            texts.append(stretch.rows.text)
            shift += stretch.rows.text.size
        self.text = np.concatenate(texts)
