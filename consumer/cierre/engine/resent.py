"""Keeps a rejected record that the files of a restore hold from being accepted when it is sent again.

What is sent again overlaps what was restored. An accepted record is then a repeat. But the cause of a reject may be
gone, and somebody may have entered the same trade anew.
"""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import reduce
from operator import and_, or_

import msgspec
from msgspec.structs import asdict

from cierre.codes import RejectCode
from cierre.engine.state.market import fingerprint
from cierre.engine.state.snapshot import EngineState, RejectedRecord, Restored
from cierre.intake.batch import Batch
from cierre.intake.decoding import decode_each
from cierre.intake.faults import ARRIVAL_FAULTS, FeedFault
from cierre.intake.records import Record, UnusableRecord, refused, taken_at
from cierre.intake.routing import Router, partition_of
from cierre_schemas import PriceChallenge, PriceOverride

#: For each shard.
REMEMBERED_MAX = 10_000
#: These are given to a record that is sound in itself.
_OF_ARRIVAL = (*ARRIVAL_FAULTS, RejectCode.SKIPPED)
#: Stored fingerprints were made before the messages had these, but for a challenge's and an override's `operator`.
_LATER_FIELDS = ("operator", "buyer_closes", "seller_closes", "booked_at", "not_last")


def key_of(record: Record) -> bytes:
    """A fingerprint that is the same however the prices are written. A person may cut a time to the second."""
    values: list[object] = [record.__struct_config__.tag]
    for name, value in asdict(record).items():
        if name in _LATER_FIELDS and not isinstance(record, PriceChallenge | PriceOverride):
            continue
        if isinstance(value, dt.datetime):
            value = int(value.timestamp())
        elif isinstance(value, Decimal) or name in ("price", "bid", "ask"):
            with suppress(TypeError, ValueError, OverflowError):
                value = float(value)
        values.append(value)
    return fingerprint(values)


def all_rejected(states: Sequence[EngineState]) -> list[RejectedRecord]:
    """A market record was rejected by every shard, and counts once."""
    return sorted(reduce(or_, (Counter(state.rejected) for state in states)).elements())


def expected(old: Sequence[EngineState], new: Sequence[EngineState], pending: Sequence[bytes]) -> list[Restored]:
    """What each of the `new` shards must know of the records that may be sent again."""
    router = Router(old[0].rules)
    # If the old deployment was restored too, it would itself have stopped one more copy of these.
    waiting = reduce(and_, (Counter(state.restored.rejected) for state in old))
    # Every shard knows every reject: a record of an unknown class goes to another shard once the class is added.
    rejected = [*all_rejected(old), *waiting.elements()]
    shards = [Restored([*rejected]) for _ in new]
    # After an earlier restore, a pending input may itself be one that was sent again.
    copies_max = {each.fingerprint: 0 for state in old for each in state.restored.rejected}
    copies_max |= {key: copies for state in old for key, copies in state.restored.pending.items()}
    for raw, record, time in zip(pending, *decode_each(pending, math.inf), strict=True):
        if isinstance(record, UnusableRecord):
            if record.code in ARRIVAL_FAULTS and (held := _held_by_fault(raw)):
                for shard in shards:
                    shard.rejected.append(held)
            continue
        key = key_of(record)
        name = router.key(record)
        for shard in shards if name is None else [shards[partition_of(name, len(shards))]]:
            if (copies := shard.pending.get(key, 0)) < copies_max.get(key, math.inf):
                shard.pending[key] = copies + 1
                shard.pending_until = max(shard.pending_until, time)
    return shards


def _held_by_fault(raw: bytes) -> RejectedRecord | None:
    """The record for which this pending input stands in, if it is a fault."""
    with suppress(msgspec.DecodeError):
        fault = msgspec.json.decode(raw, type=FeedFault)
        (record,), (time,) = decode_each([(fault.record or "").encode()], math.inf)
        if not isinstance(record, UnusableRecord):
            return RejectedRecord(time, key_of(record), fault.code)
    return None


class Resent:
    def __init__(self, state: EngineState) -> None:
        self._state = state
        self._restored = state.restored
        self._seconds = {int(each.time) for each in state.restored.rejected}
        #: The fingerprints of the pending inputs in the part that is being applied.
        self._on_trial: set[bytes] = set()

    def remember(self, record: Record, raw: bytes, code: RejectCode) -> None:
        if code in _OF_ARRIVAL:
            (record,), _ = decode_each([raw], math.inf)
        if isinstance(record, UnusableRecord):
            return
        time = (taken_at(record) or record.ts).timestamp()
        self._state.rejected.append(rejected := RejectedRecord(time, key_of(record), code.value))
        del self._state.rejected[:-REMEMBERED_MAX]
        if rejected.fingerprint in self._on_trial and code not in _OF_ARRIVAL:
            self._restored.rejected.append(rejected)
            self._seconds.add(int(rejected.time))

    def parts(self, batch: Batch) -> Iterator[Batch]:
        """The batch, with each copy of a reject refused. Apply each part before asking for the next.

        It is cut where a copy follows a pending input, whose verdict must be known first.
        """
        start = 0
        for index in self._suspects(batch):
            if isinstance(record := batch.message(index), UnusableRecord):
                continue
            if (key := key_of(record)) in self._on_trial:
                yield batch.part(start, index)
                start = index
                self._on_trial.clear()
            if copies := self._restored.pending.pop(key, 0):
                self._on_trial.add(key)
                if copies > 1:
                    self._restored.pending[key] = copies - 1
            elif int(batch.times[index]) in self._seconds and (refusal := self._refusal(record, key)):
                batch.records[index] = refusal
        yield batch.part(start, len(batch)) if start else batch
        self._on_trial.clear()

    def _suspects(self, batch: Batch) -> list[int]:
        restored = self._restored
        if not restored.pending and (not restored.rejected or self._seconds.isdisjoint(map(int, batch.times))):
            return []
        until = int(restored.pending_until) + 1
        return [index for index, time in enumerate(batch.times) if time < until or int(time) in self._seconds]

    def _refusal(self, record: Record, key: bytes) -> UnusableRecord | None:
        """Each earlier reject stops one copy, so a record that is meant to count can be sent once more."""
        waiting = self._restored.rejected
        if not (earlier := next((each for each in waiting if each.fingerprint == key), None)):
            return None
        waiting.remove(earlier)
        advice = "If it was later sent a second time, and is to count, send it once more"
        return refused(record, RejectCode.REJECTED_BEFORE, f"it was rejected as `{earlier.code}` at first. {advice}")
