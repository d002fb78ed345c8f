"""`cierre bulletin`."""

from pathlib import Path
from typing import Annotated

from cierre.commands.support.flags import ConfigFile, Date, Recordings, flag, parse_date
from cierre.commands.support.terminal import progress_bar, say, size_of


def bulletin(
    files: Recordings,
    date: Date,
    output: Annotated[Path, flag("--output", "The file to write: .html, .csv or .xlsx.")],
    config: ConfigFile = None,
) -> None:
    """Write one day's prices, in the order of MexDer's bulletin."""
    from cierre.recordings.replaying import Replay
    from cierre.reports.bulletin import write_bulletin

    with progress_bar("Replaying", size_of(files), prints=False) as progress:
        run = Replay(*files, config=config, progress=progress)
        series = write_bulletin(run, parse_date(date), output)
    say(f"Wrote {series} series to {output}. The recording has {run.counts.rejected} rejects.")
