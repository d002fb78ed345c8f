"""Hands each record to its handler, or to the shard that owns it, or to the rejects."""

import datetime as dt
from decimal import localcontext

from cierre.codes import RejectCode
from cierre.engine import fast_path, invariants, resent, tallies
from cierre.engine.fast_path import FastPath
from cierre.engine.handlers import Handlers
from cierre.engine.state.outbox import MisplacedRecord, Outbox
from cierre.engine.state.snapshot import EngineState, MarketState
from cierre.engine.state.underlying import Underlying
from cierre.engine.underlyings import Underlyings
from cierre.errors import Defect
from cierre.intake import scanning
from cierre.intake.batch import Batch
from cierre.intake.records import FeedQuote, FeedTrade, Record, UnusableRecord, described, topic_of
from cierre.intake.rejections import Rejection, Repeat
from cierre.intake.routing import Router, partition_of
from cierre.rules.money import EXACT
from cierre.rules.terms import Rules
from cierre_schemas import Output

#: The time of a reject whose record has none. The machine's time would differ from run to run.
NO_TIME = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
#: The fast path is loaded after this many records, if it has not been: the handlers take about as long over them.
UNCOMPILED_RECORDS_MAX = 20_000


def blamed(error: Exception, suspects: list[tuple[Record, str]]) -> Defect:
    """The error, as a defect that was met in one of these records, each of which comes with its source."""
    defect = Defect.of(error)
    if len(suspects) == 1:
        defect.record = described(*suspects[0])
        defect.source = suspects[0][1]
    elif suspects:
        defect.record = f"one of {len(suspects)} records, from {described(*suspects[0])} to {described(*suspects[-1])}"
    return defect


class Engine:
    """One shard's state machine. `apply`, `advance` and `change_rules` each return what they publish.

    If one of them raises, the state is not to be used or saved.
    """

    def __init__(self, state: EngineState, secret: bytes, shard: int = 0, shards: int = 1) -> None:
        self.state = state
        self.shard = shard
        self.shards = shards
        self.outbox = Outbox(state.reject_counts, shard, state.era)
        self._applied = 0
        self._resent = resent.Resent(state)
        #: The records whose corrections have yet to be checked, each with its underlying and its source.
        self._correcting: list[tuple[str | None, Record, str]] = []
        self._wire(secret)

    @classmethod
    def new(cls, rules: Rules, secret: bytes, shard: int = 0, shards: int = 1) -> "Engine":
        return cls(EngineState(rules, MarketState()), secret, shard, shards)

    def _wire(self, secret: bytes) -> None:
        self.underlyings = Underlyings(self.state, secret, self.outbox)
        self._router = Router(self.state.rules)
        self._fast_path = FastPath(self.outbox, self.underlyings)
        self._handlers = Handlers(self.underlyings, self._fast_path, self.outbox)

    def apply(self, batch: Batch) -> list[Output]:
        try:
            with localcontext(EXACT):
                for part in self._resent.parts(batch):
                    self._fast_path.run(part, self._dispatch_or_blame)
        except Defect:
            raise
        except Exception as error:  # In the fast path, which takes many records at once.
            raise blamed(error, [(batch.message(at), batch.whole_source(at)) for at in range(len(batch))]) from error
        self.outbox.counts.read += len(batch)
        self._applied += len(batch)
        if self._applied > UNCOMPILED_RECORDS_MAX and not scanning.is_on():
            fast_path.load()
        return self._checked_outputs()

    def advance(self, time: float) -> list[Output]:
        """Moves time on, as a `clock` record does."""
        with localcontext(EXACT):
            self.underlyings.advance(time)
        self._fast_path.sync(None)
        return self._checked_outputs()

    def change_rules(self, rules: Rules, secret: bytes) -> list[Output]:
        """The new rules govern each underlying from its first day that has not opened."""
        self.state.rules = rules
        self._wire(secret)
        with localcontext(EXACT):
            self.underlyings.reschedule()
        return self._checked_outputs()

    def _checked_outputs(self) -> list[Output]:
        """A batch's corrections are checked together, so that many late records of one series cost one check."""
        with localcontext(EXACT):
            for underlying in self.underlyings.values():
                if underlying.unchecked:
                    self._check_corrections(underlying)
        self._correcting.clear()
        return self.outbox.take_outputs()

    def _check_corrections(self, underlying: Underlying) -> None:
        try:
            invariants.check_corrections(underlying)
        except Exception as error:
            own = None, underlying.state.name
            defect = blamed(error, [(record, source) for name, record, source in self._correcting if name in own])
            raise defect from defect.__cause__

    def _dispatch_or_blame(self, record: Record, time: float, raw: bytes, source: str) -> str | None:
        self.outbox.corrected = False
        try:
            name = self._dispatch(record, time, raw, source)
        except Exception as error:
            defect = blamed(error, [(record, source)])
            raise defect from defect.__cause__
        if self.outbox.corrected:
            self._correcting.append((name, record, source))
        return name

    def _dispatch(self, record: Record, time: float, raw: bytes, source: str) -> str | None:
        outbox = self.outbox
        name = None
        underlyings_before = len(self.underlyings)
        outputs_before = len(outbox.outputs)
        try:
            name = self._router.key(record) if isinstance(record, UnusableRecord) else self._router.underlying(record)
            if name is not None and partition_of(name, self.shards) != self.shard:
                outbox.forward(MisplacedRecord(name, raw, source))
            elif isinstance(record, UnusableRecord):
                raise record.defect or Rejection(record.code, record.message)
            elif name is None:
                self._handlers.market_record(record, time, raw, source)
                tallies.clear_rejects(self.underlyings, name, record)
            elif isinstance(record, FeedTrade | FeedQuote):
                self._handlers.trade_or_quote(name, record, time, raw)
            else:
                self._handlers.other_message(name, record, time, raw, source)
                tallies.clear_rejects(self.underlyings, name, record)
        except Repeat:
            outbox.counts.repeated += 1
            outbox.remark(source, "repeat")
        except Rejection as rejection:
            if name is not None and len(self.underlyings) > underlyings_before:
                # A rejected record, perhaps dated years ago, must not start an underlying.
                self.underlyings.forget(name)
                del outbox.outputs[outputs_before:]
            self._resent.remember(record, raw, rejection.code)
            if outbox.speaks_for_market or topic_of(record) != "market" or rejection.code == RejectCode.SKIPPED:
                outbox.reject(name, rejection, record.ts or NO_TIME, raw, source)
                tallies.count_reject(self.underlyings, name, record, time, rejection)
        return name
