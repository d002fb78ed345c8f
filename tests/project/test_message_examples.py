"""docs/examples.md: every type of message is shown, and its inputs produce its outputs."""

import json
import re
from typing import get_args

import pytest

import cierre_schemas as schemas
from cierre_schemas.topics import TOPIC_OF
from tests.project.test_first_run import blocks
from tests.project.test_going_live import shell
from tests.rigs.feed import ROOT, assert_in_contract

PAGE = "docs/examples.md"
_, INPUTS, OUTPUTS = re.split(r"^## (?:Inputs|Outputs)$", (ROOT / PAGE).read_text(), flags=re.MULTILINE)


def examples(text):
    return re.findall(r"```json\n(.*?)\n```", text, re.DOTALL)


def sections(text):
    """The text under each heading, by the type that the heading names."""
    _, *parts = re.split(r"^### `(\w+)`$", text, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """What the page's own commands print."""
    folder = tmp_path_factory.mktemp("examples")
    (folder / "docs").symlink_to(ROOT / "docs")
    (script,) = blocks(PAGE, "sh")
    done = shell(script, folder)
    assert done.returncode == 0, done.stdout
    assert (folder / "examples.jsonl").read_text().splitlines() == examples(INPUTS)
    assert f"{len(examples(INPUTS))} records, 0 repeats" in done.stdout
    return [line for line in done.stdout.splitlines() if line.startswith("{")]


@pytest.mark.parametrize(("text", "union"), [(INPUTS, schemas.Input), (OUTPUTS, schemas.Output)], ids=["in", "out"])
def test_every_type_has_a_heading_with_its_topic_and_an_example(text, union):
    topics = {message.__struct_config__.tag: TOPIC_OF[message] for message in get_args(union)}
    assert sections(text).keys() == topics.keys()
    for name, section in sections(text).items():
        assert f"Topic `{topics[name]}`." in section
        assert {json.loads(line)["type"] for line in examples(section)} == {name}


def test_every_example_fits_the_asyncapi_document():
    for line in blocks(PAGE, "json"):
        assert_in_contract(json.loads(line))


def test_the_inputs_are_in_time_order_and_have_no_field_that_cierre_ignores():
    messages = [schemas.decode_input(line.encode()) for line in examples(INPUTS)]
    assert messages == sorted(messages, key=lambda message: message.ts)
    for line, message in zip(examples(INPUTS), messages, strict=True):
        assert json.loads(line) == json.loads(schemas.encode(message))


@pytest.mark.parametrize("line", examples(OUTPUTS), ids=lambda line: json.loads(line)["id"])
def test_each_output_is_byte_for_byte_one_that_the_inputs_produce(published, line):
    by_id = {json.loads(each)["id"]: each for each in published}
    assert line == by_id.get(json.loads(line)["id"])


def test_the_only_reject_is_the_one_shown(published):
    assert [line for line in published if json.loads(line)["type"] == "reject"] == examples(sections(OUTPUTS)["reject"])
