"""What `cierre feed` needs of a source: messages in parcels, each with the place to go on from."""

import datetime as dt
from base64 import b64encode
from collections import Counter
from collections.abc import AsyncGenerator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from cierre.intake.faults import MESSAGE_LETTERS_MAX, FeedFault
from cierre_schemas import Input

#: A source yields a parcel at least this often, if only an empty one. That is how its health is known.
PARCEL_SECONDS_MAX = 5
#: A parcel is one transaction.
PARCEL_MESSAGES_MAX = 20_000
QUOTED_BYTES_MAX = 16 * 1024


class Checkpoint(NamedTuple):
    """What the last committed parcel said, and the last `state` that any parcel gave."""

    position: bytes
    state: bytes | None


class Parcel(NamedTuple):
    """Its messages, its position and its state are committed together, or not at all."""

    messages: list[Input | FeedFault]
    #: Where to go on from, in the source's own versioned format. It is written whenever it changes, so keep it small.
    position: bytes
    #: What is too large to write each time, such as books. None keeps the last one.
    state: bytes | None = None
    #: When the source had each message, or 0 if it does not say. A source that never says leaves this empty.
    sent_at: Sequence[float] = ()


@dataclass
class SourceStatus:
    #: By a key of the source's own: why it cannot do its job now. Any one makes /readyz fail.
    problems: dict[str, str] = field(default_factory=dict)
    #: Each becomes `cierre_feed_events_total{event=...}`.
    events: Counter[str] = field(default_factory=Counter)
    #: How far behind its source it is, in the source's own unit. None if it cannot tell.
    lag: int | None = None


class Source(Protocol):
    #: `json`, `fix` or `intra`. A checkpoint is never given to a source of another kind.
    kind: str
    status: SourceStatus

    def parcels(self, checkpoint: Checkpoint | None) -> AsyncGenerator[Parcel]:
        """The parcels after `checkpoint`. Each is asked for once the last is committed, however long Kafka takes.

        They end if the source does, as a pipe can. Raises CierreError for what a person must put right.
        """


def unfit(message: str, source: str, raw: bytes, ts: dt.datetime | None = None) -> FeedFault:
    """The fault for a record that cannot be made into a message. `message` says why, and holds no account number."""
    text = (kept := raw[:QUOTED_BYTES_MAX]).decode(errors="replace")
    exact = None if text.encode() == kept else b64encode(kept).decode()
    return FeedFault("feed_record", message[:MESSAGE_LETTERS_MAX], source, ts, text, exact)


def gap(message: str, source: str, ts: dt.datetime | None = None) -> FeedFault:
    """The fault for records that are lost. `message` gives their range."""
    return FeedFault("feed_gap", message[:MESSAGE_LETTERS_MAX], source, ts)
