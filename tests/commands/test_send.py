import json

import pytest
from typer.testing import CliRunner

from cierre import CierreError
from cierre.cli import app
from cierre.commands.support.message_flags import TYPES
from tests.project.test_first_run import blocks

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


def test_each_input_of_the_manual_can_be_made_with_flags(monkeypatch):
    monkeypatch.setenv("LOGNAME", "ana")
    examples = [json.loads(line) for block in blocks("docs/examples.md", "json") for line in block.splitlines()]
    inputs = [each for each in examples if "id" not in each]
    assert {each["type"].replace("_", "-") for each in inputs} == TYPES.keys()
    for message in inputs:
        assert dry_run(message["type"], *as_flags(message)) == {"operator": "ana"} | message


def test_the_operator_is_the_login_name_unless_it_is_given(monkeypatch):
    monkeypatch.setenv("LOGNAME", "ana")
    assert dry_run("clock")["operator"] == "ana"
    assert dry_run("clock", "--operator", "Luis Peña")["operator"] == "Luis Peña"
    for name in ("LOGNAME", "USER", "LNAME", "USERNAME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("os.getuid", lambda: 54321)
    assert dry_run("clock")["operator"] == "uid 54321"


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
        (["quote", "--symbol", SP, "--operator", ""], "operator"),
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
