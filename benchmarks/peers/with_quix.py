"""Quix Streams, exactly once."""

from typing import Any

from quixstreams import Application

from benchmarks.peers import ticks

stopwatch = ticks.Stopwatch()
app = Application(
    ticks.KAFKA,
    consumer_group=ticks.OUTPUT,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=5,
    loglevel="WARNING",
)


def decoded(value: bytes) -> ticks.Trade:
    stopwatch.count(1)
    if stopwatch.seen == ticks.LAST:
        app.stop()
    return ticks.decode(value)


def named(window: dict[str, Any], key: bytes, *_: object) -> tuple[str, str]:
    return f"{key.decode()}@{window['start'] // 1000}", str(window["value"][0] / window["value"][1])


(
    app.dataframe(app.topic(ticks.INPUT, value_deserializer="bytes"))
    .apply(decoded)
    .set_timestamp(lambda trade, *_: round(trade.ts.timestamp() * 1000))
    .tumbling_window(300_000)
    .reduce(ticks.add, lambda trade: ticks.add((0.0, 0), trade))
    .final()
    .apply(named, metadata=True)
    .apply(lambda pair: {"key": pair[0], "average": pair[1]})
    .to_topic(app.topic(ticks.OUTPUT, key_serializer="str"), key=lambda row: row["key"])
)
app.run()
