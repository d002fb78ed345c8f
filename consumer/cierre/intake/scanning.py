"""Whether this process reads ordinary trades and quotes with the compiled scanner.

Loading it takes about a second, which a small file would not win back. It changes no output.
"""

from array import array
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cierre.intake.decoding import EARLIEST, LATEST, SKEW_SECONDS_MAX, decode_all
from cierre.intake.records import Record, Row

if TYPE_CHECKING:
    from cierre.intake.scanner import Rows

_on = False


def is_on() -> bool:
    return _on


def turn_on() -> None:
    global _on
    from cierre.intake import scanner

    scanner.scan([b""], 0, 0)
    _on = True


def read_all(raws: Sequence[bytes], now: float) -> tuple[list[Record | Row], "array[float]", "Rows | None"]:
    """As `decode_all`, but with a `Row` for each record that the scanner can read; and then those rows."""
    if not _on:
        decoded, moments = decode_all(raws, now)
        return [*decoded], array("d", moments), None
    from cierre.intake import scanner

    rows = scanner.scan(raws, EARLIEST, min(now + SKEW_SECONDS_MAX, LATEST - 1))
    shapes = rows.fields["shape"].copy()
    times = array("d", rows.fields["time"].copy().tobytes())
    records = shapes.tolist()
    left = (shapes == 0).nonzero()[0].tolist()
    for index, record, time in zip(left, *decode_all([raws[index] for index in left], now), strict=True):
        records[index] = record
        times[index] = time
    return records, times, rows
