"""The map's errors and its version; `--check` on files; and the manual's example."""

import json
import re
from pathlib import Path

import pytest

from cierre.errors import CierreError
from cierre.feeds.json.map_file import load_map
from cierre.feeds.json.samples import read_samples
from cierre_schemas import encode
from tests.feeds.json.conftest import record, rule
from tests.project.test_runbook import run_block
from tests.rigs.feed import ROOT, cierre, one_line_error

EXAMPLE = ROOT / "examples/json-feed"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('timezone = "UTC"\n' + rule(), "Did you mean `time_zone`?"),
        (rule().replace("[[rule]]", "[[rules]]").replace("[rule.", "[rules."), "Did you mean `rule`?"),
        ("[symbols]\nskips = []\n" + rule(), "Did you mean `skip`?"),
        (rule().replace("topic", "topics"), "Did you mean `topic`?"),
        (rule() + rule("qoute"), "rule 2: `qoute` is not a type of input. Did you mean `quote`?"),
        (rule(quantiy='"q"'), "Did you mean `quantity`?"),
        (rule(price='{ path = "p", scael = 2 }'), "rule 1: `price`: Object contains unknown field `scael`. Did you"),
        (rule(where='{ path = "p", isnot = 2 }'), "Did you mean `is_not`?"),
        (rule(where='{ path = "p" }'), "one of `is`, `is_not` and `present`"),
        (rule(where='{ path = "p", is = [] }'), "at least one value"),
        (rule(price=None), "trade needs `price`"),
        (rule(price="16.1"), "{ value = ... }"),
        (rule(price='"a..b"'), "is not a path"),
        (rule(price='""'), "is not a path"),
        (rule(price='{ path = "p", unit = "ms" }'), "takes no `unit`"),
        (rule(price='{ path = "p", value = 1 }'), "give one of"),
        (rule(price='{ path = "p", scale = 0 }'), "divided by"),
        (rule(price='{ path = "p", scale = nan }'), "divided by"),
        (rule(price='{ path = "p", optional = true }'), "needs this field"),
        (rule(ts='{ path = "t", unit = "millis" }'), "'ms'"),
        (rule(ts='{ path = "t", zone = "Mexico" }'), "not a time zone"),
        ('[tables.kinds]\nB = "blok"\n' + rule(kind='{ path = "k", table = "kinds" }'), "'B' in [tables.kinds] is not"),
        ("[tables.kinds]\n" + rule(kind='{ path = "k", table = "kind" }'), "Did you mean `kinds`?"),
        ('[symbols.rename]\na = "X"\nA = "Y"\n' + rule(), "twice"),
        (rule(topic='"md.*"'), "not the name of a topic"),
        (rule(topic="[]"), "not the name of a topic"),
        ("rule = []", "needs a [[rule]]"),
        ("[[rule]", "line 2"),
    ],
)
def test_a_fault_in_the_map_says_where_and_what(load, text, expected):
    with pytest.raises(CierreError, match=rf"map\.toml: .*{re.escape(expected)}"):
        load(text)


def test_a_map_needs_a_version_that_this_release_reads(load):
    with pytest.raises(CierreError, match="required field `version`"):
        load(rule(), version="")
    with pytest.raises(CierreError, match="Expected `int`, got `str` - at `version`"):
        load(rule(), version='version = "1"\n')
    with pytest.raises(CierreError, match="reads maps of version 1, not 2"):
        load("new_key = 1\n" + rule(), version="version = 2\n")


def test_a_map_of_version_1_keeps_its_meaning():
    """version_1.toml has every key of that version. Never change it: a new meaning needs a new version."""
    theirs = b"""{"e":"T","on":"03/06/2025","ms":1748984160000,"a.b":[7],"s":"u5","p":1630,"k":"B","acct":null,
        "curve":[{"d":28,"r":7.85}]}"""
    mapping = load_map(Path(__file__).with_name("version_1.toml"))
    assert [encode(message) for message in mapping.apply("two", theirs, "").messages] == [
        b'{"type":"trade","ts":"2025-06-03T14:56:00-06:00","trade_id":"T7","symbol":"AXL SP25","price":"16.3",'
        b'"quantity":1,"kind":"block"}',
        b'{"type":"rate_curve","ts":"2025-06-03T07:00:00-06:00","date":"2025-06-03","points":[[28,"0.0785"]],'
        b'"applies_to":"futures"}',
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_samples_may_be_lines_indented_or_an_array(tmp_path, encoding):
    records = [{"a": {"b": "ñ"}}, {"a": [1]}]
    for text in (
        "\r\n\r\n".join(json.dumps(each, ensure_ascii=False) for each in records),
        "\n".join(json.dumps(each, indent=2) for each in records),
        json.dumps(records, indent=2),
    ):
        (tmp_path / "samples").write_text(text, encoding)
        assert [json.loads(raw) for _, raw in read_samples(str(tmp_path / "samples"))] == records


def test_the_manuals_example():
    blocks = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs/json-feeds.md").read_text(), re.DOTALL)
    assert (EXAMPLE / "map.toml").read_text().startswith(blocks[0])
    printed = run_block(blocks[1], EXAMPLE)
    assert all(part in printed for part in blocks[2].split("...\n")), printed


def test_check_reads_standard_input_and_finds_a_symbol_of_no_class(load, tmp_path):
    load(rule())
    check = "feed", "json", "--map", tmp_path / "map.toml", "--check", "--records", "-"
    assert json.loads(cierre(*check, input=record()).stdout)["price"] == "16.3"
    assert b"reject unknown_symbol" in cierre(*check, input=record(s='"AXLU5"'), code=1).stderr


@pytest.mark.parametrize(("path", "warns"), [("cnod", True), ("cond", False)])
def test_check_warns_of_a_path_that_a_default_would_hide(load, tmp_path, path, warns):
    load(rule(kind=f'{{ path = "{path}", default = "regular" }}'))
    check = "feed", "json", "--map", tmp_path / "map.toml", "--check", "--records", "-"
    assert (b"is in none of these records" in cierre(*check, input=record(cond='"block"')).stderr) == warns


def test_our_own_topics_are_refused_before_any_connection(load, tmp_path):
    load(rule(topic='"mexder.trades"'))
    assert "Cierre's own topics" in one_line_error("feed", "json", "--map", tmp_path / "map.toml", "--check")
