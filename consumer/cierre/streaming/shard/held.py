"""Notices an input that cannot be read on, because some producer's transaction stays open there."""

from collections.abc import Mapping, Sequence

import structlog

from cierre.streaming.log import Fetched, Log, Partition, full_name

#: A transaction that is open for less than this is an ordinary one.
HELD_SECONDS = 15

logger = structlog.get_logger()


class HeldInputs:
    def __init__(self, log: Log, partitions: Sequence[Partition]) -> None:
        self._log = log
        self._partitions = partitions
        #: By input: the offset at which it is held, if it is, and since when; and the cause, once that is long.
        self._stopped: dict[int, tuple[int | None, float]] = {}
        self._causes: dict[int, str] = {}

    def note(self, fetches: Mapping[int, Fetched], now: float) -> list[str]:
        """Notes where the fetches stopped, and returns a cause for each input that has long been held."""
        for which, found in fetches.items():
            if found.reign is None:  # The broker has yet to answer.
                continue
            offset = found.next if found.held else None
            earlier, since = self._stopped.get(which, (None, now))
            if offset is None or offset != earlier:
                self._stopped[which] = offset, now
                self._causes.pop(which, None)
            elif now - since >= HELD_SECONDS and which not in self._causes:
                name = full_name(self._log, self._partitions[which])
                self._causes[which] = f"a transaction that is still open at offset {offset} of {name}"
                logger.warning("input_held", cause=f"Reading waits for {self._causes[which]}.")
        return [*self._causes.values()]
