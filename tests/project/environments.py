"""Environments made with pip, as a user would make them, and the lowest versions that a pyproject.toml allows."""

import os
import subprocess
import sys
import tomllib

from packaging.requirements import Requirement


def lowest_pins(pyproject):
    """`name==version` for each dependency, and for those of the extra `dev`."""
    project = tomllib.loads(pyproject.read_text())["project"]
    pins = []
    for text in project["dependencies"] + project.get("optional-dependencies", {}).get("dev", []):
        bounds = [each.version for each in Requirement(text).specifier if each.operator == ">="]
        assert len(bounds) == 1, f"Give {text} a lower bound, as >=VERSION."
        pin = Requirement(text)
        pin.specifier = f"=={bounds[0]}"
        pins.append(str(pin))
    return pins


class Environment:
    """A virtual environment. The tests' own pip fills it, which saves installing a pip in each."""

    def __init__(self, folder, python=sys.executable):
        subprocess.run([python, "-m", "venv", "--without-pip", folder], check=True)
        self.folder = folder
        self.python = folder / "bin/python"
        self.variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(self, *command, given=None):
        done = subprocess.run(
            list(map(str, command)), input=given, capture_output=True, cwd=self.folder, env=self.variables, timeout=900
        )
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    def pip(self, *arguments):
        return self.run(sys.executable, "-m", "pip", "--python", self.python, *arguments).decode()
