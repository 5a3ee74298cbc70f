"""What a small ODE must not wait for."""

import subprocess
import sys

import pytest
import questions

_SCRIPT = """
import sys

from numba.core import event

import dynsc_hpc

with event.install_recorder("numba:compile") as compiled:
    dynsc_hpc.run(sys.argv[1], sys.argv[2], quiet=True)
print(len(compiled.buffer), *(name for name in ("scipy.sparse", "scipy.spatial") if name in sys.modules))
"""


@pytest.mark.launches
def test_a_polynomial_ode_compiles_nothing_with_numba(tmp_path, monkeypatch):
    monkeypatch.setenv("DYNSC_CACHE", str(tmp_path / "cache"))
    words = [sys.executable, "-c", _SCRIPT, questions.decay(tmp_path, {"uniform": [1, 2]}), tmp_path / "out"]
    assert subprocess.run(words, capture_output=True, text=True, check=True, timeout=120).stdout.split() == ["0"]
