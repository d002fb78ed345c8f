import json

import pytest

from cierre import load_config
from cierre.feeds.options import ImportOptions
from cierre.feeds.readers import READERS
from cierre_schemas import encode

RULES = load_config().rules


@pytest.fixture
def imported(tmp_path):
    def read(kind, content, **options):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return [json.loads(encode(message)) for message in READERS[kind](str(path), ImportOptions(**options), RULES)]

    return read
