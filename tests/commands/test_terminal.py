import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from tests.rigs import feed
from tests.rigs.feed import CIERRE, cierre, one_line_error, write

SP = "AXL SP25"
RECORDS = [feed.curve("06-03"), feed.trade("06-03 14:56", SP, "16.30", buyer="Muñoz"), feed.close("06-03", "16")]
TEXT = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)


def test_the_command_counts_rejects_and_strict_fails_on_them():
    done = cierre("replay", "-", input=TEXT.encode() + b"junk\n")
    assert done.stderr == b"4 records, 0 repeats, 1 rejects.\n"
    assert cierre("replay", "-", "--strict", input=TEXT.encode() + b"junk\n", code=1).stdout == done.stdout
    early = cierre(
        "replay", "-", "--until", "2025-06-03T15:01", input=TEXT.encode(), env=os.environ | {"CIERRE_FORMAT": "table"}
    )
    assert b"16.30  trades" in early.stdout and b"theoretical" not in early.stdout and b"were not read" in early.stderr
    assert "Check the path" in one_line_error("replay", "nowhere.jsonl")
    assert "--until takes" in one_line_error("replay", "-", "--until", "noon")


def test_users_text_cannot_drive_a_terminal():
    hostile = feed.trade("06-03 14:56", SP, "16.30", buyer="\x1b[2Jx"), feed.trade("06-03 14:57", SP, "16.50")
    table = cierre("replay", "-", "--format", "table", input=b"\n".join(map(feed.line, hostile))).stdout
    assert b"\x1b" not in table and rb"\x1b[2Jx" in table


def test_a_closed_pipe_ends_quietly(tmp_path):
    path = write(tmp_path / "feed", [feed.close("06-03", "16"), feed.clock("09-01 10:00")])
    with subprocess.Popen([*CIERRE, "replay", path], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize(
    ("command", "label"), [(["replay"], b"Replaying"), (["import", "closes", "--underlying", "AMX B"], b"Importing")]
)
def test_progress_shows_on_a_terminal(command, label, tmp_path):
    (tmp_path / "file").write_text(TEXT if command == ["replay"] else "date,close\n2025-06-03,16.1\n")
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        [*CIERRE, *command, tmp_path / "file"], stdout=subprocess.DEVNULL, stderr=theirs, env=environment
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert label in shown
