"""Taking over a market that is trading: the manual's commands, the wall clock, and MexDer's real board."""

import csv
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from decimal import Decimal
from pathlib import Path

import pytest

from tests.project.test_first_run import blocks
from tests.rigs import feed
from tests.rigs.deployment import eventually
from tests.rigs.feed import ROOT, cierre

EXAMPLES = ROOT / "examples/going-live"


def shell(script, folder, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command, environment = ["bash", "-euo", "pipefail", "-c", script], os.environ | variables | {"PATH": path}
    return subprocess.run(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def assert_the_first_day(out):
    """From the files: 1,000 futures go from 16.31 to 16.58, and 4 calls deliver 102 shares each at 14.71."""
    today = out.of("settlement_price", date="06-04", status="final")
    assert len(today) == 49 and all(price["price"] for price in today) and not out.rejects
    assert out.fields("cash_flow", "account cash member") == [
        ("1001", "27000.00", "Norte"),
        ("2002", "-27000.00", "Sur"),
    ]
    assert out.fields("exercise_notice", "symbol account quantity") == [
        ("AX 1471I-1", name, 4) for name in ("1001", "2002")
    ]
    assert out.fields("delivery", "shares cash", account="1001") == [(408, "-6001.68")]
    assert out.fields("position_report", "long", symbol="AX 1550I", account="1001", date="06-04") == [(40,)]


def test_the_manuals_commands(deployment, tmp_path):
    opening, day, evening, offline = blocks("docs/going-live.md", "sh")
    (shown,) = blocks("docs/going-live.md", "text")
    folder = shutil.copytree(EXAMPLES, tmp_path / "examples/going-live")
    variables = {"CIERRE_KAFKA": deployment.kafka, "CIERRE_PREFIX": deployment.prefix}
    deployment.create()
    change_folder, board, closes, *others = opening.splitlines()
    # A worker that is slow to start must not find the close beside the board, and take it first.
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(shell, "\n".join([change_folder, board, closes]), tmp_path, **variables)
        wait([sending], timeout=6)
        worker = deployment.worker()
    assert not sending.result().returncode, sending.result().stdout
    eventually(lambda: worker.metric("cierre_records_total"))
    loading, reconciling = evening.splitlines()
    assert not (done := shell("\n".join([*others, day + loading]), folder, **variables)).returncode, done.stdout
    eventually(lambda: deployment.outputs.of("alert"))
    assert_the_first_day(out := deployment.outputs)
    assert out.fields("alert", "code symbol") == [("official_price_differs", "AXL DC25")]
    for script in (reconciling, offline):
        done = shell(script, folder, **variables)
        assert done.returncode == 1 and set(shown.splitlines()) - set(done.stdout.splitlines()) == {"..."}, done.stdout


def test_a_takeover_on_the_wall_clock(deployment):
    """The closes come first and the curve last. The worker's clock jumps from the evening to 17:00."""

    def worker_at(moment):
        return deployment.worker(clock="wall", clock_shift=feed.at(moment).timestamp() - time.time()).ready()

    deployment.create()
    worker, sent = worker_at("06-03 20:00"), 0
    for kind, name, *flags in (
        ("closes", "closes"),
        ("board", "board", "--date", "2025-06-03"),
        ("curve", "curve"),
        ("actions", "dividends", "--at", "2025-06-03T20:00"),
        ("positions", "positions", "--at", "2025-06-03T20:00"),
    ):
        lines = cierre("import", kind, EXAMPLES / f"{name}.csv", *flags).stdout.splitlines()
        deployment.publish(lines, "--no-end-day")
        sent += len(lines) * (deployment.partitions if kind == "curve" else 1)
        eventually(lambda sent=sent: worker.metric("cierre_records_total") == sent)
    worker.stop()
    deployment.publish(EXAMPLES / "feed.jsonl", "--no-end-day")
    worker_at("06-04 16:59:57")
    eventually(lambda: len(deployment.outputs.of("position_report", date="06-04")) == 6)
    assert_the_first_day(deployment.outputs)
    deployment.assert_record_replays()


@pytest.mark.parametrize("through", ["replay", pytest.param("kafka", marks=pytest.mark.servers)])
def test_mexders_board_of_amx_taken_over_from_the_day_before(real_data, through, request, tmp_path):
    board = real_data / "published/mexder-amx-board-2026-11-20.csv"
    points = [[28, "0.06536"], [119, "0.066104"], [210, "0.067372"], [301, "0.070028"]]
    parts = []
    for date, price, column in (("2026-11-19", "23.69", "previous_settlement"), ("2026-11-20", "23.87", "settlement")):
        flags = ["--date", date, "--underlying", "AMX B", "--column", f"price={column}"]
        parts += [
            [feed.curve(date, *points), feed.close(date, price)],
            cierre("import", "board", board, *flags).stdout.splitlines(),
        ]
    records = [record for part in parts for record in part]
    if through == "replay":
        out, source = feed.run(*records), [feed.write(tmp_path / "feed.jsonl", records)]
    else:
        worker = (deployment := request.getfixturevalue("deployment")).create(1).worker()
        for index in (1, 0, 2, 3):  # The board first, which a replay by time takes last.
            deployment.publish(parts[index], "--no-end-day")
            eventually(lambda index=index: index != 1 or worker.metric("cierre_records_total") == len(parts[1]))
        eventually(lambda: worker.metric("cierre_records_total") == len(records))
        eventually(lambda: len(deployment.outputs.of("settlement_price", date="2026-11-20", status="final")) == 188)
        out, source = deployment.outputs, deployment.flags
    ours = {
        (price["expiry"], price["kind"][0].upper(), price["strike"]): Decimal(price["price"])
        for price in out.of("settlement_price", date="2026-11-20", status="final", method="model")
    }
    with board.open() as rows:
        gaps = [
            abs(ours.pop((row["expiry"], row["right"], row["strike"])) - Decimal(row["settlement"]))
            for row in csv.DictReader(rows)
        ]
    assert (len(gaps), max(gaps), gaps.count(0), ours) == (184, Decimal("0.01"), 126, {})
    assert not out.rejects and not out.of("alert")
    rows = cierre("reconcile", *source, "--date", "2026-11-20", "--format", "json", code=1).stdout.splitlines()
    assert [json.loads(row)["verdict"] for row in rows] == ["agrees"] * 184 + [
        "only in Cierre"
    ] * 4  # It has no futures.
