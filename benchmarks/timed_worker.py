"""`cierre`, with a clock around the invariants. As it exits, it prints the processor time that they took."""

import atexit
import sys
import time
from collections.abc import Callable

from cierre.cli import main
from cierre.engine import invariants

spent: list[float] = []


def timed(check: Callable[..., None]) -> Callable[..., None]:
    """Where one check calls another, that time counts twice."""

    def run(*arguments: object) -> None:
        started = time.thread_time()
        check(*arguments)
        spent.append(time.thread_time() - started)

    return run


for name, check in list(vars(invariants).items()):
    if name.startswith("check_"):
        setattr(invariants, name, timed(check))
atexit.register(lambda: print(sum(spent), file=sys.stderr))
main()
