"""A feed's liveness, readiness and metrics."""

import time
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from cierre.board.health import STUCK_SECONDS
from cierre.gateways.feeding import Feeder
from cierre.streaming.kafka.calls import STALL_SECONDS
from cierre_schemas import INPUT_TOPICS


def liveness_problems(feeder: Feeder) -> list[str]:
    heard_at = max(feeder.status.turned_at, feeder.log.stall.at, feeder.log.stall.throttled_at)
    return ["the feed's loop has stopped"] if time.monotonic() - heard_at > STUCK_SECONDS else []


def readiness_problems(feeder: Feeder) -> list[str]:
    status = feeder.status
    stall = feeder.log.stall
    problems = [] if status.running else ["the feed is reading its checkpoint"]
    if cause := status.problem or (stall.cause if time.monotonic() - stall.at < STALL_SECONDS else None):
        problems.append(f"the feed is waiting for Kafka: {cause}")
    return problems + list(feeder.source.status.problems.values())


class Metrics(Collector):
    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder

    def collect(self) -> Iterator[Metric]:
        feeder = self._feeder
        status = feeder.status
        source = feeder.source.status
        for name, text, label, counts, known in (
            ("published", "Messages published, faults included.", "topic", status.published, INPUT_TOPICS),
            ("faults", "Records that did not fit, and gaps.", "code", status.faults, ("feed_record", "feed_gap")),
            ("events", "What the source has counted.", "event", source.events, ()),
        ):
            counter = CounterMetricFamily(f"cierre_feed_{name}", text, labels=["feed", label])
            for key in sorted({*known, *counts}):
                counter.add_metric([feeder.name, key], counts[key])
            yield counter
        failures = CounterMetricFamily("cierre_feed_kafka_failures", "Calls to Kafka that failed.", labels=["feed"])
        failures.add_metric([feeder.name], status.kafka_failures)
        yield failures
        for name, text, value in (
            ("ready", "1 while /readyz has no problem to tell.", not readiness_problems(feeder)),
            ("lag", "How far the feed is behind its source, in the source's unit.", source.lag),
        ):
            gauge = GaugeMetricFamily(f"cierre_feed_{name}", text, labels=["feed"])
            if value is not None:
                gauge.add_metric([feeder.name], value)
            yield gauge
