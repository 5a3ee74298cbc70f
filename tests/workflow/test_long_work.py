"""Work that cannot pause is not silent, and does not outlast SIGTERM."""

import signal
import sys
import time

import launch
import numpy as np
import pytest
from studies import write

import dynsc_hpc

COMPILING = """
import numba, time
from dynsc_hpc import long_work, progress
from dynsc_hpc.parallel.signals import listening
long_work._PATIENCE_SECONDS = progress._COMPILING_SECONDS = 0.2

def stuck():
    pass

numba.extending.overload(stuck)(lambda: time.sleep(200))
with listening(), progress.Progress(True) as shown, shown.phase("samples"):
    numba.njit(lambda: stuck())()
"""
STALLING = """
import math, pathlib, time
HERE = pathlib.Path(__file__).parent
def rates(t, y):
    if t > 0.5 and (HERE / "stall").exists() and (HERE / "out" / "result.h5").exists():
        (HERE / "stalled").touch()
        time.sleep(200)
    return [-math.fabs(y[0])]
"""


@pytest.mark.launches
def test_compiling_is_announced_and_gives_way_to_sigterm():
    with launch.started(None, sys.executable, "-c", COMPILING) as process:
        assert "compiling kernels" in process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 75 and "while compiling" in errors


@pytest.mark.launches
@pytest.mark.parametrize("ranks", [None, 2])
def test_a_long_adaptive_stretch_gives_way_and_is_restarted(tmp_path, ranks):
    model = {"type": "python", "rates": "model.py:rates", "initial": [1]}
    study = write(tmp_path, {"model": model, "time": {"end": 1}}, STALLING)
    (tmp_path / "stall").touch()
    with launch.started(ranks, sys.executable, "-m", "dynsc_hpc", "run", study, "-o", tmp_path / "out") as process:
        while not (tmp_path / "stalled").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
        process.communicate(timeout=60)
    assert ranks or process.returncode == 75  # a launcher has a status of its own for a signal
    (tmp_path / "stall").unlink()
    dynsc_hpc.restart(tmp_path / "out", quiet=True)
    with dynsc_hpc.Result(tmp_path / "out") as result:
        assert result["trajectories/exact/state"][:, 0, 0, 0] == pytest.approx(np.exp(-result.times))
