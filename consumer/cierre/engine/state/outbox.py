"""What the engine has decided and not yet handed over."""

import datetime as dt
from base64 import b64encode
from hashlib import sha256
from operator import add
from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct
from msgspec.structs import astuple

from cierre.intake.rejections import Rejection
from cierre_schemas import Output, Reject

REJECT_BYTES_MAX = 64 * 1024
#: Enough for people who send messages one by one. A feed that sends a day again needs none.
REMARKS_MAX = 20

#: What became of a record that was neither applied nor rejected. A cancellation is held until its trade comes.
Remark: TypeAlias = Literal["repeat", "held"]


class Counts(Struct):
    """Records read, and those of them that were not applied here; and revisions published."""

    read: int = 0
    repeated: int = 0
    rejected: int = 0
    forwarded: int = 0
    revised: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(add, astuple(self), astuple(other)))


class MisplacedRecord(NamedTuple):
    """A record that belongs to another shard."""

    underlying: str
    raw: bytes
    source: str


class Outbox:
    def __init__(self, reject_counts: dict[str, dict[int, int]], shard: int, era: str = "") -> None:
        self.era = era
        self.outputs: list[Output] = []
        self.misplaced: list[MisplacedRecord] = []
        self.counts = Counts()
        #: By the record's source.
        self.remarks: dict[str, Remark] = {}
        #: The class and the account of each position that a handler has checked against a limit.
        self.checked: list[tuple[str, str]] = []
        #: Whether the record being applied has changed something that was published.
        self.corrected = False
        self._reject_counts = reject_counts
        self._shard = shard

    @property
    def speaks_for_market(self) -> bool:
        """Every shard reads the market topic. The first speaks for them all."""
        return self._shard == 0

    def take_outputs(self) -> list[Output]:
        outputs = self.outputs
        self.outputs = []
        return outputs

    def take_counts(self) -> Counts:
        """The counts so far, which then start again from zero."""
        counts = self.counts
        self.counts = Counts()
        return counts

    def remark(self, source: str, remark: Remark) -> None:
        if len(self.remarks) < REMARKS_MAX:
            self.remarks[source] = remark

    def take_remarks(self) -> dict[str, Remark]:
        remarks = self.remarks
        self.remarks = {}
        return remarks

    def forward(self, record: MisplacedRecord) -> None:
        self.counts.forwarded += 1
        self.misplaced.append(record)

    def reject(self, name: str | None, rejection: Rejection, ts: dt.datetime, raw: bytes, source: str) -> None:
        """The id comes from the record's bytes and a count, so that it does not depend on where they were read."""
        self.counts.rejected += 1
        kept = raw[:REJECT_BYTES_MAX]
        digest = sha256(kept).hexdigest()[:16]
        counts = self._reject_counts.setdefault(name or "", {})
        bucket = int(digest[:3], 16)
        serial = counts[bucket] = counts.get(bucket, 0) + 1
        text = kept.decode(errors="replace")
        self.outputs.append(
            Reject(
                id=f"reject/{name or self._shard}/{digest}/{serial}{self.era}",
                ts=ts,
                code=rejection.code.value,
                message=rejection.message,
                record=text,
                source=source,
                underlying=name,
                record_base64=None if text.encode() == kept else b64encode(kept).decode(),
                truncated=len(kept) < len(raw),
            )
        )
