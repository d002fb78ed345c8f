"""A change to what is stored raises its format's version, and that raises the release.

`formats/` has the shape of each version of each format, and docs/upgrading.md the versions that each release writes.
"""

import difflib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import cierre_schemas as schemas
from cierre.commands.support.versions import RELEASE, format_versions
from cierre.dev_servers.process import free_port
from cierre.engine.pricing import rolling
from cierre.engine.state import coming, trade_store
from cierre.feeds.fix import log_source
from cierre.feeds.intra import checkpoint as intra_checkpoint
from cierre.gateways import checkpoints
from cierre.gateways.json_feed import position
from cierre.recordings import backup_format, export_format, snapshot_format
from cierre.rules.terms import Rules
from cierre.streaming.shard import inputs, journal, summary
from cierre_schemas import series, windows
from tests.project.shapes import describe
from tests.rigs.feed import ROOT, cierre, one_line_error

PINNED = Path(__file__).parent / "formats"
VERSIONS = format_versions()


def packed_trades():
    """A snapshot keeps these bytes beside its JSON."""
    trades = trade_store.Trades()
    trades.store(trade_store.StoredTrade("1", 1750000000.5, 1610, 2))
    trades.store(trade_store.StoredTrade("b" * 40, 1750000001.0, 70_000, 300, "block", "buyer", "seller"))
    return f"packed trades: {trades.packed.hex()}\n"


def forwarded_record():
    record = SimpleNamespace(underlying="AMX B", raw=b"{}", source="mexder.trades[0]@7")
    return f"record: {tuple(inputs.forward(record, 4))[1:]}\n"


SHAPES = {
    "messages": lambda: describe(schemas.Input, schemas.Output),
    "snapshot": lambda: describe(snapshot_format._Snapshot, trade_store.StoredTrade) + packed_trades(),
    "journal": lambda: describe(journal.JournalEntry),
    "summary": lambda: describe(summary.Summary, Rules, series.ListedSeries, coming.Announced),
    "forwarded": forwarded_record,
    "export": lambda: describe(export_format.Mark | export_format.Verbatim),
    "backup": lambda: describe(backup_format.Backup),
    "feed_checkpoint": lambda: describe(checkpoints._Head),
    "fix_checkpoint": lambda: describe(log_source.Position, log_source.DecoderState),
    "intra_checkpoint": lambda: describe(intra_checkpoint._Position),
    "json_checkpoint": lambda: describe(position._Position),
    "redis_windows": lambda: (
        describe(windows.Window, windows.WindowTotals)
        + f"keys: {windows.windows_key('p', 'U')} {windows.totals_key('p', 'U')}\n"
    ),
    "redis_trades": lambda: (
        describe(rolling.Entry) + f"key: {windows.trades_key('p', 'U', 'S')} channel: {windows.changes_channel('p')}\n"
    ),
    "redis_series": lambda: describe(series.ListedSeries) + f"key: {series.series_key('p', 'U')}\n",
}


def without_numbers(shape):
    """One new record renumbers all that follow it, which would bury the change."""
    return re.sub(r"#\d+", "#", shape).splitlines()


@pytest.mark.parametrize("name", VERSIONS)
def test_a_format_keeps_its_shape_until_its_version_is_raised(name):
    shape = SHAPES[name]()
    path = PINNED / f"{name}-{VERSIONS[name]}.txt"
    if not path.exists():
        path.write_text(shape)
        pytest.fail(f"This version of `{name}` is new. Its shape has been written to {path}: read it and commit it.")
    if shape != (pinned := path.read_text()):
        change = difflib.unified_diff(without_numbers(pinned), without_numbers(shape), "was", "is", lineterm="")
        pytest.fail(
            f"The shape of `{name}` has changed, and its version is still {VERSIONS[name]}. Undo the change, or raise "
            "the constant that commands/support/versions.py reads, and go on reading the old version. "
            f"Do not edit {path.name}: deployments hold data of that shape.\n" + "\n".join(change),
            pytrace=False,
        )


def test_a_release_keeps_the_versions_of_its_formats():
    page = (ROOT / "docs/upgrading.md").read_text()
    table = re.search(r"^\| format \|.*?\n\n", page, re.MULTILINE | re.DOTALL)[0].strip()
    head, _, *rows = ([cell.strip(" `") for cell in line.split("|")] for line in table.splitlines())
    assert RELEASE in head, f"Add a column for {RELEASE} to the table of formats in docs/upgrading.md."
    assert {row[1]: row[head.index(RELEASE)] for row in rows} == VERSIONS, (
        f"These are not the formats that {RELEASE} writes. Raise RELEASE in commands/support/versions.py, and give the "
        f"new release a column in docs/upgrading.md. Leave the column of {RELEASE} as it is: that release is in use."
    )


def test_the_schemas_and_every_image_tag_follow_the_release():
    assert schemas.__version__ == RELEASE, "Set __version__ in schemas/cierre_schemas/__init__.py."
    paths = [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), *(ROOT / "deploy").iterdir()]
    tags = {(path.name, tag) for path in paths for tag in re.findall(r"\bcierre:(\d[\d.]*\d)", path.read_text())}
    assert {name for name, _ in tags} >= {"compose.yaml", "kubernetes.yaml", "deploying.md"}
    assert [(name, tag) for name, tag in tags if tag != RELEASE] == [], f"Change these tags to {RELEASE}."


def test_the_command_and_a_workers_first_line_give_the_release_and_its_formats():
    first, *rest = cierre("--version").stdout.decode().splitlines()
    assert (first, dict(map(str.split, rest))) == (f"cierre {RELEASE}", VERSIONS)
    line, error = cierre("run", "--kafka", f"127.0.0.1:{free_port()}", code=2).stderr.decode().splitlines()
    assert json.loads(line).items() >= {"event": "starting", "release": RELEASE, "formats": VERSIONS}.items()
    assert "Cannot reach Kafka" in error


def test_the_command_and_the_python_api_refuse_the_schemas_of_another_release(tmp_path):
    copy = shutil.copytree(ROOT / "schemas/cierre_schemas", tmp_path / "cierre_schemas") / "__init__.py"
    copy.write_text(copy.read_text().replace(f'"{RELEASE}"', '"9.0.0"'))
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    error = one_line_error("sample", env=environment)
    assert "9.0.0" in error and "pip uninstall cierre-schemas" in error
    script = subprocess.run([sys.executable, "-c", "from cierre import replay"], env=environment, capture_output=True)
    assert error.removeprefix("cierre: ") in script.stderr.decode()
