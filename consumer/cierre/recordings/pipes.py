"""Reads a source that may fall silent, without ever waiting long for it."""

import os
import queue
import threading
from collections.abc import Iterator

from cierre.intake.batch import Batch

#: How long a silence lasts before it is reported.
PAUSE_SECONDS = 0.2
BATCHES_AHEAD = 32


def is_pipe(path: str) -> bool:
    return path == "-" or (os.path.exists(path) and not os.path.isfile(path))


def with_pauses(batches: Iterator[Batch]) -> Iterator[Batch]:
    """All that has come so far as one batch; or an empty one, when nothing has come for PAUSE_SECONDS."""
    arrived: queue.Queue[Batch | Exception | None] = queue.Queue(BATCHES_AHEAD)

    def read() -> None:
        try:
            for batch in filter(None, batches):
                arrived.put(batch)
            arrived.put(None)
        except Exception as error:
            arrived.put(error)

    threading.Thread(target=read, daemon=True).start()
    while True:
        gathered = Batch()
        try:
            for _ in range(BATCHES_AHEAD):
                if not isinstance(item := arrived.get(not gathered, PAUSE_SECONDS), Batch):
                    yield from filter(None, [gathered])
                    if item:
                        raise item
                    return
                gathered.extend(item)
        except queue.Empty:
            pass
        yield gathered
