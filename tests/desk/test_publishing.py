"""`cierre publish` from a pipe."""

import itertools
import signal
import time

import confluent_kafka

from cierre.intake.batch import Batch
from cierre.recordings import reading
from tests.rigs import feed
from tests.rigs.deployment import eventually
from tests.rigs.generated import busy_feed

SP = "AXL SP25"


def test_each_line_of_a_quiet_pipe_is_sent_at_once(deployment):
    publisher = deployment.create(1).pipe()
    consumer = confluent_kafka.Consumer(deployment.client(**{"group.id": "pipe", "fetch.wait.max.ms": 20}))
    consumer.assign([confluent_kafka.TopicPartition(f"{deployment.prefix}.trades", 0, 0)])
    for number in range(3):
        publisher.stdin.write(line := feed.line(feed.trade("06-03 14:59:59", SP, "16.00", 1, str(number))) + b"\n")
        publisher.stdin.flush()
        written = time.monotonic()
        assert eventually(lambda: consumer.poll(0.05), 30).value() == line.strip()
        print(f"sent in {time.monotonic() - written:.2f} s")
    consumer.close()
    publisher.send_signal(signal.SIGINT)  # With a thread still waiting on the pipe.
    assert publisher.wait(10) == 130


def test_a_source_that_never_pauses_keeps_records_of_one_time_together(tmp_path):
    path = feed.write(tmp_path / "feed.jsonl", busy_feed(12, 5000))
    live = [batch for batch in reading.read([path], live=True) if batch]
    assert all(earlier.times[-1] < later.times[0] for earlier, later in itertools.pairwise(live))
    assert [raw for batch in live for raw in batch.raws] == [
        raw for batch in reading.read([path]) for raw in batch.raws
    ]


def test_a_trickle_of_records_with_one_time_is_not_held_back():
    def trickle():
        for number in range(40):
            time.sleep(0.05)
            yield Batch.decode([feed.line(feed.trade("06-03 15:00", SP, "16.00"))], "", [number], time.time())

    assert len(next(filter(None, reading._ties_ordered(trickle(), live=True)))) < 40
