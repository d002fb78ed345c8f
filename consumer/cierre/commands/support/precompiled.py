"""Compiled code that an image brings with it. `python -m cierre.commands.support.precompiled FOLDER` makes it.

numba compiles for one model of processor, and an image runs on many. So this compiles for a few common levels.
"""

import os
import secrets
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

VARIABLE = "CIERRE_PRECOMPILED"
_V3 = {"avx", "avx2", "bmi1", "bmi2", "f16c", "fma", "abm", "movbe", "xsave"}
#: Best first: LLVM's name for a level, the flags that /proc/cpuinfo must show, and a feature that the code asks for.
_LEVELS = {
    "x86-64-v4": (_V3 | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}, "+avx512f"),
    "x86-64-v3": (_V3, "+avx2"),
}
_COMPILE = "from cierre.streaming.loading import load_compiled_code; load_compiled_code()"


def _settings() -> dict[str, dict[str, str]]:
    """numba's variables for each level that this processor can run. One that has none gets code for any of its kind."""
    flags = set[str]()
    with suppress(OSError):
        flags = set(Path("/proc/cpuinfo").read_text().split())
    features = {name: feature for name, (needed, feature) in _LEVELS.items() if needed <= flags} or {"generic": ""}
    return {name: {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": feature} for name, feature in features.items()}


def make(folder: Path) -> None:
    """Code is compiled by running it, so only for the levels that this processor has."""
    build = secrets.token_hex(4)
    for name, settings in _settings().items():
        cache = {"NUMBA_CACHE_DIR": str(folder / f"{name}.{build}")}
        subprocess.run([sys.executable, "-c", _COMPILE], env=os.environ | settings | cache, check=True)


def adopt() -> None:
    """Call it before numba is imported. numba reads no cache that it cannot write to, so it gets a copy."""
    source, cache = os.environ.get(VARIABLE), os.environ.get("NUMBA_CACHE_DIR")
    if not (source and cache) or "NUMBA_CPU_NAME" in os.environ:
        return
    for name, settings in _settings().items():
        for made in Path(source).glob(f"{name}.*"):
            if not (copy := Path(cache, made.name)).exists():
                with suppress(OSError):  # Another process may have been quicker. At worst, this one compiles.
                    Path(shutil.copytree(made, f"{copy}.{secrets.token_hex(4)}")).rename(copy)
            os.environ.update(settings, NUMBA_CACHE_DIR=str(copy))
            return


if __name__ == "__main__":
    make(Path(sys.argv[1]))
