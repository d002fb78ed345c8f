"""What tells one release from another: its number, and the versions of the formats that it writes."""

import cierre_schemas
from cierre.errors import CierreError

#: pyproject.toml reads this line. tests/project/test_versions.py names the other places that must follow it.
RELEASE = "0.6.0"


def format_versions() -> dict[str, str]:
    """Each version is its writer's own constant. Importing the writers is too slow for `cierre --help`."""
    from cierre.feeds.fix import log_source
    from cierre.feeds.intra import checkpoint as intra_checkpoint
    from cierre.gateways import checkpoints
    from cierre.gateways.json_feed import position
    from cierre.recordings import backup_format, export_format, snapshot_format
    from cierre.streaming.shard import inputs, journal, summary
    from cierre_schemas import asyncapi, series, windows

    versions = {
        "messages": asyncapi.INTERFACE_VERSION,
        "snapshot": snapshot_format.SNAPSHOT_VERSION,
        "journal": journal.JOURNAL_VERSION,
        "summary": summary.SUMMARY_VERSION,
        "forwarded": inputs.FORWARD_VERSION.decode(),
        "export": export_format.EXPORT_VERSION,
        "backup": backup_format.BACKUP_VERSION,
        "feed_checkpoint": checkpoints.CHECKPOINT_VERSION,
        "fix_checkpoint": log_source.CHECKPOINT_VERSION,
        "intra_checkpoint": intra_checkpoint.VERSION,
        "json_checkpoint": position.POSITION_VERSION,
        "redis_windows": windows.WINDOWS_VERSION,
        "redis_trades": windows.WINDOWS_VERSION,
        "redis_series": series.SERIES_VERSION,
    }
    return {name: str(version) for name, version in versions.items()}


def check_schemas_release() -> None:
    """Installing the schemas alone, beside Cierre, overwrites Cierre's own copy of them without a warning from pip."""
    if cierre_schemas.__version__ != RELEASE:
        raise CierreError(
            f"This is Cierre {RELEASE}, and the cierre_schemas beside it is of {cierre_schemas.__version__}. "
            "Run `pip uninstall cierre-schemas`, and install Cierre again with --force-reinstall: it has its own."
        )
