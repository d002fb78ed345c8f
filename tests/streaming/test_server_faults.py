"""Kafka and Redis go wrong under a running worker."""

import json
import signal
import time

import confluent_kafka
import pytest
import redis
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource

from cierre import load_config
from cierre.dev_servers.kafka_server import KafkaServer
from cierre.dev_servers.process import free_port
from cierre.dev_servers.redis_server import RedisServer
from cierre.dev_servers.relay import Relay
from cierre.engine.engine import Engine
from cierre.recordings import reading
from cierre.streaming.redis import windows as redis_windows
from cierre.streaming.shard.journal import JournalEntry
from tests.rigs import feed
from tests.rigs.cluster import SHORT_SESSIONS
from tests.rigs.deployment import Deployment, eventually, window
from tests.rigs.generated import busy_feed, by_day
from tests.rigs.planted import hurried_worker
from tests.rigs.sizes import size

SP = "AXL SP25"


def test_redis_flushed_restored_from_an_old_dump_full_and_away_through_the_close(deployment, tmp_path):
    records = [feed.trade(f"06-03 14:5{5 + number}", SP, f"16.{number}0", 10**number) for number in range(4)]
    with RedisServer(tmp_path / "redis") as server:
        deployment.redis_url, client = server.url, redis.Redis.from_url(server.url)
        worker = hurried_worker(deployment.create(1), "cierre.streaming.redis.hashes", REFRESH_SECONDS=1)

        def volume_becomes(volume):
            eventually(lambda: window(deployment, SP).get("volume") == volume)

        deployment.publish(records[:1], "--no-end-day")
        volume_becomes(1)
        client.save()
        client.flushdb()
        volume_becomes(1)
        deployment.publish(records[1:2], "--no-end-day")
        volume_becomes(11)
        server.kill()
        server.start()
        assert "DB loaded from disk" in server.log_file.read_text()
        volume_becomes(11)

        client = redis.Redis.from_url(server.url)
        eventually(lambda: worker.metric("cierre_redis_up") == 1)
        client.config_set("maxmemory", 1)
        deployment.publish(records[2:3], "--no-end-day")
        eventually(lambda: any("memory" in event["cause"].lower() for event in worker.events("redis_failed")))
        assert window(deployment, SP)["volume"] == 11
        client.config_set("maxmemory", 0)
        volume_becomes(111)

        server.kill()
        deployment.publish(records[3:])
        deployment.assert_published(deployment.recording(records))
        assert worker.get("/readyz")[0] == 200
        worker.stop()
        deployment.worker("--start-without-redis").ready()
        server.start()
        volume_becomes(1111)


async def test_redis_refuses_an_owner_that_was_replaced_but_not_a_new_deployment(redis_server, tmp_path):
    config, client = load_config(), redis_windows.connect(redis_server.url)

    async def volume_after(lineage, sequence, quantity):
        engine = Engine.new(config.rules, config.secret)
        for batch in reading.read(
            [feed.write(tmp_path / "feed.jsonl", [feed.trade("06-03 10:00", SP, "16.00", quantity)])]
        ):
            engine.apply(batch)
        windows = redis_windows.RedisWindows(client, "fenced", redis_windows.RedisHealth())
        windows.close()
        await windows.offer(engine, JournalEntry(1, lineage, sequence, 1, 0.0, "", [0] * 8))
        await windows.write()
        return json.loads(await client.hget("fenced:v1:windows:{AMX B}", SP))["volume"]

    assert [await volume_after(*each) for each in (("a", 5, 1), ("a", 4, 2), ("a", 6, 3), ("b", 1, 4))] == [1, 1, 3, 4]
    await client.aclose()


@pytest.mark.usefixtures("java")
def test_the_broker_away_through_the_close_with_the_wall_clock_on(redis_server, tmp_path):
    with (
        KafkaServer(tmp_path / "kafka", properties=SHORT_SESSIONS) as kafka,
        Deployment(kafka.address, redis_server.url, "away", tmp_path) as deployment,
    ):
        deployment.create(1).publish([feed.trade("06-03 14:56", SP, "16.00")], "--no-end-day")
        shift = feed.at("06-03 14:59:50").timestamp() - time.time()
        worker = deployment.worker(clock="wall", clock_shift=shift).ready()
        eventually(deployment.poll)
        # A trade that the worker has not read is in the log when the broker dies.
        worker.send_signal(signal.SIGSTOP)
        deployment.publish([feed.trade("06-03 14:57", SP, "17.00")], "--no-end-day")
        kafka.kill()
        worker.send_signal(signal.SIGCONT)
        eventually(lambda: worker.get("/readyz")[0] == 503)
        eventually(lambda: time.time() + shift > feed.at("06-03 15:00:06").timestamp())
        assert worker.get("/healthz")[0] == 200
        kafka.start()
        eventually(lambda: deployment.outputs.of("settlement_price"))
        assert deployment.outputs.history(SP, "06-03") == [("16.50", "trades", "preliminary", 0)]
        deployment.assert_record_replays()

        # SIGTERM with a broker that accepts connections and says nothing, and work in hand to save.
        kafka.process.send_signal(signal.SIGSTOP)
        worker.stop()
        kafka.kill()


