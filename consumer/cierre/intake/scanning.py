"""Whether this process reads ordinary trades and quotes with the compiled scanner.

Loading it takes about a second, which a small file would not win back. It changes no output.
"""

from collections.abc import Sequence

from cierre.intake.decoding import EARLIEST, LATEST, SKEW_SECONDS_MAX, decode_all
from cierre.intake.records import Record, Row

_on = False


def is_on() -> bool:
    return _on


def turn_on() -> None:
    global _on
    from cierre.intake import scanner

    scanner.scan([b""], 0, 0)
    _on = True


def read_all(raws: Sequence[bytes], now: float) -> tuple[list[Record | Row], list[float]]:
    """As `decode_all`, but with a `Row` for each record that the scanner can read."""
    if not _on:
        decoded, times = decode_all(raws, now)
        return [*decoded], times
    from cierre.intake import scanner

    records, times, left = scanner.scan(raws, EARLIEST, min(now + SKEW_SECONDS_MAX, LATEST - 1))
    for index, record, time in zip(left, *decode_all([raws[index] for index in left], now), strict=True):
        records[index], times[index] = record, time
    return records, times
