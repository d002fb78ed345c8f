"""Compiles functions with numba. Importing this module loads it, which takes about a second.

numba keeps the result beside the source, and compiles a function again only when its own file changes. After editing a
function that another file's kernels call, delete the `*.nbi` files.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function, **options: bool) -> Function:
    """It runs without the GIL, and checks no index."""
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
