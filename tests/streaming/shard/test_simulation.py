import math
import os
from functools import partial

import pytest

from cierre import CierreError
from cierre.intake import batch
from cierre.streaming.kafka import cluster, writer
from cierre.streaming.shard import barrier, inputs, journal
from tests.rigs.simulated import store
from tests.rigs.simulated.simulator import simulate
from tests.rigs.sizes import size

SEEDS = [int(os.environ["CIERRE_SEED"])] if "CIERRE_SEED" in os.environ else range(size(60, 3000, quick=20))


@pytest.mark.parametrize("first", range(0, len(SEEDS), 20))
def test_seeds(first, tmp_path):
    for seed in SEEDS[first : first + 20]:
        simulate(seed, tmp_path)


def merge_without_waiting(monkeypatch):
    monkeypatch.setattr(inputs, "ready", lambda streams, unfinished, before: batch.ready(streams, (), before))


def recover_without_the_journal(monkeypatch):
    async def nothing(self, entry):
        return
        yield

    resume = inputs.Inputs.resume

    async def resume_and_skip(self, entry):
        await resume(self, entry)
        self.retake = partial(nothing, self)

    monkeypatch.setattr(inputs.Inputs, "resume", resume_and_skip)


def snapshot_without_trades(monkeypatch):
    decode = journal.decode_snapshot

    def forgetful(packed):
        state = decode(packed)
        for underlying in state.underlyings.values():
            for series_day in underlying.days[-1].series_days.values():
                series_day.trading.trades = type(series_day.trading.trades)()
        return state

    monkeypatch.setattr(journal, "decode_snapshot", forgetful)


def no_fencing(monkeypatch):
    monkeypatch.setattr(store.Store, "is_fenced", lambda *_: False)


def no_barrier(monkeypatch):
    monkeypatch.setattr(barrier, "next_barrier", lambda calendar, time: math.inf)


def future_verdicts_forgotten(monkeypatch):
    take = inputs.Inputs.take
    monkeypatch.setattr(inputs.Inputs, "take", lambda *arguments: take(*arguments)._replace(future=()))


def no_new_epoch_after_a_lost_commit(monkeypatch):
    monkeypatch.setattr(writer.Writer, "_stray_commit", property(lambda _: False, lambda *_: None), raising=False)


def believes_any_broker(monkeypatch):
    """The broker that answered last says who leads, and no follower is asked to confirm where a partition ends."""

    def latest_answer(answers):
        topics = max(answers.values(), key=lambda answer: answer.at).topics
        for topic in topics.values():
            for number, leader in topic.leaders.items():
                topic.leaders[number] = leader._replace(followers=(), in_sync=1)
        return topics

    monkeypatch.setattr(cluster, "_merged", latest_answer)


@pytest.mark.parametrize(
    ("fault", "brokers"),
    [
        (merge_without_waiting, "slow"),
        (recover_without_the_journal, "killed"),
        (snapshot_without_trades, "killed"),
        (no_fencing, "killed"),
        (no_barrier, "slow"),
        (future_verdicts_forgotten, "killed"),
        (no_new_epoch_after_a_lost_commit, "requests delayed"),
        (believes_any_broker, "cut off"),
    ],
)
def test_the_simulator_catches(fault, brokers, monkeypatch, without_invariants, tmp_path):
    fault(monkeypatch)
    with pytest.raises(
        (AssertionError, CierreError, journal.Halt), match=r"twice|differ|no longer has|cut short|InvalidTxnState"
    ) as caught:
        for seed in range(300):
            simulate(seed, tmp_path, (brokers,))
    assert "CIERRE_SEED=" in caught.value.__notes__[0]
