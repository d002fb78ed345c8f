"""Runs an earlier release, taken from the project's own git history."""

import base64
import io
import json
import os
import subprocess
import sys
import tarfile

from tests.rigs.feed import ROOT
from tests.rigs.sizes import unavailable

#: The last release that patched positions in place, and wrote version 2 of the snapshot.
SNAPSHOT_2 = "6f80b04"
#: The last that was called 0.1.0.
LAST_0_1_0 = "99a7ea9"
LAST_0_4_0 = "fa78f66"
LAST_0_5_0 = "9afd90d"

_RUN = """
import base64, json, math, pathlib, sys
from cierre import load_config
from cierre.engine.engine import Engine
from cierre_schemas import encode

if pathlib.Path("consumer/cierre/intake").exists():
    from cierre.intake.batch import Batch
    from cierre.streaming.shard.journal import encode_snapshot
else:
    from cierre.engine.batch import Batch
    from cierre.streaming.journal import encode_snapshot

for config, records in json.load(sys.stdin):
    pathlib.Path("config.toml").write_text(config)
    engine, raws = Engine.new(load_config("config.toml").rules, b"cierre"), [json.dumps(r).encode() for r in records]
    outputs = [json.loads(encode(o)) for o in engine.apply(Batch.decode(raws, "", [*range(len(raws))], math.inf))]
    print(json.dumps([outputs, base64.b64encode(encode_snapshot(engine.state)).decode()]))
"""


class Release:
    def __init__(self, folder, commit=SNAPSHOT_2):
        archive = subprocess.run(["git", "archive", commit, "consumer", "schemas"], cwd=ROOT, capture_output=True)
        if archive.returncode:
            cause = archive.stderr.decode().strip()
            unavailable(f"git cannot give the commit {commit} ({cause}). In a shallow clone: git fetch --unshallow")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        self.folder = folder
        self.environment = os.environ | {"PYTHONPATH": f"{folder / 'consumer'}{os.pathsep}{folder / 'schemas'}"}

    def python(self, script, given):
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, input=given, cwd=self.folder, env=self.environment, text=True)

    def run(self, jobs):
        """For each (configuration, records): the outputs, and the snapshot after them."""
        results = map(json.loads, self.python(_RUN, json.dumps(jobs)).splitlines())
        return [(outputs, base64.b64decode(snapshot)) for outputs, snapshot in results]
