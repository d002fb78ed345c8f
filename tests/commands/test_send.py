import json
import os
import pty
import subprocess

import pytest
from typer.testing import CliRunner

from cierre import CierreError
from cierre.cli import app
from cierre.commands.support.message_flags import TYPES
from tests.project.test_first_run import blocks
from tests.rigs import feed
from tests.rigs.feed import CIERRE, cierre

SP = "AXL SP25"


def dry_run(*arguments):
    done = CliRunner().invoke(app, ["send", *arguments, "--dry-run"], catch_exceptions=False)
    return json.loads(done.stdout)


def as_flags(message):
    for name, value in message.items():
        if isinstance(value, list):
            value = ",".join("=".join(map(str, each)) if isinstance(each, list) else each for each in value)
        if name != "type":
            yield from ("--at" if name == "ts" else f"--{name.replace('_', '-')}", str(value))


def test_each_input_of_the_manual_can_be_made_with_flags():
    examples = [json.loads(line) for block in blocks("docs/examples.md", "json") for line in block.splitlines()]
    inputs = [each for each in examples if "id" not in each]
    assert {each["type"].replace("_", "-") for each in inputs} == TYPES.keys()
    for message in inputs:
        assert dry_run(message["type"], *as_flags(message)) == message


@pytest.mark.parametrize(
    ("words", "closed"),
    [("--closed", True), ("--closed true", True), ("--closed=false", False), ("--no-closed", False)],
)
def test_the_ways_to_say_yes_or_no(words, closed):
    assert dry_run("session", *words.split(), "--date", "2026-12-24")["closed"] is closed


CLOSE = ["close-price", "--underlying", "AMX B", "--date", "2025-06-04"]


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ([*CLOSE, "--prise", "16"], "no flag '--prise'. Did you mean --price?"),
        ([*CLOSE, "--price", "16", "--kafak", "x"], "Did you mean --kafka?"),
        ([*CLOSE, "--pri", "16"], "no flag '--pri'"),
        (CLOSE, "needs --price"),
        ([*CLOSE, "--price"], "--price needs a value"),
        ([*CLOSE, "--price", "16", "--price", "17"], "given twice"),
        ([*CLOSE, "--price", "16,50"], "`price` must be a finite decimal number"),
        ([*CLOSE, "--price", "NaN"], "`price` must be a finite decimal number"),
        (["close-price", "--underlying", "AMX", "B"], "'B' follows no flag"),
        (["close-prices"], "Did you mean close-price?"),
        (["rate-curve", "--date", "4/6/2025"], "--date takes YYYY-MM-DD"),
        (["rate-curve", "--date", "2025-06-04", "--points", "0.07"], "points"),
        (["trade", "--trade-id", "1", "--symbol", SP, "--price", "x", "--quantity", "1"], "`price` must be"),
        (["trade", "--trade-id", "1", "--symbol", SP, "--price", "1", "--quantity", "0"], "quantity"),
        (["trading-status", "--underlying", "AMX B", "--status", "halted"], "open|price_halt|suspended"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_sent(arguments, error):
    with pytest.raises(CierreError) as raised:
        dry_run(*arguments)
    assert error in str(raised.value)


def test_help_comes_from_the_structs():
    assert all(name in CliRunner().invoke(app, ["send", "--help"]).stdout for name in TYPES)
    shown = CliRunner().invoke(app, ["send", "position-limit", "--help"]).stdout
    assert "The most open contracts" in shown and "--class TEXT" in shown and "[required]" in shown


def on_a_terminal(arguments, answer):
    ours, theirs = pty.openpty()
    os.write(ours, answer)
    try:
        return subprocess.run([*CIERRE, *arguments], stdin=theirs, capture_output=True, text=True, timeout=120)
    finally:
        os.close(ours)
        os.close(theirs)


def test_each_message_gets_its_verdict(deployment, tmp_path):
    def send(*arguments, at, code=0):
        done = cierre("send", *arguments, "--at", f"2025-06-04T{at}", *deployment.flags, code=code)
        return (done.stdout + done.stderr).decode()

    (config := tmp_path / "c.toml").write_text('classes.CXC = { underlying = "CEMEX CPO", kind = "future" }')
    deployment.create(3)
    deployment.publish([feed.close("06-03", "16.00"), feed.curve("06-04", [1, "0"])], "--no-end-day")
    # With no worker, no rules are known either, so this goes to the wrong partition. It is applied all the same.
    cemex = ["close-price", "--underlying", "CEMEX CPO", "--date", "2025-06-04", "--price", "13"]
    assert "No verdict in 1 s" in send(*cemex, "--timeout", "1", at="15:02", code=2)
    deployment.worker("--config", config).ready()
    assert "Applied" in send("clock", at="15:03")
    assert "A repeat" in send(*cemex, at="15:02")

    typo = ["send", *CLOSE, "--price", "161", "--at", "2025-06-04T15:20", *deployment.flags]
    declined = on_a_terminal(typo, b"n\n")
    assert (
        declined.returncode == 2
        and "161 is more than 20% from the close of AMX B before 2025-06-04, 16.00" in declined.stderr
    )
    assert not deployment.outputs.of("settlement_price", symbol=SP, date="06-04")
    confirmed = on_a_terminal(typo, b"y\n")
    assert confirmed.returncode == 0 and "unusual_move" in confirmed.stdout and "161.00" in confirmed.stdout
    today = on_a_terminal(["send", "clock", *deployment.flags], b"\n")
    assert today.returncode == 2 and "settles every day between" in today.stderr

    (closes := tmp_path / "closes.csv").write_text("date,underlying,close\n2025-06-04,AMX B,16.10\n")
    publish = ["publish", "-", "--no-end-day", "--wait", *deployment.flags]
    lost = cierre(*publish, input=cierre("import", "closes", closes).stdout, code=1).stdout.decode()
    assert "Rejected (superseded)" in lost and "--at now" in lost
    cierre(*publish, input=cierre("import", "closes", closes, "--at", "2025-06-04T15:21").stdout)

    override = ["price-override", "--symbol", SP, "--date", "2025-06-04", "--reason", "--at once", "--price"]
    assert send(*override, "16.205", at="15:30", code=1).startswith("Rejected (off_tick)")
    assert "16.20  override     preliminary, revision 2" in send(*override, "16.20", at="15:31")
    assert "no such trade" in send("trade-cancel", "--symbol", SP, "--trade-id", "9", at="15:32", code=2)
    assert "invalid_curve" in send("rate-curve", "--date", "2025-06-04", "--points", "28=7.5", at="15:33", code=1)
    assert [price for price, *_ in deployment.outputs.history(SP, "06-04")] == ["161.00", "16.10", "16.20"]
