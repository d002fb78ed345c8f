"""Liveness, readiness and metrics, from what the worker's loops report."""

import time
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from cierre.codes import Urgency
from cierre.streaming.kafka.calls import STALL_SECONDS
from cierre.streaming.worker import Worker
from cierre_schemas import OUTPUT_TOPICS

#: A loop that has not come round for this long is stuck: every call it makes has a shorter deadline.
STUCK_SECONDS = 120
#: An idle shard comes round every four seconds.
SILENT_SECONDS = 20


def liveness_problems(worker: Worker) -> list[str]:
    """The problems that a restart would cure. A broker that is away, or a halted shard, is not among them."""
    now = time.monotonic()
    problems = ["the worker's loop has stopped"] if now - worker.turned_at > STUCK_SECONDS else []
    return problems + [
        f"shard {number} is stuck"
        for number, status in worker.statuses.items()
        if status.state == "running" and now - status.heard_at > STUCK_SECONDS
    ]


def readiness_problems(worker: Worker) -> list[str]:
    problems = [] if worker.in_group.is_set() else ["not in the consumer group"]
    for number, status in sorted(worker.statuses.items()):
        if status.state != "running":
            problems.append(f"shard {number} is {status.state}" + (f": {status.problem}" if status.problem else ""))
        elif time.monotonic() - status.stall.at < STALL_SECONDS:
            problems.append(f"shard {number} is waiting for Kafka: {status.stall.cause}")
        elif time.monotonic() - status.heard_at > SILENT_SECONDS:
            problems.append(f"shard {number} has not heard from Kafka")
        elif status.wrong_clock:
            problems.append(f"shard {number} holds its deadlines: {status.wrong_clock}")
        else:
            problems += [f"shard {number} is waiting for {cause}" for cause in status.held_by]
    return problems


class Metrics(Collector):
    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def collect(self) -> Iterator[Metric]:
        worker = self._worker
        totals = worker.context.totals
        for name, text, value in (
            ("records", "Input records read.", totals.counts.read),
            ("repeats", "Input records recognised as exact repeats.", totals.counts.repeated),
            ("forwarded", "Input records that came on another shard's partition.", totals.counts.forwarded),
            ("revisions", "Prices published again with a higher revision.", totals.counts.revised),
            ("kafka_failures", "Times that a shard started again after a failure of Kafka.", totals.failures),
        ):
            yield CounterMetricFamily(f"cierre_{name}", text, value)
        yield CounterMetricFamily("cierre_rejects", "Input records rejected.", totals.counts.rejected)
        outputs = CounterMetricFamily("cierre_outputs", "Messages published.", labels=["topic"])
        for topic in OUTPUT_TOPICS:
            outputs.add_metric([topic], totals.outputs[topic])
        yield outputs
        for name, text, read in (
            ("lag_records", "Input offsets not yet applied.", lambda status: status.lag),
            (
                "series_without_price",
                "Series with no price, ten minutes or more after their close.",
                lambda status: status.without_price,
            ),
            ("shard_running", "1 while the shard is reading its inputs.", lambda status: status.state == "running"),
            ("shard_halted", "1 if the shard waits for a person.", lambda status: status.state == "halted"),
            ("clock_wrong", "1 while a wrong clock holds the deadlines.", lambda status: bool(status.wrong_clock)),
            ("inputs_held", "Inputs that wait for an open transaction.", lambda status: len(status.held_by)),
            (
                "close_to_publication_seconds",
                "From the last close to the commit of its first prices, by the machine's clock.",
                lambda status: status.close_to_publication_seconds,
            ),
        ):
            gauge = GaugeMetricFamily(f"cierre_{name}", text, labels=["shard"])
            for number, status in sorted(worker.statuses.items()):
                if (reading := read(status)) is not None:
                    gauge.add_metric([str(number)], reading)
            yield gauge
        missing = GaugeMetricFamily(
            "cierre_input_missing",
            "1 while an underlying lacks this input, ten minutes or more after the close.",
            labels=["underlying", "input"],
        )
        for standing in (standing for status in worker.statuses.values() for standing in status.standings):
            lacks = {each.code for each in standing.concerns if (each.kind, each.urgency) == ("missing", Urgency.ACT)}
            for name in ("close", "curve", "volatility"):
                missing.add_metric([standing.underlying, name], name in lacks)
        yield missing
        yield GaugeMetricFamily(
            "cierre_redis_up", "0 while any shard's last write to Redis has failed.", worker.redis_health.up
        )
