"""How thorough this run is."""

import os

import pytest

SOAK = bool(os.environ.get("CIERRE_SOAK"))


def size(short, long):
    return long if SOAK else short


def unavailable(reason):
    """Skips a test that needs something this machine lacks. In CI nothing may be lacking."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)
