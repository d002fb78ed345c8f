"""From their topics, written by librdkafka, to the final prices."""

import datetime as dt
import json
import random
from collections import Counter

import confluent_kafka
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic

from tests.rigs import feed
from tests.rigs.deployment import eventually, replayed
from tests.rigs.feed import ROOT, cierre, one_line_error

DAYS, TRADES_A_DAY = ("06-03", "06-04", "06-05"), 4000
CODECS = ("gzip", "snappy", "lz4", "zstd")
MORE_RULES = """
[[rule]]
topic = "ref.closes"
type = "clock"
where = { path = "end", present = true }
fields = { ts = "end" }
"""


def day_of(date, draw):
    """Each event as (their topic, their record, our message). Neither is made from the other."""
    for number in range(TRADES_A_DAY):
        time = feed.at(f"{date} 14:50") + dt.timedelta(milliseconds=140 * number)
        cents, quantity, block = draw.randint(1600, 1700), draw.randint(1, 50), number % 97 == 0
        deal = {"id": 2**64 + number, "px": 100 * cents, "qty": quantity} | ({"cond": "BLK"} if block else {})
        theirs = {"event": "TRADE", "time": round(1000 * time.timestamp()), "code": "AXLU25", "deal": deal}
        ours = feed.trade(f"{date} {time.time()}", "AXL SP25", f"{cents / 100:g}", quantity, str(2**64 + number))
        yield "md.ticks", theirs, ours | ({"kind": "block"} if block else {})
    book = {"bids": [{"px": 166200, "qty": 30}], "asks": [{"px": 167100, "qty": 10}]}
    theirs = {"event": "BOOK", "time": int(feed.at(f"{date} 14:59:30").timestamp()) * 1000, "code": "AXLZ25", **book}
    yield "md.ticks", theirs, feed.quote(f"{date} 14:59:30", "AXL DC25", "16.62", 30, "16.71", 10)
    theirs = {"published": f"2025-{date} 15:02", "issuer": "AMX", "series": "B", "px.last": 16.1}
    yield "ref.closes", theirs, feed.close(date, "16.1")


def finals(messages):
    prices = (json.loads(value) for topic, value in messages if topic == "settlement-prices")
    return sorted((price for price in prices if price["status"] == "final"), key=lambda price: price["id"])


def canonical(messages):
    return Counter(json.dumps(message, sort_keys=True) for message in messages)


def test_their_days_give_the_replays_prices_through_kills_aborts_and_losses(deployment, tmp_path):
    names = {topic: f"their-{deployment.prefix}.{topic}" for topic in ("md.ticks", "ref.closes")}
    ticks, closes = names.values()
    text = (ROOT / "examples/json-feed/map.toml").read_text()
    text = text.replace('type = "close_price"', 'type = "close_price"\nwhere = { path = "end", present = false }')
    map_file = tmp_path / "map.toml"
    map_file.write_text((text + MORE_RULES).replace("md.ticks", ticks).replace("ref.closes", closes))
    admin = AdminClient(deployment.client())
    for made in admin.create_topics([NewTopic(ticks, 5), NewTopic(closes, 1)]).values():
        made.result(30)
    draw = random.Random(1)
    days = [list(day_of(date, draw)) for date in DAYS]
    ordered = deployment.client(**{"enable.idempotence": True})  # Otherwise a retry could reorder their records.
    producers = [confluent_kafka.Producer(ordered | {"compression.type": codec}) for codec in CODECS]

    def send(events):
        for index, (topic, theirs, _) in enumerate(events):  # The fifth partition stays quiet.
            number = index % 4 if topic == "md.ticks" else 0
            producer = producers[number if topic == "md.ticks" else 1]
            producer.produce(names[topic], json.dumps(theirs), partition=number)
        assert not any(producer.flush(30) for producer in producers)

    send(days[0])
    aborter = confluent_kafka.Producer(deployment.client(**{"transactional.id": ticks}))
    aborter.init_transactions(60)
    aborter.begin_transaction()
    aborter.produce(ticks, json.dumps(days[0][-3][1] | {"deal": {"id": 1, "px": 990000, "qty": 9999}}), partition=1)
    aborter.flush(30)
    aborter.abort_transaction(30)
    for value in (None, '{"event":"NEWS"}', '{"time":1}'):
        producers[0].produce(ticks, value, b"key", partition=0)
    send(days[1])

    command = "json", "--map", map_file
    checked = cierre("feed", *command, "--check", "--count", 2, *deployment.flags)
    assert b"Records 4: messages 4," in checked.stderr
    assert not any(topic.startswith(deployment.prefix) for topic in admin.list_topics(timeout=30).topics)

    worker, first = deployment.create(2).worker(), deployment.feed(*command)
    eventually(lambda: first.poll() is not None or first.metric("cierre_feed_published_total"))
    first.kill()
    assert first.wait() == -9
    second = deployment.feed(*command, "--from-kafka", deployment.kafka)
    second.ready()
    # The third day comes live, through one partition as one writer's would. The feed is killed in the midst of it.
    live = days[2][:-1]
    for index, (_, theirs, _) in enumerate(live):
        producers[3].produce(ticks, json.dumps(theirs), partition=3)
        if index % 500 == 0:
            producers[3].flush(30)
        if index == TRADES_A_DAY // 2:
            eventually(lambda: second.poll() is not None or second.metric("cierre_feed_published_total"))
        if index == 3 * TRADES_A_DAY // 4:
            second.kill()
    assert second.wait() == -9
    assert not producers[3].flush(30)
    send(days[2][-1:])
    admin.create_partitions([NewPartitions(closes, 2)])[closes].result(30)
    late = confluent_kafka.Producer(ordered)
    eventually(lambda: len(late.list_topics(closes, 30).topics[closes].partitions) == 2)
    for value in ("lost", json.dumps({"end": "2025-06-05 23:00"})):
        late.produce(closes, value, partition=1)
    assert not late.flush(30)
    admin = AdminClient(deployment.client())  # The first has not heard of the new partition.
    for deleted in admin.delete_records([confluent_kafka.TopicPartition(closes, 1, 1)]).values():
        deleted.result(30)
    third = deployment.feed(*command)

    ours = [*(message for day in days for _, _, message in day), feed.clock("06-05 23:00")]
    expected = finals(replayed(deployment.recording(ours)))
    assert {"trades", "quotes"} <= {price["method"] for price in expected}
    assert {price["date"] for price in expected} == set(map(feed.day, DAYS))
    eventually(lambda: third.poll() is not None or len(finals(deployment.poll())) >= len(expected))
    assert finals(deployment.poll()) == expected
    inputs = [each for each in deployment.inputs() if each["type"] != "feed_fault"]
    assert canonical(inputs) == canonical(ours)
    assert [each for each in inputs if each["type"] == "trade"] == [each for each in ours if each["type"] == "trade"]
    assert sorted(deployment.outputs.rejects) == ["feed_gap", "feed_record"]
    assert third.get("/readyz")[0] == 200 and third.metric("cierre_feed_lag") == 0 and worker.poll() is None

    # A topic that is made again under a running feed.
    admin.delete_topics([closes])[closes].result(30)
    admin.create_topics([NewTopic(closes, 1)])[closes].result(30)
    assert "made again" in eventually(lambda: third.events("feed_gap")[1:])[0]["cause"]
    third.stop()

    map_file.write_text(text.replace("md.ticks", f"{deployment.prefix}.trades"))
    elsewhere = "--from-kafka", deployment.kafka.replace("127.0.0.1", "localhost")
    assert "Cierre's own topics" in one_line_error("feed", *command, "--check", *deployment.flags, *elsewhere)
