"""One shard's loop: read, merge, apply, commit. It runs until it is stopped or something fails."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

import structlog

from cierre.config.loading import Config, secret_fingerprint
from cierre.engine.engine import Engine
from cierre.engine.pricing import indicative
from cierre.intake.batch import Batch, latest
from cierre.rules.calendar import INSTANT, Calendar, local
from cierre.streaming.log import (
    FORWARDED,
    JOURNAL,
    SHARD_INPUTS,
    SNAPSHOTS,
    Fetched,
    Log,
    LogError,
    Partition,
    partitions_of,
)
from cierre.streaming.shard import defects, recovery
from cierre.streaming.shard.barrier import Barrier
from cierre.streaming.shard.clocks import TOLERANCE_SECONDS, CheckedClock, Steadiness
from cierre.streaming.shard.commits import Committer
from cierre.streaming.shard.defects import Suspicion
from cierre.streaming.shard.held import HeldInputs
from cierre.streaming.shard.inputs import Inputs, Taken
from cierre.streaming.shard.journal import JournalEntry, Step
from cierre.streaming.shard.known_offsets import KnownOffsets
from cierre.streaming.shard.status import Published, ShardStatus, Totals, account_for
from cierre.streaming.shard.summarising import Summariser
from cierre_schemas import OUTPUT_TOPICS

#: The longest wait for records.
IDLE_SECONDS = 4.0
#: The shortest wait for records. With no wait at all, a read under way would be made twice.
GLANCE_SECONDS = 0.001
#: Progress that publishes nothing is committed this often: when caught up, and when working through a backlog.
COMMIT_SECONDS = 0.1
BACKLOG_COMMIT_SECONDS = 1.0
#: A shard that lags by more than this has a backlog.
BACKLOG_RECORDS = 1000
#: Fewer bytes than this are decoded on the loop: handing them to a thread would take longer.
INLINE_BYTES_MAX = 4096
#: After publishing, Redis waits this long, and leaves the core to shards whose prices are not out yet.
YIELD_SECONDS = 0.2
#: The wall clock is held this far back, for records that are on their way.
WALL_LAG_SECONDS = 0.5
#: After an outage the feeds are reconnecting too. The wall clock waits for what they held back.
OUTAGE_GRACE_SECONDS = 5
#: A wall clock that is days ahead catches up a day to a transaction.
WALL_STEP_SECONDS_MAX = 86_400
#: How often the wall clock trims the rolling windows of a quiet feed.
ROLL_SECONDS = 5.0
#: How often a wrong clock is looked at again.
WRONG_CLOCK_SECONDS = 0.5

logger = structlog.get_logger()


class Windows(Protocol):
    async def offer(self, engine: Engine, entry: JournalEntry, behind: bool = False) -> float:
        """Shows the windows the committed state, and whether there is a backlog. Returns how soon to offer again,
        in seconds."""


@dataclass(frozen=True)
class WorkerContext:
    """What all of a worker's shards share. The simulator replaces the clocks."""

    config: Config
    wall_clock: bool = False
    accept_new_rules: bool = False
    skip_gaps: bool = False
    totals: Totals = field(default_factory=Totals)
    known_offsets: KnownOffsets = field(default_factory=KnownOffsets)
    now: Callable[[], float] = time.time
    monotonic: Callable[[], float] = time.monotonic
    #: The other shards and the health checks share the event loop, so the engine runs in a thread.
    offload: recovery.Offload = asyncio.to_thread
    clock_tolerance: float = TOLERANCE_SECONDS
    steadiness: Steadiness = field(default_factory=Steadiness)
    #: Without the wall clock: no record that is stamped later than this is taken, nor one sorted as sent later.
    hold_at: float = math.inf
    #: Whether Redis gets each window whole in a hash, besides its sorted set.
    windows_hash: bool = True


class _WallStep(NamedTuple):
    """A wall time, and the end offsets read after it. Time moves there once they have been reached."""

    time: float
    ends: list[int]
    #: Where the barrier stood when those offsets were read.
    cleared: float


