"""The reader for each kind of file that `cierre import` takes."""

from collections.abc import Callable, Iterable

from cierre.errors import CierreError
from cierre.feeds.fix import market_data
from cierre.feeds.options import ImportOptions
from cierre.feeds.recording import Recording
from cierre.feeds.tables import accounts, actions, board, closes, curve, instructions, positions, quotes, trades
from cierre.recordings.lines import display_name
from cierre.rules.terms import Rules
from cierre_schemas import Input

READERS: dict[str, Callable[[str, ImportOptions, Rules], Iterable[Input] | Recording]] = {
    "board": board.read,
    "closes": closes.read,
    "curve": curve.read,
    "trades": trades.read,
    "quotes": quotes.read,
    "positions": positions.read,
    "accounts": accounts.read,
    "instructions": instructions.read,
    "actions": actions.read,
    "fix": market_data.read,
}


def record(kind: str, path: str, options: ImportOptions, rules: Rules) -> Recording:
    """Reads the whole file, so that whatever is wrong with it is raised here."""
    try:
        found = READERS[kind](path, options, rules)
        return found if isinstance(found, Recording) else Recording.of(found)
    except MemoryError:
        pass  # The traceback holds the memory until this block is left.
    raise CierreError(f"{display_name(path)} needs more memory than there is. Split it, and import the parts.")
