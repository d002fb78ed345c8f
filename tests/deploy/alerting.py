"""The alert rules, the manual's scrape configurations, and the programs that read them."""

import re
import shutil
import subprocess

import yaml

from tests.rigs.feed import ROOT
from tests.rigs.sizes import unavailable

RULES_FILE = ROOT / "deploy/alerts.yaml"
RULES = [rule for group in yaml.safe_load(RULES_FILE.read_text())["groups"] for rule in group["rules"]]
MANUAL = (ROOT / "docs/deploying.md").read_text()
STATIC_SCRAPE, KUBERNETES_SCRAPE = re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)


def installed(program):
    return shutil.which(program) or unavailable(f"{program} is not on PATH. Debian's package prometheus has it.")


def promtool(*arguments):
    done = subprocess.run([installed("promtool"), *map(str, arguments)], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
