"""Where the records that people sent lie in a shard's inputs, and what became of them. `cierre log` reads this."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence

from cierre.engine.state.outbox import REMARKS_MAX, Outbox
from cierre.intake import operators
from cierre.intake.batch import Batch
from cierre.rules.calendar import DAY, local
from cierre.streaming.log import Log, Partition, full_name, input_partitions
from cierre.streaming.shard.day_index import Fate, OperatorIndex, OperatorRun, Span
from cierre_schemas import Output, Reject

#: Over a year, if people use five of a shard's inputs every day.
RUNS_MAX = 2000
#: A run holds no more than this many other records between two of its own.
GAP_RECORDS_MAX = 1000


class OperatorIndexer:
    def __init__(self, index: OperatorIndex, log: Log, shard: int) -> None:
        self.index = index
        self._inputs = {full_name(log, partition): which for which, partition in enumerate(input_partitions(shard))}
        #: By input, the run that reaches furthest.
        self._last = {run.input: run for run in sorted(index.runs, key=lambda run: run.last)}

    def _place(self, source: str) -> tuple[int | None, int]:
        """The input and the offset at which this shard read a record. One from before a restore may have no input."""
        name, _, offset = source.rpartition(" via ")[2].rpartition("@")
        return (self._inputs.get(name), int(offset)) if offset.isdecimal() else (None, 0)

    def note(self, batch: Batch, outbox: Outbox, now: float) -> bool:
        """Indexes a batch that has just been applied. Returns whether the index has changed."""
        if not (records := [*operators.from_people(batch)]):
            return False
        forwarded = {each.source for each in outbox.misplaced}
        unremarked: Fate = "taken" if len(outbox.remarks) < REMARKS_MAX else "taken or repeat"
        today = local(now).date()
        for index, record in records:
            source = batch.whole_source(index)
            which, offset = self._place(source)
            assert which is not None, "a shard applies only its own inputs"
            fate = "forwarded" if source in forwarded else outbox.remarks.get(source, unremarked)
            self._add(which, offset, today, record.date or today, fate)
        return True

    def _add(self, which: int, offset: int, today: dt.date, stamped: dt.date, fate: Fate) -> None:
        index = self.index
        run = self._last.get(which)
        if run and (run.read_on, run.fate) == (today, fate) and 0 < offset - run.last <= GAP_RECORDS_MAX:
            run.last = offset
            run.earliest = min(run.earliest, stamped)
            run.latest = max(run.latest, stamped)
            return
        index.runs.append(OperatorRun(which, offset, offset, today, stamped, stamped, fate))
        if run is None or offset > run.last:
            self._last[which] = index.runs[-1]
        if len(index.runs) > RUNS_MAX:
            oldest = index.runs.pop(0)
            index.whole_from = max(index.whole_from, oldest.read_on + DAY)
            self._last = {each: kept for each, kept in self._last.items() if kept is not oldest}

    def note_rejects(
        self, transaction: Iterable[tuple[Partition, Sequence[Output]]], ends: Mapping[Partition, int]
    ) -> None:
        """`ends` are offsets that none of the transaction's outputs precede."""
        mark = operators.MARK.decode()
        for partition, outputs in transaction:
            for reject in outputs if partition.topic == "rejects" else ():
                assert isinstance(reject, Reject)
                if (mark in reject.record or reject.truncated) and (run := self._run_of(reject.source)):
                    if not (span := next((each for each in run.rejects if each.number == partition.number), None)):
                        run.rejects.append(span := Span(*partition, ends[partition], 0))
                    span.count += 1

    def _run_of(self, source: str) -> OperatorRun | None:
        which, offset = self._place(source)
        holding = (run for run in reversed(self.index.runs) if run.input == which and run.first <= offset <= run.last)
        return next(holding, None)
