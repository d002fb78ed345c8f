"""The reader for each kind of file that `cierre import` takes."""

from collections.abc import Callable

from cierre.feeds.fix import market_data
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables import actions, board, closes, curve, positions, quotes, trades
from cierre.rules.terms import Rules
from cierre_schemas import Input

READERS: dict[str, Callable[[str, ImportOptions, Rules], list[Input]]] = {
    "board": board.read,
    "closes": closes.read,
    "curve": curve.read,
    "trades": trades.read,
    "quotes": quotes.read,
    "positions": positions.read,
    "actions": actions.read,
    "fix": market_data.read,
}
