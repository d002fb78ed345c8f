"""Many lines of a file as one piece of text, which is split only if it must be."""

from functools import cached_property
from typing import Any

import msgspec

from cierre.intake.decoding import RECORD_BYTES_MAX, SKEW_SECONDS_MAX, quick_times
from cierre.intake.records import BareQuote, BareTrade, Record

_SEPARATOR = b"\ntrue\n"
_decode_values = msgspec.json.Decoder(BareTrade | BareQuote | bool).decode_lines


class Page:
    """Whole lines with LF between them, numbered from `first`."""

    def __init__(self, text: bytes, first: int) -> None:
        self.text, self.first = text, first

    @cached_property
    def lines(self) -> list[bytes]:
        return self.text.split(b"\n")

    def __len__(self) -> int:
        if len(self.text) > RECORD_BYTES_MAX:  # It will not be decoded whole, so it needs no separators.
            return self.text.count(b"\n") + 1
        return (len(self._separated) - len(self.text)) // (len(_SEPARATOR) - 1) + 1  # Quicker than `count`.

    @cached_property
    def _separated(self) -> bytes:
        return self.text.replace(b"\n", _SEPARATOR)

    def filled(self) -> tuple[list[bytes], list[int]]:
        """The lines that are not blank, and their numbers."""
        lines, numbers = self.lines, list(range(self.first, self.first + len(self.lines)))
        if all(map(bytes.strip, lines)):
            return lines, numbers
        return [*filter(bytes.strip, lines)], [
            number for number, line in zip(numbers, lines, strict=True) if line.strip()
        ]

    def trades_and_quotes(self, now: float) -> tuple[list[Record], list[float]] | None:
        """What `decode_all` gives for the lines, if each is a valid trade or quote with no field of its own.

        One call for the page spares making, measuring and freeing each line. But `decode_lines` takes any
        white space between values, so it would pass two records on a line, or one over two. A `true` at each
        line end shows both: no field of a bare record can hold it, so records and separators must alternate.
        """
        if len(self.text) > RECORD_BYTES_MAX:
            return None
        try:
            values: list[Any] = _decode_values(self._separated)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return None
        records = values[::2]
        times = len(values) == 2 * len(self) - 1 and quick_times(records, now + SKEW_SECONDS_MAX)
        return (records, times) if times else None
