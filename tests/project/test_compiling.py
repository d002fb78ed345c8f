"""What numba has kept of an earlier release is never run."""

import shutil
import subprocess
import sys

from cierre import compiling

KERNEL = """
from cierre.compiling import kernel
from cierre.limits import MOST
from cierre.parts import scaled

@kernel
def capped(number):
    return min(scaled(number), MOST)

print(capped(10), len(capped.stats.cache_hits))
"""
PART = "from cierre.compiling import part\n@part\ndef scaled(number):\n    return {} * number\n"


def test_a_kernel_is_compiled_again_when_another_file_changes_it(tmp_path):
    (package := tmp_path / "cierre").mkdir()
    shutil.copy(compiling.__file__, package)
    (package / "__init__.py").touch()
    (package / "kernels.py").write_text(KERNEL)

    def run(scale, most):
        (package / "parts.py").write_text(PART.format(scale))
        (package / "limits.py").write_text(f"MOST = {most}")
        command = [sys.executable, "-B", "-m", "cierre.kernels"]
        return subprocess.check_output(command, cwd=tmp_path, text=True, timeout=120).strip()

    assert [run(2, 99), run(2, 99), run(3, 99), run(3, 25)] == ["20 0", "20 1", "30 0", "25 0"]
