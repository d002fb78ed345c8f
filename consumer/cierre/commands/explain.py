"""`cierre explain`."""

from typing import Annotated

from cierre.commands.support.flags import ConfigFile, Date, Recordings, flag, parse_date
from cierre.commands.support.terminal import progress_bar, size_of, write_lines
from cierre.errors import CierreError


def explain(
    files: Recordings,
    symbol: Annotated[str, flag("--symbol", "The series, such as 'AXL JN26'.")],
    date: Date,
    config: ConfigFile = None,
) -> None:
    """Print one price's arithmetic, step by step, for each of its revisions."""
    from cierre.recordings.replaying import Replay
    from cierre.reports.explanation import explain as steps_of
    from cierre.rules.symbols import tidy
    from cierre.text import printable
    from cierre_schemas import SettlementPrice

    day, symbol = parse_date(date), tidy(symbol)
    with progress_bar("Replaying", size_of(files), prints=False) as progress:
        revisions = {
            price.revision: price
            for price in Replay(*files, config=config, progress=progress)
            if isinstance(price, SettlementPrice) and (price.symbol, price.date) == (symbol, day)
        }
    if not revisions:
        raise CierreError(f"The recording has no price of {symbol} for {day}. Check --symbol and --date.")
    for price in revisions.values():
        title = (
            f"{symbol} (expires {price.expiry}) for {day}: {'no price' if price.price is None else price.price}, "
            f"revision {price.revision}, {price.status} at {price.ts:%Y-%m-%d %H:%M:%S}"
        )
        write_lines(printable(line).encode() for line in [title, *(f"  {step}" for step in steps_of(price))])
