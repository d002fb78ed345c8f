"""How thorough this run is."""

import os

import pytest

SOAK = bool(os.environ.get("CIERRE_SOAK"))
QUICK = bool(os.environ.get("CIERRE_QUICK"))


def size(short, long, quick=None):
    """How many cases to run: in `make test`, in `make soak`, and in `make check` if that needs fewer."""
    return long if SOAK else quick if QUICK and quick else short


def unavailable(reason):
    """Skips a test that needs something this machine lacks. In CI nothing may be lacking."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)