@pytest.mark.usefixtures("java")
def test_connections_cut_and_the_broker_restarted_under_load(redis_server, tmp_path):
    records, kafka, outer, inner = (
        busy_feed(6, size(500, 20_000)),
        KafkaServer(tmp_path / "kafka"),
        free_port(),
        free_port(),
    )
    kafka.properties = {
        "listeners": f"PLAINTEXT://{kafka.address},PROXIED://127.0.0.1:{inner},CONTROLLER://{kafka.controller}",
        "advertised.listeners": f"PLAINTEXT://{kafka.address},PROXIED://127.0.0.1:{outer}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,PROXIED:PLAINTEXT,CONTROLLER:PLAINTEXT",
    }
    proxy = Relay(inner, outer)
    with kafka, Deployment(kafka.address, redis_server.url, "cut", tmp_path) as deployment:
        worker = deployment.create(2).worker("--kafka", f"127.0.0.1:{outer}").ready()
        for index, day in enumerate(by_day(records)):
            eventually(lambda: worker.get("/readyz")[0] == 200)
            deployment.publish(day, "--no-end-day")
            for _ in range(size(3, 30)):
                proxy.cut()
                time.sleep(0.1 * (1 + index))
            if index == 2:
                kafka.stop()
                kafka.start()
        deployment.publish([feed.clock("06-23 23:00")])
        deployment.assert_published(deployment.recording(records))
        assert not worker.metric("cierre_kafka_failures_total"), "a closed connection cost a recovery"
        kafka.kill()
        worker.stop()
    proxy.close()


def test_an_output_that_the_broker_refuses_holds_back_its_whole_transaction(deployment):
    records, admin = busy_feed(7, 50), AdminClient(deployment.create(1).client())

    def limit(size_bytes):
        entry = ConfigEntry("max.message.bytes", str(size_bytes), incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource("topic", f"{deployment.prefix}.settlement-prices", incremental_configs=[entry])
        admin.incremental_alter_configs([resource])[resource].result()

    limit(100)
    deployment.publish(records)
    worker = deployment.worker()
    cause = eventually(lambda: worker.events("shard_retrying"))[0]["cause"]
    assert "settlement-prices" in cause and "TooLarge" in cause
    assert not deployment.outputs.of("exercise_notice")
    limit(1_048_588)
    deployment.assert_published(deployment.recording(records))


def test_aborted_inputs_count_for_nothing_and_an_open_transaction_is_waited_for(deployment):
    records = [feed.trade("06-03 14:56", SP, "16.00"), feed.trade("06-03 14:58", SP, "16.20")]
    producer = confluent_kafka.Producer(deployment.create(1).client(**{"transactional.id": deployment.prefix}))
    producer.init_transactions()

    def begin_with(record):
        producer.begin_transaction()
        producer.produce(f"{deployment.prefix}.trades", feed.line(record))
        producer.flush()

    for record in (feed.trade("06-03 14:55", SP, "99.00"), records[0], feed.trade("06-03 14:57", SP, "99.00")):
        begin_with(record)
        producer.commit_transaction() if record is records[0] else producer.abort_transaction()
    begin_with(records[1])
    deployment.publish([feed.clock("06-03 18:00")])
    worker = hurried_worker(deployment, "cierre.streaming.shard.held", HELD_SECONDS=3)
    eventually(lambda: worker.metric("cierre_lag_records") and deployment.poll(1))
    cause = f"shard 0 is waiting for a transaction that is still open at offset 6 of {deployment.prefix}.trades[0]"
    eventually(lambda: worker.events("input_held"))
    assert (worker.get("/readyz"), worker.metric("cierre_inputs_held")) == (
        (503, f'{{"ok":false,"problems":["{cause}"]}}'),
        1,
    )
    assert not deployment.outputs.of("settlement_price")
    producer.commit_transaction()
    deployment.assert_published(deployment.recording(records))
    assert worker.get("/readyz")[0] == 200


def test_inputs_deleted_before_they_were_read_halt_that_shard_alone(deployment):
    walmex = feed.trade("06-03 14:56", "WAL SP25", "60.00")
    lost, kept = [feed.trade("06-03 14:56", SP, "16.00") for _ in range(3)], feed.trade("06-03 14:57", SP, "17.00")
    deployment.create(4).publish([walmex, *lost, kept])
    admin = AdminClient(deployment.client())
    for future in admin.delete_records([confluent_kafka.TopicPartition(f"{deployment.prefix}.trades", 2, 3)]).values():
        future.result()
    worker = deployment.worker()
    (halt,) = eventually(lambda: worker.events("shard_halted"))
    assert f"Offsets 0 to 2 of {deployment.prefix}.trades[2]" in halt["cause"]
    eventually(lambda: deployment.outputs.of("settlement_price", symbol="WAL SP25", status="final"))
    assert not deployment.outputs.of("settlement_price", symbol=SP)
    assert (worker.get("/readyz")[0], worker.metric("cierre_shard_halted")) == (503, 1)
    worker.stop()
    deployment.worker("--skip-gaps")
    deployment.assert_published(deployment.recording([walmex, kept]))


def test_a_record_forwarded_by_a_later_release_halts_its_shard_and_is_not_rejected(deployment):
    producer = confluent_kafka.Producer(deployment.create(1).client())
    trade = feed.line(feed.trade("06-03 14:56", SP, "16.00"))
    producer.produce(f"{deployment.prefix}.forwarded", b"2 trades[1]@0\n" + trade)
    producer.flush()
    worker = deployment.worker()
    (halt,) = eventually(lambda: worker.events("shard_halted"))
    assert "forwarded[0]@0 is a forwarded record of version 2" in halt["cause"]
    assert not deployment.outputs
