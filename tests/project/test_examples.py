"""The examples and the code of docs/python.md, run as a user would."""

import re
import subprocess
import sys

from tests.rigs import feed
from tests.rigs.deployment import eventually
from tests.rigs.feed import ROOT, cierre

PAGE = ROOT / "docs/python.md"
SP = "AXL SP25"


def example(name, *arguments):
    return [sys.executable, ROOT / f"examples/{name}.py", *arguments]


def test_the_manuals_python(tmp_path):
    (tmp_path / "sample.jsonl").write_bytes(cierre("sample").stdout)
    script = "".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL))
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.startswith(SP) and all(text in printed for text in ("inputs_volume", "1002"))


def test_the_producers_day_reaches_the_subscriber_and_redis_through_its_revisions(deployment, tmp_path):
    worker = deployment.create(3).worker()
    kafka = deployment.kafka, deployment.prefix
    deployment.publish([feed.series("06-23 18:00", "call", "09-19", "17")], "--no-end-day")
    subprocess.run(example("producer", *kafka), check=True, timeout=60)
    log = tmp_path / "subscriber.txt"
    with log.open("w") as file, subprocess.Popen(example("subscriber", *kafka), stdout=file) as subscriber:
        try:
            eventually(lambda: SP in log.read_text())
            corrections = [
                feed.cancel("06-24 17:40", SP, "2"),
                feed.message("price_challenge", "06-24 17:45", symbol=SP, date="06-24", reason="Too low"),
                feed.message("price_override", "06-24 17:50", symbol=SP, date="06-24", reason="Set", price="17.25"),
            ]
            deployment.publish(corrections, "--no-end-day")
            eventually(lambda: "override" in log.read_text())
        finally:
            subscriber.kill()
    printed = log.read_text().splitlines()
    expected = [
        "2025-06-24 AXL SP25 17.23 trades",  # (17.20 x 10 + 17.24 x 30) / 40
        "2025-06-24 AXL SP25 17.20 trades was 17.23",
        "2025-06-24 AXL SP25 None challenged was 17.20",
    ]
    assert [line for line in printed if SP in line] == [*expected, "2025-06-24 AXL SP25 17.25 override"]
    assert (unpriced := "2025-06-24 AX 1700I None none") in printed
    assert all(f"`{line}`" in PAGE.read_text() for line in (*expected, unpriced))

    def latest_prices():
        command = example("latest_prices", "AMX B", deployment.redis_url, deployment.prefix)
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.splitlines()

    eventually(lambda: "AXL SP25 2025-09-19 open 17.25 final 2025-06-24" in latest_prices(), 10)
    assert "AX 1700I 2025-09-19 open no price" in latest_prices()
    assert worker.metric("cierre_records_total") and not worker.metric("cierre_forwarded_total")
