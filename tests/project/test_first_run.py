"""What a new user does: the README's commands, the demo, and a wheel."""

import ast
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.rigs.feed import ROOT, cierre


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.usefixtures("java")
def test_the_readmes_commands(tmp_path):
    """In a copy of the project that shares this environment. `make test` and the like are only planned."""
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/cierre").symlink_to(Path(sys.executable).with_name("cierre"))
    (tmp_path / ".venv/bin/activate").write_text(f'PATH="{tmp_path}/.venv/bin:$PATH"')
    (tmp_path / ".venv/installed").touch()
    script = re.sub(
        r"^make (check|test|soak|bench)", r"make --dry-run \1", "".join(blocks("README.md", "sh")), flags=re.MULTILINE
    )
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"received (\d+) messages from Kafka; replaying the sample gives \1\.", done.stdout)
    assert all(line.strip() in done.stdout for block in blocks("README.md", "text") for line in block.splitlines())
    assert (tmp_path / "bulletin.xlsx").exists()


def test_the_manuals_configuration(tmp_path):
    (tmp_path / "sample.jsonl").write_bytes(cierre("sample").stdout)
    (tmp_path / "config.toml").write_text(blocks("docs/configuration.md", "toml")[0])
    assert cierre("replay", "sample.jsonl", "--config", "config.toml", cwd=tmp_path).stdout


def test_the_manuals_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_architecture_names_files_that_exist():
    named = re.findall(r"`([\w/]+(?:/|\.py|\.toml))`", (ROOT / "docs/architecture.md").read_text())
    folders = [ROOT / each for each in ("", "schemas", "consumer/cierre")]
    folders += [ROOT / "consumer/cierre" / each for each in ("commands", "engine", "streaming", "streaming/kafka")]
    assert len(named) > 50
    assert [name for name in named if not any((folder / name).exists() for folder in folders)] == []


def test_without_java_the_demo_replays_in_process_and_says_what_to_install(tmp_path):
    shown = cierre("demo", env=os.environ | {"PATH": str(tmp_path)}).stdout.decode()
    assert "Exercise notices" in shown and "Install Java 17" in shown


def test_a_wheel_holds_all_that_runs_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"cierre/dev_servers/pom.xml", "cierre/board/static/board.js", "cierre/py.typed"} <= set(
            wheel.namelist()
        )
        wheel.extractall(tmp_path / "site")
    script = "import cierre, cierre.recordings.sample as s; print(cierre.__file__, len(cierre.replay(s.sample()[:9])))"
    where, outputs = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "site", text=True).split()
    assert where.startswith(str(tmp_path)) and int(outputs)
    version = next(tmp_path.glob("*.whl")).name.split("-")[1]
    assert cierre("--version", cwd=tmp_path / "site").stdout.decode().startswith(f"cierre {version}\n")
    assert cierre("example-config", cwd=tmp_path / "site").stdout == (ROOT / "examples/mexder.toml").read_bytes()


def test_no_message_cites_a_file_that_only_the_checkout_has():
    cited = []
    for path in (ROOT / "consumer/cierre").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        # A command's docstring is its help. Other docstrings are for those who read the source.
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr) and path.parent.name != "commands"}
        texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
        cited += [text for text in texts if re.search(r"\b(docs|examples|deploy|schemas)/|\.md\b|README|`make ", text)]
    assert cited == []
