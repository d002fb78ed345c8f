"""The path that all feeds publish by, on the simulator. Each feed has a test of its own on real Kafka."""

import asyncio
import base64
import json
import random
from decimal import Decimal

import pytest
from prometheus_client import CollectorRegistry, generate_latest

from cierre import CierreError, load_config
from cierre.board import feed_health
from cierre.desk.deployment import Deployment
from cierre.feeds.source import Checkpoint, Parcel, SourceStatus, gap, unfit
from cierre.gateways import checkpoints
from cierre.gateways.feeding import Feeder
from cierre.streaming.log import OutgoingRecord
from cierre_schemas import Trade
from tests.deploy.test_prometheus import metrics_named_by_the_rules
from tests.rigs import feed
from tests.rigs.simulated.brokers import FAULTS, NODES
from tests.rigs.simulated.scene import play
from tests.rigs.simulated.simulator import PREFIX
from tests.rigs.sizes import size

RULES = load_config().rules


class Counting:
    """Trades numbered up to `last`. Now and then it gives a state, which says how far it had come then."""

    kind = "fix"

    def __init__(self, symbol, last, draw):
        self.status, self._symbol, self._last, self._draw = SourceStatus(), symbol, last, draw

    async def parcels(self, checkpoint):
        done, saved = map(int, checkpoint.position.split()) if checkpoint else (0, 0)
        assert (checkpoint and checkpoint.state) == (self._state(saved) if saved else None)
        while done < self._last:
            await asyncio.sleep(self._draw.choice([0, 0.01, 0.3]))
            numbers = range(done + 1, (done := min(self._last, done + self._draw.randint(0, 5))) + 1)
            state = self._state(saved := done) if done and self._draw.random() < 0.2 else None
            trades = [Trade(feed.at("06-03 14:56"), str(each), self._symbol, Decimal(16), 1) for each in numbers]
            yield Parcel(trades, b"%d %d" % (done, saved), state)

    @staticmethod
    def _state(saved):
        return random.Random(saved).randbytes(saved * 7 % 900)


def trade_ids(scene, symbol):
    values = (value for number in range(2) for value in scene.store.committed((f"{PREFIX}.trades", number)))
    return [int(each["trade_id"]) for each in map(json.loads, values) if each["symbol"] == symbol]


@pytest.mark.parametrize("seed", range(size(12, 500, quick=3)))
def test_two_feeds_killed_again_and_again_on_failing_brokers_publish_each_message_once(seed, monkeypatch):
    monkeypatch.setattr(checkpoints, "CHUNK_BYTES", 200)
    draw = random.Random(seed)

    async def keep_running(scene, symbol):
        while True:
            task = asyncio.create_task(Feeder(scene.log(), RULES, symbol[:3], Counting(symbol, 150, draw)).run())
            if (await asyncio.wait([task], timeout=draw.choice([0.05, 0.3, 1, 3, 90])))[0]:
                return task.result()
            task.cancel()

    async def upset(brokers):
        while True:
            await brokers.suffer(draw.choice(FAULTS), draw.choice(NODES), draw.choice([1, 12, 40]))
            await asyncio.sleep(1)

    async def story(scene):
        upsetting = asyncio.create_task(upset(scene.brokers))
        await asyncio.gather(keep_running(scene, "AXL SP25"), keep_running(scene, "WAL SP25"))
        upsetting.cancel()
        await asyncio.sleep(100)
        assert trade_ids(scene, "AXL SP25") == trade_ids(scene, "WAL SP25") == [*range(1, 151)]

    play(story, "06-03 15:00", shards=2)


def test_a_commit_whose_answer_was_lost_is_not_made_again():
    async def story(scene):
        log, lost = scene.log(), []
        commit = log.commit

        async def unanswered(records, offsets):
            await commit(records, offsets)
            if len(records) > 2 and len(lost) < 3:
                lost.append(records)
                raise checkpoints.LogError("no answer")

        log.commit = unanswered
        await (feeder := Feeder(log, RULES, "a", Counting("AXL SP25", 30, random.Random(1)))).run()
        assert trade_ids(scene, "AXL SP25") == [*range(1, 31)] and feeder.status.kafka_failures == 3

    play(story, "06-03 15:00", shards=2)


def test_a_second_feed_under_the_same_name_takes_over_and_the_first_stops():
    async def story(scene):
        def started(source):
            return asyncio.create_task(Feeder(scene.log(), RULES, "a", source).run())

        first = started(Counting("AXL SP25", 300, random.Random(1)))
        await asyncio.sleep(3)
        await started(Counting("AXL SP25", 300, random.Random(2)))
        with pytest.raises(CierreError, match="Another feed has started under the name a"):
            await first
        assert trade_ids(scene, "AXL SP25") == [*range(1, 301)]
        (other := Counting("AXL SP25", 1, random.Random(3))).kind = "json"
        with pytest.raises(CierreError, match="belongs to a `feed fix`"):
            await started(other)

    play(story, "06-03 15:00", shards=2)


class Faulty:
    kind, status = "intra", SourceStatus({"replay": "the replay service does not answer"})

    async def parcels(self, checkpoint):
        yield Parcel([unfit("`px` is missing", "ticks[0]@7", b"\xff{}"), gap("Messages 5 to 9 are lost", "9")], b"1")


def test_a_fault_becomes_a_reject_that_status_the_metrics_and_a_replay_all_show(tmp_path):
    async def story(scene):
        scene.start()
        await (feeder := Feeder(scene.log(), RULES, "a", Faulty())).run()
        await asyncio.sleep(10)
        assert scene.outputs.fields("reject", "code message") == [
            ("feed_record", "`px` is missing"),
            ("feed_gap", "Messages 5 to 9 are lost"),
        ]
        quoted = json.loads(scene.outputs[0]["record"])
        assert (quoted["source"], base64.b64decode(quoted["record_base64"])) == ("ticks[0]@7", b"\xff{}")
        await (deployment := Deployment(scene.log())).refresh()
        assert [(each.code, each.urgency.name) for each in deployment.strays] == [
            ("feed_gap", "CHECK"),
            ("feed_record", "CHECK"),
        ]
        await scene.assert_record_replays(tmp_path)
        (registry := CollectorRegistry()).register(feed_health.Metrics(feeder))
        metrics = generate_latest(registry).decode()
        assert 'cierre_feed_faults_total{code="feed_gap",feed="a"} 1.0' in metrics
        assert 'cierre_feed_ready{feed="a"} 0.0' in metrics
        assert all(f"\n{name}{{" in metrics for name in metrics_named_by_the_rules() if name.startswith("cierre_feed"))
        assert "the replay service does not answer" in feed_health.readiness_problems(feeder)

    play(story, "06-03 15:00")


def test_a_checkpoint_of_version_1_opens_and_a_later_one_is_refused():
    head = '{"version":%d,"feed":"a","kind":"fix","mark":{"run":"r","sequence":3},'
    head += '"part":"%s","chunk":0,"has_state":true}\n'
    packed = {"state": "28b52ffd2005290000626f6f6b73", "position": "28b52ffd20021100003432"}

    async def story(scene):
        await (log := scene.log()).take_over("test")

        async def read_after(version):
            values = [(head % (version, part)).encode() + bytes.fromhex(data) for part, data in packed.items()]
            await log.commit([OutgoingRecord(checkpoints.PARTITION, b"a", value) for value in values], {})
            return await checkpoints.read_checkpoint(log, "a")

        assert (await read_after(1)).checkpoint == Checkpoint(b"42", b"books")
        with pytest.raises(CierreError, match="version 9"):
            await read_after(9)

    play(story, "06-03 15:00")
