"""The runbook's day, command by command on real servers; and its table of alerts."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from cierre.cli import app
from cierre.codes import AlertCode
from cierre.commands.support import message_flags
from tests.project.test_first_run import blocks
from tests.rigs.feed import ROOT, cierre

RUNBOOK = (ROOT / "docs/runbook.md").read_text()


def run_block(block, folder, **variables):
    """A line that ends in `# exits with 1` must; every other must succeed."""
    script = re.sub(r"^(.*?) +# exits with 1$", r"code=0; \1 || code=$?; test $code = 1", block, flags=re.MULTILINE)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env=os.environ | variables | {"PATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, f"{block}\n{done.stdout}"
    return done.stdout


def test_the_day_goes_as_the_runbook_shows(deployment, tmp_path):
    folder = shutil.copytree(ROOT / "examples/runbook", tmp_path / "day")
    deployment.create(2).worker().ready()
    printed, checked = "", 0
    for language, block in re.findall(r"```(sh|text)\n(.*?)```", RUNBOOK, re.DOTALL):
        if language == "sh":
            printed = run_block(block, folder, CIERRE_KAFKA=deployment.kafka, CIERRE_PREFIX=deployment.prefix)
        else:
            checked += 1
            assert all(part.strip() in printed for part in block.split("...\n")), printed
    assert checked == 10 and (folder / "M1.xlsx").exists() and (folder / "bulletin.html").exists()


def test_each_alert_has_a_remedy_whose_commands_exist():
    remedies = RUNBOOK.partition("## What to do about each alert")[2].partition("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", remedies, re.MULTILINE)
    assert {code for cell in cells for code in re.findall(r"\w+", cell)} == {*AlertCode}
    commands = {command.name or command.callback.__name__ for command in app.registered_commands}
    for command, *rest in map(str.split, re.findall(r"`cierre ([^`]+)`", RUNBOOK)):
        assert command in commands
        if command == "send":
            assert set(rest[1:]) <= message_flags.flags_of(message_flags.type_named(rest[0])).keys()


def test_the_commands_of_the_desks_page(tmp_path):
    sends, from_recordings = blocks("docs/desk.md", "sh")
    assert len(run_block(sends, tmp_path, CIERRE_DRY_RUN="1").splitlines()) == 4
    (tmp_path / "sample.jsonl").write_bytes(cierre("sample").stdout)
    assert "BIMBO A: Missing the close of 2025-06-20" in run_block(from_recordings, tmp_path)
