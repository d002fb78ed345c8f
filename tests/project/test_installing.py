"""Cierre, and its schemas alone, installed with pip into empty environments."""

import json
import shutil
import subprocess
import sys

import pytest

from cierre.commands.support.versions import RELEASE
from tests.project.environments import Environment, lowest_pins
from tests.rigs.feed import ROOT, cierre

pytestmark = pytest.mark.installs

SUBSCRIBER = """
import importlib.resources, sys
import cierre_schemas.asyncapi, cierre_schemas.series, cierre_schemas.windows
from cierre_schemas import decode_output, encode

assert importlib.resources.files("cierre_schemas").joinpath("py.typed").is_file()
cierre_schemas.asyncapi.document()
for line in sys.stdin.buffer:
    sys.stdout.buffer.write(encode(decode_output(line)) + b"\\n")
try:
    decode_output(b"{}")
except ValueError:
    pass
"""
#: Prints each package's files, without importing either.
FILES = """
import importlib.util, pathlib
for name in ("cierre", "cierre_schemas"):
    folder = pathlib.Path(importlib.util.find_spec(name).origin).parent
    for path in folder.rglob("*"):
        if path.is_file() and "__pycache__" not in path.parts:
            print(path.relative_to(folder.parent))
"""


def git(folder, *arguments):
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    return subprocess.check_output(["git", *identity, *arguments], cwd=folder, text=True)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of what the image's build is given, as it now stands, committed or not."""
    folder = tmp_path_factory.mktemp("repository")
    for line in (ROOT / ".dockerignore").read_text().split():
        if line.startswith("!") and (source := ROOT / line[1:]).is_dir():
            shutil.copytree(source, folder / source.name, ignore=shutil.ignore_patterns("__pycache__"))
        elif line.startswith("!"):
            shutil.copy(source, folder)
    for arguments in (["init", "--quiet"], ["add", "."], ["commit", "--message=All"]):
        git(folder, *arguments)
    return folder


def installed(environment):
    return {each["name"]: each["version"] for each in json.loads(environment.pip("list", "--format=json"))}


def test_the_schemas_alone_need_only_msgspec_and_work_at_its_lowest_version(repository, tmp_path):
    (pin,) = lowest_pins(ROOT / "schemas/pyproject.toml")
    subscriber = Environment(tmp_path)
    subscriber.pip("install", f"git+file://{repository}#subdirectory=schemas", pin)
    assert installed(subscriber).keys() == {"cierre-schemas", "msgspec"}
    assert installed(subscriber)["cierre-schemas"] == RELEASE
    outputs = cierre("replay", "-", input=cierre("sample").stdout).stdout
    assert subscriber.run(subscriber.python, "-c", SUBSCRIBER, given=outputs) == outputs != b""


@pytest.mark.parametrize("source", ["git", "sdist"])
def test_cierre_brings_every_file_of_both_packages_and_asks_for_no_package_of_ours(source, repository, tmp_path):
    """Either way pip builds a wheel and installs it. The tests themselves run on an editable install."""
    target = f"git+file://{repository}"
    if source == "sdist":
        build = [sys.executable, "-m", "build", "--sdist", "--no-isolation", "--outdir", tmp_path, repository]
        subprocess.run(build, check=True, capture_output=True)
        target = tmp_path / f"cierre-{RELEASE}.tar.gz"
    user = Environment(tmp_path / "venv")
    user.pip("install", "--no-deps", "--no-compile", target)
    tracked = git(repository, "ls-files", "consumer/cierre", "schemas/cierre_schemas").split()
    found = user.run(user.python, "-c", FILES).decode().split()
    assert set(found) == {path.partition("/")[2] for path in tracked}
    needs = user.run(user.python, "-c", "import importlib.metadata as m; print(*m.requires('cierre'))")
    assert b"msgspec" in needs and b"cierre" not in needs and b"@" not in needs
