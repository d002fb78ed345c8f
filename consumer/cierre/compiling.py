"""Compiles functions with numba. Importing this module loads it, which takes about a second."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., object])


@cache
def _compiled_sources() -> bytes:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(
        b"".join(text for text in sources if b"cierre.compiling" in text or b"import numba" in text)
    ).digest()


def _fingerprint(function: Function) -> str:
    """numba would keep a function for as long as its own file is unchanged, and so run an earlier release's code after
    an upgrade. This changes with the compiled code of any file, and with the numbers that this one imports."""
    numbers = [value for value in function.__globals__.values() if isinstance(value, int | float)]
    return hashlib.sha256(_compiled_sources() + repr(numbers).encode()).hexdigest()[:12]


def compiled(function: Function, **options: bool) -> Function:
    """It runs without the GIL, and checks no index."""
    function.__qualname__ += f"_{_fingerprint(function)}"  # numba names the files of its cache after this.
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(Function, numba.njit(nogil=True, error_model="numpy", **options)(function))


def inlined(function: Function) -> Function:
    """For one whose body numba is to copy into each compiled caller."""
    return cast(Function, numba.njit(inline="always")(function))


def kernel(function: Function) -> Function:
    """For one that makes no array: it is spared the counting of references."""
    return compiled(function, _nrt=False)


def part(function: Function) -> Function:
    """For one that only a kernel calls. It is compiled, and kept, with its caller."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


@part
def copy_bytes(target: Any, at: int, source: Any, start: int, length: int) -> None:
    # Unsigned indexes spare numba's check for negative ones, which would stop the vectorising.
    for place in range(np.uint64(length)):
        target[np.uint64(at) + place] = source[np.uint64(start) + place]  # type: ignore[operator, unused-ignore]
