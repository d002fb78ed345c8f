"""Cierre: settlement prices, listings and exercise notices for MexDer's single-stock derivatives."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cierre.config.loading import Config, load_config
    from cierre.errors import CierreError
    from cierre.recordings.replaying import Replay, replay
    from cierre.reports.explanation import explain
    from cierre.reports.rows import rows

__all__ = ["CierreError", "Config", "Replay", "explain", "load_config", "replay", "rows"]

_HOMES = {
    "CierreError": "errors",
    "Config": "config.loading",
    "load_config": "config.loading",
    "explain": "reports.explanation",
    "Replay": "recordings.replaying",
    "replay": "recordings.replaying",
    "rows": "reports.rows",
}


def __getattr__(name: str) -> object:
    """Imports on first use, so that the command starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module 'cierre' has no attribute {name!r}")
    from cierre.commands.support.versions import check_schemas_release

    check_schemas_release()
    return getattr(import_module(f"cierre.{_HOMES[name]}"), name)
