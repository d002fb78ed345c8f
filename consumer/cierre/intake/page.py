"""Many lines of a file, with their numbers."""

from collections.abc import Sequence


class Page:
    """Whole lines with LF between them, numbered from `first`."""

    def __init__(self, text: bytes, first: int) -> None:
        self.text = text
        self.first = first
        self.lines = text.split(b"\n")

    def __len__(self) -> int:
        return len(self.lines)

    def filled(self) -> tuple[list[bytes], Sequence[int]]:
        """The lines that are not blank, and their numbers."""
        lines = self.lines
        numbers = range(self.first, self.first + len(self.lines))
        if all(map(bytes.strip, lines)):
            return lines, numbers
        return [*filter(bytes.strip, lines)], [
            number for number, line in zip(numbers, lines, strict=True) if line.strip()
        ]
