import json

from tests.rigs import feed
from tests.rigs.deployment import eventually


def test_health_metrics_and_logs(deployment):
    worker = deployment.create(2).worker().ready()
    deployment.publish(
        [
            feed.trade("06-03 14:56", "AXL SP25", "16.00", trade_id="1"),
            feed.trade("06-03 14:57", "AXL SP25", "16.20"),
            feed.cancel("06-03 15:30", "AXL SP25", "1"),
            b"junk",
        ]
    )
    names = ("series_without_price", "revisions_total", "rejects_total", "lag_records", "shard_running")
    eventually(lambda: [worker.metric(f"cierre_{name}") for name in names] == [3, 1, 1, 0, 2])
    assert worker.get("/healthz") == (200, '{"ok":true,"problems":[]}')
    worker.stop()
    assert all(
        {"event", "level", "timestamp"} <= json.loads(line).keys() for line in worker.log_file.read_text().splitlines()
    )
