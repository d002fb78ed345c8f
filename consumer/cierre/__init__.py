"""Cierre: settlement prices, listings and exercise notices for MexDer's single-stock derivatives."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cierre.errors import CierreError
    from cierre.files.config import Config, load_config
    from cierre.files.explain import explain
    from cierre.files.replaying import Replay, replay

__all__ = ["CierreError", "Config", "Replay", "explain", "load_config", "replay"]

_HOMES = {
    "CierreError": "errors",
    "Config": "files.config",
    "load_config": "files.config",
    "explain": "files.explain",
    "Replay": "files.replaying",
    "replay": "files.replaying",
}


def __getattr__(name: str) -> object:
    """Imports on first use, so that the command starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module 'cierre' has no attribute {name!r}")
    return getattr(import_module(f"cierre.{_HOMES[name]}"), name)
