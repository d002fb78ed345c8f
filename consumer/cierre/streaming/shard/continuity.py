"""Notices an input that has been cut short or made again, even one that has since grown past where it was."""

import zlib
from collections.abc import Iterable, Mapping, Sequence

from cierre.intake.batch import Batch
from cierre.streaming.log import FORWARDED, Fetched, Log, OutOfRange, Partition, full_name, read_first
from cierre.streaming.shard.journal import RESTORE, Anchor, Halt


class Continuity:
    def __init__(self, log: Log, partitions: Sequence[Partition]) -> None:
        self._log = log
        self._partitions = partitions
        #: The last record taken from each input, and the reign in which it was last seen to be there.
        self.anchors: dict[int, Anchor] = {}
        self._reigns: dict[int, object] = {}

    def note(self, which: int, taken: Batch) -> None:
        self.anchors[which] = Anchor(which, taken.offsets[-1], zlib.crc32(taken.raw(len(taken) - 1)))

    def _broken(self, which: int, how: str) -> Halt:
        return Halt(f"{full_name(self._log, self._partitions[which])} {how}: it was cut short or made again. {RESTORE}")

    def ends_early(self, which: int, reached: int) -> Halt:
        return self._broken(which, f"ends before offset {reached}, which was read")

    def _replaced(self, anchor: Anchor) -> Halt:
        return self._broken(anchor.input, f"no longer has the record that was read at offset {anchor.offset}")

    async def ends(self, reached: Sequence[int]) -> list[int]:
        """Each input's end, which cannot be before an offset that has been `reached`."""
        found = await self._log.ends(self._partitions)
        ends = [found[partition] for partition in self._partitions]
        for which, (end, at) in enumerate(zip(ends, reached, strict=True)):
            if end < at:
                raise self.ends_early(which, at)
        return ends

    async def check(self, fetches: Mapping[int, Fetched], positions: Sequence[int]) -> None:
        """Reads an input's anchor again whenever its records come from a new reign."""
        reigns = {which: found.reign for which, found in fetches.items() if found.reign is not None}
        if doubted := [each for each in self.anchors if reigns.get(each) not in (None, self._reigns.get(each))]:
            await self.ends(positions)  # Below a known end, a read that finds nothing can be believed.
            for which in doubted:
                await self._read_again(self.anchors[which])
        self._reigns |= reigns

    async def _read_again(self, anchor: Anchor) -> None:
        partition = self._partitions[anchor.input]
        try:
            found = await read_first(self._log, partition, anchor.offset)
        except OutOfRange:  # It has expired since, which is no harm.
            return
        raws = [value.partition(b"\n")[2] if partition.topic == FORWARDED else value for value in found.values]
        if found.offsets != [anchor.offset] or zlib.crc32(raws[0]) != anchor.checksum:
            raise self._replaced(anchor)

    def expect(self, anchors: Iterable[Anchor]) -> None:
        """Checks that a journal entry which has been taken again read the same records as the first time."""
        for anchor in anchors:
            if anchor != self.anchors.get(anchor.input):
                raise self._replaced(anchor)
