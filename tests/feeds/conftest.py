import json

import pytest
from typer.testing import CliRunner

from cierre import load_config
from cierre.cli import app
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


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs `cierre import` in this process: the messages, and standard error."""

    monkeypatch.setattr("cierre.commands.import_.tune_collector", lambda: None)

    def run(kind, content, *flags):
        path = tmp_path / "file"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        done = CliRunner().invoke(app, ["import", kind, str(path), *flags], catch_exceptions=False)
        return [json.loads(line) for line in done.stdout.splitlines()], done.stderr

    return run