class Shard:
    def __init__(
        self,
        log: Log,
        engine: Engine,
        inputs: Inputs,
        committer: Committer,
        context: WorkerContext,
        status: ShardStatus,
    ) -> None:
        self.engine = engine
        self.committer = committer
        self._log = log
        self._context = context
        self._status = status
        self._inputs = inputs
        self._held = HeldInputs(log, inputs.partitions)
        self._barrier = Barrier(
            log, engine.shard, engine.shards, context.monotonic, context.known_offsets, context.hold_at + INSTANT / 2
        )
        self._clock = CheckedClock(context.now, context.monotonic, context.clock_tolerance, context.steadiness)
        self._suspicion: Suspicion | None = None
        self._wall: _WallStep | None = None
        self._committed_at = 0.0
        self._published_at = 0.0
        #: No record from this time on is taken yet. On the wall clock, it would pass a deadline that the wall has not.
        self._gate = context.hold_at + INSTANT / 2
        self._is_bound_for_hold = context.hold_at < math.inf
        self.stopping = asyncio.Event()

    @classmethod
    async def take_over(
        cls, log: Log, number: int, context: WorkerContext, status: ShardStatus, suspicion: Suspicion | None = None
    ) -> "Shard":
        """Recovers the shard. It fences the last owner first: only then is the journal's end final."""
        config = context.config
        own = Partition(JOURNAL, number), Partition(SNAPSHOTS, number)
        await log.take_over(str(number), [*own, *partitions_of(log, [*OUTPUT_TOPICS, FORWARDED])])
        fingerprint = await context.offload(partial(secret_fingerprint, config.secret))
        inputs = Inputs(log, number, [0] * len(SHARD_INPUTS), context.skip_gaps)
        recovered = await recovery.recover(log, number, config, inputs, context.offload)
        engine = (
            recovered.engine if recovered else Engine.new(config.rules, config.secret, number, log.partitions("trades"))
        )
        engine.outbox.take_counts()
        engine.outbox.take_remarks()
        summariser = await Summariser.take_over(log, engine, context.wall_clock, inputs.positions)
        committer = Committer(log, engine, inputs, recovered, fingerprint, context.now, context.offload, summariser)
        changes = recovery.accepted_changes(recovered, config, context.accept_new_rules) if recovered else []
        if changes:
            # New rules count from the shard's own time, which can be far behind the machine's.
            reached = local(engine.underlyings.clock).isoformat()
            logger.warning("rules_changed", shard=number, changes=changes, reached=reached)
        takes_rules = bool(changes) or recovered is None or recovery.predates_new_terms(recovered)
        if recovered and takes_rules:
            committer.outputs += await context.offload(partial(engine.change_rules, config.rules, config.secret))
        shard = cls(log, engine, inputs, committer, context, status)
        shard._suspicion = suspicion
        began = context.monotonic()
        # An entry of its own puts the new owner's stamp in Redis above any that the old one can write.
        shard._note_commit(await committer.commit(suspicion is not None, config.rules if takes_rules else None))
        if context.wall_clock:
            await shard._clock.read_brokers(log, number, began)
        return shard

    @property
    def _calendar(self) -> Calendar:
        return self.engine.underlyings.market.calendar

    @property
    def _has_backlog(self) -> bool:
        return self._status.lag > BACKLOG_RECORDS

    async def run(self, windows: Windows) -> None:
        with closing(self.committer), self._context.known_offsets.running(self.engine.shard):
            try:
                await self._run(windows)
            except LogError:
                raise
            except Exception:
                await self.committer.finish_saving()  # A writer that is cut short could not announce a halt.
                raise

    async def _run(self, windows: Windows) -> None:
        wait = GLANCE_SECONDS
        self._status.lag = await self._lag()
        while not self.stopping.is_set():
            wait = await self._turn(wait)
            if (pause := self._published_at + YIELD_SECONDS - self._context.monotonic()) > 0:
                wait = min(wait, pause)
            elif not self.committer.is_busy():
                wait = min(wait, await windows.offer(self.engine, self.committer.last, self._has_backlog))
        await self.committer.finish_saving()
        if self.committer.unsaved:
            await self._commit(snapshot=True)
        await windows.offer(self.engine, self.committer.last)

    async def _turn(self, wait: float) -> float:
        """Reads, applies and commits once. Returns how long the next turn may wait for records."""
        self._status.turned_at = self._context.monotonic()
        await self._read(wait)
        wall = self._wall.time if self._wall else self._wall_wanted()
        cleared_before = self._barrier.cleared
        if wall or self._inputs.in_hand:
            await self._step(wall)
        else:
            await self._note_idle()
        behind = bool(self._inputs.in_hand) or self._wall is not None
        blocked = behind and self._blocked()
        await self._commit_if_due(blocked, barrier_moved=cleared_before < self._barrier.cleared)
        await self._snapshot_if_due()
        await self._read_brokers_time_if_due()
        if self._is_bound_for_hold and not self.committer.dirty and await self._inputs.are_taken_before(self._gate):
            self._is_bound_for_hold = False
            logger.info("shard_holding", shard=self.engine.shard)
        if blocked:
            await (asyncio.sleep(WRONG_CLOCK_SECONDS) if self._status.wrong_clock else self._barrier.wait())
            return GLANCE_SECONDS
        return COMMIT_SECONDS if behind else self._wait_with_nothing_in_hand()

    async def _read(self, wait: float) -> None:
        """Fetches records, and decodes them into the buffers."""
        context = self._context
        fetches = await self._fetch(wait)
        self._status.held_by = self._held.note(fetches, context.monotonic())
        calendar = self._calendar if context.wall_clock else None
        store = partial(self._inputs.store, fetches, self._clock.latest(), calendar, context.hold_at + INSTANT / 2)
        if sum(len(value) for found in fetches.values() for value in found.values[:50]) > INLINE_BYTES_MAX:
            await context.offload(store)
        else:
            store()

    async def _fetch(self, wait: float) -> dict[int, Fetched]:
        """Refills the empty buffers. A long wait ends early when the shard is told to stop."""
        inputs = self._inputs
        empty = [which for which, buffer in enumerate(inputs.buffers) if not buffer]
        if wait <= COMMIT_SECONDS:
            return await inputs.fetch(empty, wait)
        fetching = asyncio.ensure_future(inputs.fetch(empty, wait))
        stopping = asyncio.ensure_future(self.stopping.wait())
        try:
            await asyncio.wait([fetching, stopping], return_when=asyncio.FIRST_COMPLETED)
            return fetching.result() if fetching.done() else {}
        finally:
            fetching.cancel()
            stopping.cancel()

    async def _step(self, wall: float | None) -> None:
        """Applies what was in hand before the end offsets were read: all that came before it is then in view."""
        await self._move_gate_and_barrier(wall)
        ends = await self._inputs.ends()
        self._plan_wall_step(wall, ends)
        taken = self._take(ends)
        batch, step, *_ = taken
        apply = partial(defects.apply, self.engine, batch, step, self._suspicion)
        self.committer.note(taken, len(batch), await self._context.offload(apply) if batch or step.wall else [])
        self._status.lag = sum(max(0, end - at) for end, at in zip(ends, step.ends, strict=True))
        if self._suspicion and (batch or step.wall):
            await self._commit(snapshot=True)
            if self._suspicion.is_cleared(self.engine, step.ends):
                self._suspicion = None

    def _take(self, ends: list[int]) -> Taken:
        """The next step. Under suspicion it has records or the wall's time, and never both."""
        suspicion = self._suspicion
        before = min(self._barrier.cleared, self._gate)
        if suspicion and self._wall and self._can_take(self._wall, self._inputs.positions):
            before = -math.inf
        taken = self._inputs.take(ends, before, suspicion.source if suspicion else None)
        if self._wall and self._can_take(self._wall, taken.step.ends) and not (suspicion and taken.batch):
            taken.step.wall = self._wall.time
            self._wall = None
        return taken

    async def _move_gate_and_barrier(self, wall: float | None) -> None:
        """Sets the two times before which a step must stop."""
        newest = max((latest(buffer.times) for buffer in self._inputs.in_hand), default=0.0)
        calendar = self._calendar
        if self._context.wall_clock:
            self._gate = calendar.next_deadline(self._now() - WALL_LAG_SECONDS)
        await self._barrier.catch_up(calendar, max(min(newest, self._gate - INSTANT), wall or 0.0))

    def _plan_wall_step(self, wall: float | None, ends: list[int]) -> None:
        cleared = self._barrier.cleared
        if self._wall_hold() > 0:
            self._wall = None
        # A plan is made again when the barrier moves: records forwarded before that must be read first too.
        elif wall and (self._wall is None or self._wall.cleared != cleared):
            self._wall = _WallStep(wall, ends, cleared)

    def _can_take(self, wall: _WallStep, positions: list[int]) -> bool:
        """Whether the step's offsets have been reached, and no barrier or early record comes before its time."""
        limit = min([self._barrier.cleared, *(waiting.times[0] for waiting in self._inputs.early.waiting if waiting)])
        return wall.time < limit and all(map(int.__ge__, positions, wall.ends))

    async def _note_idle(self) -> None:
        """With nothing to apply, the inputs may still have moved, past transaction markers."""
        # Usually nothing has come because there is nothing, and it is not worth asking.
        throttled = self._context.monotonic() - self._log.stall.throttled_at < IDLE_SECONDS
        self._status.lag = await self._lag() if throttled or self._status.lag else 0
        self.committer.note(Taken(Batch(), Step(self._inputs.positions)), 0, [])

    async def _commit_if_due(self, blocked: bool, barrier_moved: bool) -> None:
        """With nothing to commit, this checks now and then that readers can get past the last commit."""
        committer = self.committer
        since = self._context.monotonic() - self._committed_at
        interval = BACKLOG_COMMIT_SECONDS if self._has_backlog else COMMIT_SECONDS
        # Other shards learn only from a commit that this one has reached a barrier, or passed it.
        is_due = (barrier_moved or since >= interval) and not committer.is_saving()
        if committer.urgent or (committer.dirty and (blocked or is_due)):
            await self._commit()
        elif since >= COMMIT_SECONDS and not committer.is_busy():
            await self._log.confirm()

    async def _snapshot_if_due(self) -> None:
        if self._inputs.crossed_gap:  # No recovery should meet that gap again.
            self._inputs.crossed_gap = False
            await self._commit(snapshot=True)
        elif self.committer.snapshot_due():  # In a transaction of its own, so that no price waits for it.
            if self.committer.dirty:
                await self._commit()
            await self.committer.start_saving()

    async def _read_brokers_time_if_due(self) -> None:
        if self._context.wall_clock and self._clock.is_due() and not self.committer.is_saving():
            began = self._context.monotonic()
            await self._commit()
            await self._clock.read_brokers(self._log, self.engine.shard, began)

    def _now(self) -> float:
        """The wall's time, which stands still while it is not to be trusted."""
        now = self._clock.now()
        problem = self._clock.problem
        if problem and not self._status.wrong_clock:
            logger.error("clock_wrong", shard=self.engine.shard, cause=f"Deadlines are held: {problem}.")
        elif self._status.wrong_clock and not problem:
            logger.info("clock_right", shard=self.engine.shard)
        self._status.wrong_clock = problem
        return now

    def _wait_with_nothing_in_hand(self) -> float:
        """How long to wait for records: briefly if there is work left, or else until the wall clock is wanted."""
        if self._status.lag or self.committer.is_busy():
            return COMMIT_SECONDS
        if self._status.wrong_clock:
            return WRONG_CLOCK_SECONDS
        until_wall = self._next_wall() + WALL_LAG_SECONDS - self._clock.now()
        return min(IDLE_SECONDS, max(GLANCE_SECONDS, until_wall, self._wall_hold()))

    async def _lag(self) -> int:
        return sum(await self._inputs.ends()) - sum(self._inputs.positions)

    def _blocked(self) -> bool:
        """Whether all that is in hand lies behind the barrier or the gate."""
        next_times = [buffer.times[0] for buffer in self._inputs.in_hand]
        if next_times and min(next_times) >= self._gate:
            return not self._status.lag or any(self._inputs.buffers)
        return min(next_times + ([self._wall.time] if self._wall else [])) >= self._barrier.cleared

    def _next_wall(self) -> float:
        """When the wall clock next has something to do: pass a deadline or a due time, or trim a rolling window."""
        if not self._context.wall_clock:
            return math.inf
        underlyings = self.engine.underlyings
        rolls = (each.state.clock + ROLL_SECONDS for each in underlyings.values() if indicative.is_rolling(each))
        return min([underlyings.next_deadline(), underlyings.next_turn(), *rolls])

    def _wall_hold(self) -> float:
        """For how many more seconds the last outage holds the wall clock back."""
        return self._log.stall.at + OUTAGE_GRACE_SECONDS - self._context.monotonic()

    def _wall_wanted(self) -> float | None:
        """The time to which the wall clock should move the engine, if anything is due."""
        if not self._context.wall_clock:
            return None
        now = self._now() - WALL_LAG_SECONDS
        due = self._next_wall()
        if due > now or self._wall_hold() > 0:
            return None
        return round(min(now, due + WALL_STEP_SECONDS_MAX), 6)

    async def _commit(self, snapshot: bool = False) -> None:
        self._note_commit(await self.committer.commit(snapshot))
        self._context.known_offsets.note_commit(self.engine.shard, self.committer.last.ends, self._inputs.buffers)

    def _note_commit(self, published: Published) -> None:
        self._committed_at = self._context.monotonic()
        # Not again straight away, or a steady flow of outputs would keep Redis waiting for ever.
        if published.counts and self._committed_at > self._published_at + 5 * YIELD_SECONDS:
            self._published_at = self._committed_at
        self._status.standings = self.committer.summariser.standings
        account_for(self.engine, published, self._status, self._context.totals, self._context.now())
