"""Keeps a record that was rejected before a restore from being accepted when it is sent again after it.

What is sent again overlaps what was restored. An accepted record is then a repeat. But the cause of a reject may be
gone, and somebody may have entered the same trade anew.
"""

import math

from cierre.codes import RejectCode
from cierre.engine.state.market import fingerprint
from cierre.engine.state.snapshot import EngineState, RejectedRecord
from cierre.intake.batch import Batch
from cierre.intake.decoding import decode_each
from cierre.intake.records import Record, UnusableRecord, refused

#: For each shard.
REMEMBERED_MAX = 10_000
#: These are given to a record that is sound in itself.
_OF_ARRIVAL = (RejectCode.FUTURE_TIME, RejectCode.WRONG_TOPIC, RejectCode.SKIPPED)


def remember(state: EngineState, record: Record, raw: bytes, code: RejectCode) -> None:
    if code in _OF_ARRIVAL:
        (record,), _ = decode_each([raw], math.inf)
    if not isinstance(record, UnusableRecord):
        state.rejected.append(RejectedRecord(record.ts.timestamp(), fingerprint(record), code.value))
        del state.rejected[:-REMEMBERED_MAX]


class Resent:
    def __init__(self, state: EngineState) -> None:
        self._waiting = state.rejected_before
        self._times = {each.time for each in self._waiting}

    def refuse(self, batch: Batch) -> None:
        """Each earlier reject stops one copy, so a record that is meant to count can be sent once more."""
        if not self._waiting or self._times.isdisjoint(batch.times):
            return
        for index in [index for index, time in enumerate(batch.times) if time in self._times]:
            if isinstance(record := batch.message(index), UnusableRecord):
                continue
            key = fingerprint(record)
            if earlier := next((each for each in self._waiting if each.fingerprint == key), None):
                self._waiting.remove(earlier)
                message = (
                    f"it was rejected as `{earlier.code}` before the restore. If it is to count, send it once more"
                )
                batch.records[index] = refused(record, RejectCode.REJECTED_BEFORE, message)
