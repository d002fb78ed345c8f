"""`cierre log` of recordings. It replays them whole, since a back-dated message may lie anywhere."""

import datetime as dt
from pathlib import Path

from cierre.desk.log_entries import DayLog, Entry, Verdict, held_or_applied, is_of
from cierre.engine import views
from cierre.engine.engine import Engine
from cierre.intake import sent_at
from cierre.intake.batch import Batch
from cierre.intake.operators import from_people, from_person
from cierre.intake.records import topic_of
from cierre.recordings.export_format import Pending
from cierre.recordings.lines import Progress
from cierre.recordings.replaying import Replay
from cierre.rules.calendar import local
from cierre_schemas import Output, Reject

_OF_AN_EXPORT = "An export does not keep the time of arrival. `arrived` is when a worker committed the message."
_OF_A_RECORDING = (
    "A recording does not keep the time of arrival. `arrived` is the message's own `sent_at`, if it has one, and the "
    "verdicts are those of this replay."
)


class _Witness:
    """Applies each of the day's messages by itself, so that the engine's remark on it is never crowded out."""

    def __init__(self, files: list[str], config: Path | None, date: dt.date, progress: Progress | None) -> None:
        self.run = Replay(*files, config=config, progress=progress, apply=self._apply)
        self.entries: list[Entry] = []
        self._date = date

    def _apply(self, engine: Engine, batch: Batch) -> list[Output]:
        outputs = []
        start = 0
        committed = self.run.committed_at
        for index, record in from_people(batch):
            arrived = local(committed.timestamp()) if committed else record.time(sent_at.FIELD)
            is_copy = topic_of(batch.records[index]) == "market" and not engine.outbox.speaks_for_market
            if is_of(self._date, record, arrived) and not is_copy:
                outputs += engine.apply(batch.part(start, index))
                engine.outbox.take_remarks()
                outputs += engine.apply(batch.part(index, start := index + 1))
                source = batch.whole_source(index)
                verdict: Verdict = engine.outbox.take_remarks().get(source) or "applied"
                self.entries.append(Entry(record, source, arrived, verdict))
        return outputs + engine.apply(batch.part(start, len(batch)) if start else batch)


def log_of_recordings(files: list[str], config: Path | None, date: dt.date, progress: Progress | None) -> DayLog:
    witness = _Witness(files, config, date, progress)
    run = witness.run
    rejects = {
        output.source: output
        for output in run
        if isinstance(output, Reject) and (output.truncated or '"operator"' in output.record)
    }
    standings = {name: views.standing(each) for engine in run.engines for name, each in engine.underlyings.items()}
    entries = []
    for entry in witness.entries:
        if reject := rejects.get(entry.source):
            entry = entry._replace(verdict="rejected", reject=reject)
        elif entry.verdict == "held":
            entry = entry._replace(verdict=held_or_applied(entry.record, standings, run.rules))
        entries.append(entry)
    pending = filter(None, (from_person(mark.base64) for mark in run.carried if isinstance(mark, Pending)))
    entries += [Entry(record, "", None, "not yet read") for record in pending if record.date == date]
    gaps = []
    if run.backup and date <= (taken := local(run.backup.taken_at.timestamp())).date():
        gaps.append(
            f"A backup does not keep the messages sent before it, at {taken:%Y-%m-%d %H:%M}. Use an earlier export."
        )
    if run.lacks_end:
        gaps.append("The export has no last line, so it may have been cut short. Export it again.")
    return DayLog(entries, gaps, [_OF_AN_EXPORT if run.committed_at else _OF_A_RECORDING, *run.notes])
