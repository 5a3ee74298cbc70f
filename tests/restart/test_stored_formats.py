"""Files that an earlier release wrote keep opening, giving new samples, and restarting."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from restarts import attribute
from scipy.integrate import solve_ivp

import dynsc_hpc

STORED = Path(__file__).with_name("format-1")


def assert_solves_lorenz(folder, end, count):
    def solve(rho, times):
        def rates(t, s):
            return 10 * (s[1] - s[0]), s[0] * (rho - s[2]) - s[1], s[0] * s[1] - 2.5 * s[2]

        return solve_ivp(rates, (0, times[-1]), [1, 1, 1], "DOP853", times, rtol=1e-11, atol=1e-11).y.T

    with dynsc_hpc.Result(folder) as result:
        assert result.complete and result.times[-1] == pytest.approx(end) and len(result.failed) == count
        truth = np.stack([solve(rho, result.times) for rho in result["parameters/samples"][:, 0]], axis=1)
        np.testing.assert_allclose(result["trajectories/dynamics_sc/state"][:, :, 0], truth, atol=1e-4)
        np.testing.assert_allclose(result["statistics/dynamics_sc/state/mean"][:, 0], truth.mean(1), atol=1e-4)


def test_a_finished_result_opens():
    assert_solves_lorenz(STORED / "finished", 0.4, 6)
    assert attribute(STORED / "finished", "format_version") == 1


def test_it_gives_new_samples(tmp_path):
    dynsc_hpc.sample(STORED / "finished", tmp_path, {"samples.count": 9, "samples.seed": 4}, quiet=True)
    assert_solves_lorenz(tmp_path, 0.4, 9)


@pytest.mark.parametrize(("name", "step", "steps"), [("stopped", 130, 200), ("finished", 200, 300)])
def test_a_restart_goes_on_from_the_stored_checkpoint(name, step, steps, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    dynsc_hpc.restart(folder, {"time.steps": steps}, quiet=True)
    assert attribute(folder, "resumed_from") == step
    assert_solves_lorenz(folder, 2e-3 * steps, 6)
