"""What became of each line of a table, so that none can go missing uncounted."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from cierre.errors import CierreError
from cierre.feeds.tables.formats.cells import Batch


class Tally:
    def __init__(self, name: str, note: Callable[[str], None]) -> None:
        self._name = name
        self._note = note
        self._lines = 0
        self._passed = Counter[str]()
        self.blank = 0

    def counted(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            self._lines += len(batch.rows)
            yield batch

    def count(self, reason: str, lines: int = 1) -> None:
        """Passes over lines that need no note of their own. `reason` follows the words `passed over`."""
        self._passed[reason] += lines

    def pass_over(self, line: int, reason: str) -> None:
        self.count(reason)
        self._note(f"{self._name}, line {line}: passed over {reason}.")

    def balanced(self, imported: int) -> str:
        """The account of the file's lines, once `imported` of them have given messages."""
        lines = self._lines - self.blank
        passed = "".join(f", {count:,} passed over {reason}" for reason, count in self._passed.items() if count)
        account = f"{lines:,} lines: {imported:,} imported{passed}"
        if imported + self._passed.total() != lines:
            raise CierreError(
                f"{self._name} has {account}. That does not add up, which is a fault in Cierre: please report it."
            )
        return f"{self._name} has {account}."
