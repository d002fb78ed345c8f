"""Bytewax, with recovery off."""

import datetime as dt
import os
import time
from typing import Any

import bytewax.operators as op
from bytewax.connectors.kafka import KafkaSink, KafkaSinkMessage, KafkaSource
from bytewax.dataflow import Dataflow
from bytewax.operators import windowing
from bytewax.run import cli_main

from benchmarks.peers import ticks

stopwatch = ticks.Stopwatch()


def keyed(messages: list[Any]) -> list[tuple[str, ticks.Trade]]:
    stopwatch.count(len(messages))
    if stopwatch.done:
        time.sleep(1)  # The sink sends what it holds.
        os._exit(0)
    return [(trade.symbol, trade) for trade in (ticks.decode(message.value) for message in messages)]


def result(item: tuple[str, tuple[int, tuple[float, int]]]) -> Any:
    symbol, (window, (turnover, volume)) = item
    return KafkaSinkMessage(f"{symbol}@{300 * window}", str(turnover / volume))


flow = Dataflow("averages")
source = op.input("trades", flow, KafkaSource([ticks.KAFKA], [ticks.INPUT], batch_size=5000))
windows = windowing.fold_window(
    "sum",
    op.flat_map_batch("decode", source, keyed),
    windowing.EventClock(lambda trade: trade.ts.astimezone(dt.UTC), dt.timedelta(seconds=60)),
    windowing.TumblingWindower(dt.timedelta(minutes=5), dt.datetime(1970, 1, 1, tzinfo=dt.UTC)),
    lambda: (0.0, 0),
    ticks.add,
    lambda first, second: (first[0] + second[0], first[1] + second[1]),
    ordered=False,
)
op.output("averages", op.map("format", windows.down, result), KafkaSink([ticks.KAFKA], ticks.OUTPUT))
cli_main(flow)
