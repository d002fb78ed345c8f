import json

import msgspec
import pytest

from cierre import load_config
from cierre.feeds.intra import importing
from cierre.feeds.intra.settings import Settings
from tests.feeds.intra.pcaps import pcap
from tests.rigs.deployment import replayed
from tests.rigs.feed import Outputs

RULES = load_config().rules


def as_json(messages):
    return Outputs(json.loads(msgspec.json.encode(message)) for message in messages)


@pytest.fixture
def said():
    return []


@pytest.fixture
def imported(tmp_path, said):
    """Each capture is a file's bytes, or a list of packets."""

    def read(*captures, **settings):
        paths = [tmp_path / f"line{index}.pcap" for index in range(len(captures))]
        for path, capture in zip(paths, captures, strict=True):
            path.write_bytes(capture if isinstance(capture, bytes) else pcap(capture))
        return as_json(importing.read(list(map(str, paths)), Settings(**settings), RULES, said.append))

    return read


@pytest.fixture
def replay(tmp_path):
    def run(messages):
        (path := tmp_path / "recording.jsonl").write_text("".join(json.dumps(each) + "\n" for each in messages))
        return Outputs(json.loads(value) for _, value in replayed(path))

    return run
