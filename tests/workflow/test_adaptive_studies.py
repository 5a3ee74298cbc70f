"""Whole studies under `time.end`: stopping, restarting and running longer."""

import numpy as np
import pytest
from studies import run, write

import dynsc_hpc

RELAXING = """
import math
def rates(t, y, k):
    return [-k * (y[0] - math.cos(t)) - math.sin(t)]
"""


def study_in(folder, **output):
    model = {"type": "python", "rates": "model.py:rates", "initial": [2]}
    keys = {"parameters": {"k": {"loguniform": [1, 1e5]}}, "model": model, "time": {"end": 2, "rtol": 1e-7}}
    tables = {"samples": {"count": 4, "exact": "all"}, "learning": {"library": "none"}, "accuracy": {"max_exact": 0}}
    return write(folder, keys | tables | {"output": output}, RELAXING)


def exact(folder):
    """The saved times and the exact samples, which are checked against the closed form."""
    with dynsc_hpc.Result(folder) as result:
        found, t = result["trajectories/exact/state"][:, :, 0, 0], result.times[:, None]
        np.testing.assert_allclose(found, np.cos(t) + np.exp(-t * result["parameters/samples"][:, 0]), atol=1e-6)
        return result.times.tolist(), found


@pytest.mark.slow
def test_a_stopped_study_ends_to_the_last_bit_as_one_that_ran_through(tmp_path):
    study = study_in(tmp_path, times=[1e-5, 1e-3, 0.77])
    run(study, tmp_path / "whole").close()
    with pytest.raises(dynsc_hpc.Stopped):
        run(study, tmp_path / "parts", until=33)
    dynsc_hpc.restart(tmp_path / "parts", quiet=True)
    (times, whole), (_, parts) = exact(tmp_path / "whole"), exact(tmp_path / "parts")
    assert times == [0, 1e-5, 1e-3, 0.77, 2] and np.array_equal(whole, parts)


@pytest.mark.slow
def test_a_restart_raises_the_end_again_and_again(tmp_path):
    run(study_in(tmp_path, count=4), out := tmp_path / "out").close()
    dynsc_hpc.restart(out, {"time.end": 2.613}, quiet=True)
    assert exact(out)[0] == pytest.approx([0, 0.5, 1, 1.5, 2, 2.5, 2.613])
    dynsc_hpc.restart(out, ["time.end=3"], quiet=True)
    assert exact(out)[0] == pytest.approx([0, 0.5, 1, 1.5, 2, 2.5, 2.613, 3])
    with pytest.raises(dynsc_hpc.InputError, match=r"time\.end: a run can only grow"):
        dynsc_hpc.restart(out, {"time.end": 2}, quiet=True)
