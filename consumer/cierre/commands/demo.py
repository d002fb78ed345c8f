"""`cierre demo`."""

import sys
from contextlib import suppress

from cierre.commands.support.flags import ConfigFile
from cierre.commands.support.terminal import interrupt_on_termination


def demo(config: ConfigFile = None) -> None:
    """Start Kafka, Redis, a worker and the board, publish the sample, and show what comes out."""
    from cierre.commands.support.demonstration import demonstrate

    interrupt_on_termination()
    with suppress(KeyboardInterrupt):
        demonstrate(config, interactive=sys.stdin.isatty() and sys.stdout.isatty())
