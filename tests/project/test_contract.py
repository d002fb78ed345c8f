"""The AsyncAPI document, and the command's own conventions."""

import json
import re
import subprocess
import sys

import jsonschema
import pytest
import typer
import yaml

import cierre_schemas as schemas
from cierre import replay
from cierre.cli import app
from cierre.codes import AlertCode, RejectCode
from cierre.recordings.sample import sample
from cierre_schemas.asyncapi import document
from tests.rigs.feed import ROOT, assert_in_contract

COMMANDS = typer.main.get_command(app).commands
GROUPS = ("topics", "feed")
LEAVES = {name: command for name, command in COMMANDS.items() if name not in GROUPS} | {
    f"{group} {name}": command for group in GROUPS for name, command in COMMANDS[group].commands.items()
}


def test_the_asyncapi_document_is_current():
    assert yaml.safe_load((ROOT / "schemas/asyncapi.yaml").read_text()) == document(), "run `make asyncapi`"


def test_the_samples_messages_fit_the_document_and_a_wrong_one_does_not():
    for message in (*sample(), *(outputs := replay(sample()))):
        assert_in_contract(json.loads(schemas.encode(message)))
    price = next(
        json.loads(schemas.encode(output)) for output in outputs if isinstance(output, schemas.SettlementPrice)
    )
    with pytest.raises(jsonschema.ValidationError):
        assert_in_contract(price | {"price": 16.3})


def test_help_loads_neither_numba_nor_a_client():
    loaded = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "cierre", "--help"], capture_output=True, text=True, check=True
    ).stderr
    assert "typer" in loaded and not re.search(r"\b(numba|numpy|aiokafka|redis|aiohttp)\b", loaded)


@pytest.mark.parametrize("name", LEAVES)
def test_every_flag_has_a_variable_and_a_place_in_the_manual(name):
    flags = {option.opts[0]: option.envvar for option in LEAVES[name].params if option.opts[0].startswith("--")}
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert "--config" in flags
    for flag, variable in flags.items():
        assert variable == "CIERRE_" + flag[2:].upper().replace("-", "_")
        assert flag in manual


@pytest.mark.parametrize(("heading", "codes"), [("Reject codes", RejectCode), ("Alert codes", AlertCode)])
def test_the_manual_lists_the_codes_as_they_are_defined(heading, codes):
    section = (ROOT / "docs/messages.md").read_text().partition(f"## {heading}\n")[2].partition("\n#")[0]
    rows = [line for line in section.splitlines() if line.startswith("| `")]
    assert rows == [f"| `{code}` | {code.level.name.lower()} | {code.meaning} |" for code in codes]


def test_a_code_reaches_python_users_as_a_plain_string():
    codes = [output.code for output in replay(sample()) if isinstance(output, schemas.Alert | schemas.Reject)]
    assert {type(code) for code in codes} == {str}
