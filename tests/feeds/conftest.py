import json

import pytest

from cierre import load_config
from cierre.feeds.options import ImportOptions
from cierre.feeds.readers import record

RULES = load_config().rules


@pytest.fixture
def imported(tmp_path):
    def read(kind, content, **options):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        pages = record(kind, str(path), ImportOptions(**options), RULES).pages()
        return [json.loads(line) for page in pages for line in page.splitlines()]

    return read
