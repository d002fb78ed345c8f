"""Real workers with something changed inside them."""

import sys
from pathlib import Path
from unittest.mock import patch

from tests.rigs import deployment as rig
from tests.rigs.sizes import SOAK


def planted_worker(deployment, code, *flags):
    """A worker that runs this code first."""
    with patch.object(rig, "CIERRE", [sys.executable, "-c", f"{code}\nfrom cierre.cli import main\nmain()"]):
        return deployment.worker(*flags)


def hurried_worker(deployment, module, **seconds):
    """A worker with these waits of that module shortened, except in `make soak`."""
    changes = [f"assert module.{name} > {value}; module.{name} = {value}" for name, value in seconds.items()]
    return planted_worker(deployment, "" if SOAK else "\n".join([f"import {module} as module", *changes]))


def member_process(worker):
    """The id of the process that keeps the worker's place in the group."""
    return int(Path(f"/proc/{worker.pid}/task/{worker.pid}/children").read_text())
