"""Standard output, standard error and the process around a command."""

import gc
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from cierre.errors import CierreError


def say(message: str) -> None:
    from cierre.text import printable

    print(printable(message), file=sys.stderr, flush=True)


def write_lines(lines: Iterable[bytes]) -> None:
    out = sys.stdout.buffer
    try:
        for line in lines:
            out.write(line + b"\n")
        out.flush()
    except OSError as error:
        # Python would try the same write again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), out.fileno())
        if isinstance(error, BrokenPipeError):
            raise SystemExit(0) from None
        raise CierreError(f"Cannot write the output: {error.strerror}.") from None


def size_of(paths: Iterable[str]) -> int | None:
    sizes = [os.path.getsize(path) if os.path.isfile(path) else None for path in paths]
    return None if None in sizes else sum(size or 0 for size in sizes)


@contextmanager
def progress_bar(label: str, total: int | None, prints: bool = True) -> Iterator[Callable[[int], None] | None]:
    """A bar on a terminal, unless the command's own output is scrolling there."""
    if not sys.stderr.isatty() or (prints and sys.stdout.isatty()):
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


def tune_collector() -> None:
    """Makes collections rare: a day's trades are many small objects with no cycles, which each would walk again."""
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)


def tune_allocator() -> None:
    """Stops glibc giving each thread a heap of its own, and handing back large buffers only to fault them in again."""
    import ctypes

    # The options' numbers, from malloc.h.
    trim_threshold = -1
    mmap_threshold = -3
    arenas_max = -8
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for option, value in ((trim_threshold, 64 << 20), (mmap_threshold, 32 << 20), (arenas_max, 1)):
            mallopt(option, value)


def interrupt_on_termination() -> None:
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(number, signal.default_int_handler)
