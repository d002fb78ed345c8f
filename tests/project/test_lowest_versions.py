"""Cierre on the oldest Python, and the oldest version of every dependency, that pyproject.toml allows."""

import os
import shutil
import sys
import tomllib

import openpyxl
import pyarrow.csv
import pyarrow.parquet
import pytest

from cierre.dev_servers.process import free_port
from tests.project.environments import Environment, lowest_pins
from tests.rigs.deployment import WorkerProcess, eventually, window
from tests.rigs.feed import ROOT, cierre, write
from tests.rigs.generated import busy_feed
from tests.rigs.sizes import unavailable

pytestmark = pytest.mark.installs


def oldest_python():
    """The old releases of numba and numpy have no wheels for a newer one."""
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"].removeprefix(">=")
    if sys.version.startswith(f"{version}."):
        return sys.executable
    return shutil.which(f"python{version}") or unavailable(f"python{version} is not on PATH")


def lowest_environment(cache):
    """It stays in pytest's cache, with the code that numba compiles in it, until a bound changes."""
    pins = lowest_pins(ROOT / "pyproject.toml")
    folder = cache.mkdir("lowest-versions")
    stamp = folder / "pins.txt"
    is_current = stamp.exists() and stamp.read_text() == "\n".join(pins)
    if not is_current:
        shutil.rmtree(folder)
    lowest = Environment(folder, oldest_python())
    if not is_current:
        lowest.pip("install", "--only-binary=:all:", "--no-compile", *pins)
        stamp.write_text("\n".join(pins))
    lowest.variables["PYTHONPATH"] = os.pathsep.join([str(ROOT / "consumer"), str(ROOT / "schemas")])
    lowest.variables["NUMBA_CACHE_DIR"] = str(folder / "numba")
    return lowest


def cells(workbook):
    return [list(sheet.values) for sheet in openpyxl.load_workbook(workbook)]


def test_the_lowest_versions_give_the_same_bytes(request, tmp_path):
    """This is one test, since two that ran side by side would each fill the environment."""
    lowest = lowest_environment(request.config.cache)
    command = [lowest.python, "-m", "cierre"]
    sample = write(tmp_path / "sample.jsonl", cierre("sample").stdout.splitlines())
    closes = ROOT / "examples/going-live/closes.csv"
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(closes), tmp_path / "closes.parquet")
    for arguments in (
        ["sample"],
        ["replay", sample],
        ["--version"],
        ["import", "closes", closes],
        ["import", "closes", tmp_path / "closes.parquet"],
    ):
        assert lowest.run(*command, *arguments) == cierre(*arguments).stdout != b"", arguments
    assert b"--kafka" in lowest.run(*command, "run", "--help")
    bulletin = ["bulletin", sample, "--date", "2025-06-20", "--output"]
    lowest.run(*command, *bulletin, tmp_path / "lowest.xlsx")
    cierre(*bulletin, tmp_path / "tested.xlsx")
    assert cells(tmp_path / "lowest.xlsx") == cells(tmp_path / "tested.xlsx")

    # Asked for last, so that all the above is checked on a machine with no Java.
    deployment = request.getfixturevalue("deployment").create()
    port = free_port()
    flags = [*deployment.flags, "--redis", deployment.redis_url, "--clock", "feed", "--http", f":{port}"]
    worker = WorkerProcess([*command, "run", *flags], tmp_path / "worker.log", port, lowest.variables)
    deployment.workers.append(worker)
    eventually(lambda: worker.ready().events("fast_path_loaded"), 300)
    busy = deployment.recording(busy_feed(1, 200))
    lowest.run(*command, "publish", busy, *deployment.flags)
    deployment.assert_published(busy)
    eventually(lambda: window(deployment, "AXL SP25"))
