"""An image's compiled code is used on any processor that can run it. `make image` tries the real thing."""

import os
from unittest import mock

import pytest

from cierre.commands.support import precompiled


@pytest.mark.parametrize(
    ("runs", "taken"), [(["v4", "v3"], "v4"), (["v3"], "v3"), (["v5", "v3"], "v3"), (["generic"], None)]
)
def test_a_container_takes_a_copy_of_the_best_level_that_it_can_run(runs, taken, tmp_path, monkeypatch):
    for level in ("v4", "v3"):
        (tmp_path / f"image/{level}.build").mkdir(parents=True)
        (tmp_path / f"image/{level}.build/code").write_text(level)
    monkeypatch.setattr(precompiled, "_settings", lambda: {level: {"NUMBA_CPU_NAME": level} for level in runs})
    image = {precompiled.VARIABLE: str(tmp_path / "image"), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for _ in ("a new container", "the same, started again"):
        with mock.patch.dict(os.environ, image):
            precompiled.adopt()
            assert os.environ.get("NUMBA_CPU_NAME") == taken
            cache = os.environ["NUMBA_CACHE_DIR"]
        assert [(str(each.parent), each.read_text()) for each in tmp_path.glob("cache/*/code")] == (
            [(cache, taken)] if taken else []
        )
