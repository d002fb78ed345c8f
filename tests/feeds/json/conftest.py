import json

import pytest

from cierre.feeds.json.map_file import load_map
from cierre_schemas import encode

TRADE = {"ts": '"t"', "trade_id": '"id"', "symbol": '"s"', "price": '"p"', "quantity": '"q"'}
RECORD = {"t": '"2025-06-03T14:56:00-06:00"', "id": '"7"', "s": '"AXL SP25"', "p": "16.3", "q": "5"}


def rule(type_="trade", where="[]", topic='"md"', **fields):
    """Values are TOML. A trade's fields have defaults, and None removes one."""
    fields = (TRADE if type_ == "trade" else {"ts": '"t"'}) | fields
    lines = "".join(f"{name} = {value}\n" for name, value in fields.items() if value)
    return f'[[rule]]\ntopic = {topic}\ntype = "{type_}"\nwhere = {where}\n[rule.fields]\n{lines}'


def record(**values):
    """Values are JSON as it is written, so that no float comes into it."""
    return ("{" + ",".join(f'"{key}":{value}' for key, value in (RECORD | values).items() if value) + "}").encode()


@pytest.fixture
def load(tmp_path):
    def load(text, version="version = 1\n"):
        (tmp_path / "map.toml").write_text(version + text)
        return load_map(tmp_path / "map.toml")

    return load


@pytest.fixture
def becomes(load):
    """The messages as a worker would parse them, or why there are none."""

    def becomes(text, raw):
        messages, left_out = load(text).apply("md", raw, "md[0]@3")
        return left_out or [json.loads(encode(message)) for message in messages]

    return becomes
