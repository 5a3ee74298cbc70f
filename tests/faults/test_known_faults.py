"""Small inputs that once gave a wrong answer, a traceback or no answer. Each folder of inputs/ has its test here."""

import re
import shlex
import sys
from pathlib import Path

import launch
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dynsc_hpc

INPUTS = Path(__file__).with_name("inputs")


@pytest.fixture
def study(request):
    return INPUTS / request.node.name.removeprefix("test_") / "s.toml"


@pytest.fixture
def run(study, tmp_path):
    def run(keys=(), failed=0):
        assert dynsc_hpc.run(study, tmp_path / "out", keys, quiet=True) == failed
        return dynsc_hpc.Result(tmp_path / "out")

    return run


def last_mean(result):
    return result["statistics/dynamics_sc/state/mean"][-1, 0]


def samples(result):
    return result["parameters/samples"][()].tolist()


def check_in_shell(before, study, *flags):
    command = shlex.join([sys.executable, "-m", "dynsc_hpc", "check", str(study), *flags])
    return launch.mpiexec(None, "sh", "-c", f"{before} {command}", env={"OPENBLAS_NUM_THREADS": "1"})


def test_every_folder_has_a_test():
    assert not [folder.name for folder in INPUTS.iterdir() if f"test_{folder.name}" not in globals()]


def test_sum_over_runs(run):
    with pytest.raises(dynsc_hpc.InputError, match="mixes its runs"):
        run()


def test_parameter_changed_in_place(run):
    assert last_mean(run()) == pytest.approx([0.381935], abs=1e-6)


def test_complex_rates_message(study):
    with pytest.raises(dynsc_hpc.InputError, match="complex"):
        dynsc_hpc.check(study)


def test_sobol_mixed_units(run):
    result = run()
    for kind in ("first", "total"):
        assert result[f"quantities/q/sobol/{kind}"][-1] == pytest.approx([0, 1], abs=0.01)
        np.testing.assert_allclose(result[f"sobol/state/{kind}"][-1, :, 0], np.eye(2), atol=0.01)


@pytest.mark.slow
def test_small_state_error_hidden(run):
    result = run()
    assert last_mean(result)[1] == pytest.approx(1.0716e-8, rel=1e-3, abs=0)
    small = result["trajectories/dynamics_sc/state"][:, :, 0, 1]
    assert small.min() > -1e-6 * small.max()  # a state that has decayed to nothing may be off by the surrogate's error


@pytest.mark.slow
def test_blown_up_left_out_of_probability(run):
    result = run(failed=8)
    passing = (result["parameters/samples"][:, 0] * 1.5 > 0.8).mean()
    _, low, high = result["quantities/q/exceedance"][-1]
    left_out = result["quantities/q/exceedance"][-1, 0]
    assert passing == 27 / 2048 and low < left_out <= passing < high
    assert high > 0.019  # the upper end for 27 of 2,048; for the 19 of 2,040 that are known it is 0.0145


def test_hash_labels(run):
    result = run()
    assert samples(result) == [[0.6], [0.8], [1.0], [1.2]] and last_mean(result) == pytest.approx([0.416804], abs=1e-6)


def test_total_row(run, caplog):
    assert last_mean(run()) == pytest.approx([0.352129], abs=1e-6) and "line 6 is left out" in caplog.text


def test_units_in_header(run):
    assert samples(run()) == [[0.9, 200], [1.1, 210]]


def test_row_names_blank_separated(run):
    assert samples(run()) == [[0.9], [1.1]]


def test_one_sided_truncation(run):
    assert run()["surrogate/box"][0] == pytest.approx([0.7, 1.3])


def test_identical_runs(study, caplog):
    dynsc_hpc.check(study)
    assert "differ only in k are identical" in caplog.text


def test_runs_start_elsewhere(study):
    with pytest.raises(dynsc_hpc.InputError, match=r"at \[2, 0\], and the study at \[1, 0\]"):
        dynsc_hpc.check(study)


def oscillators_mean(result):
    ends = [
        solve_ivp(lambda t, x, k=k: (x[1], -k * x[0]), (0, 3), [1, 0], rtol=1e-10, atol=1e-12)
        for (k,) in samples(result)
    ]
    return np.mean([solution.y[:, -1] for solution in ends], axis=0)


def test_matlab_time_row(run):
    assert last_mean(result := run()) == pytest.approx(oscillators_mean(result), abs=1e-6)


def test_noisy_runs(run, caplog):
    result = run({"accuracy.tolerance": 1e-6})
    assert last_mean(result) == pytest.approx(oscillators_mean(result), abs=0.01)
    assert "are noisy: the state scatters" in caplog.text and "The runs are noisy, and" in caplog.text
    assert "cannot express" not in caplog.text and "learning.terms" not in caplog.text


@pytest.mark.petsc
def test_petsc_nan(run):
    assert run(failed=1).failed.tolist() == [False, True, False]


@pytest.mark.slow
def test_wasserstein_growth(run, monkeypatch):
    from scipy.spatial import distance

    sizes, cdist = set(), distance.cdist
    monkeypatch.setattr(distance, "cdist", lambda a, b: sizes.add(len(a)) or cdist(a, b))
    result = run({"samples.exact": "all", "samples.count": 5120, "analysis.sobol": False, "output.every": 1000})
    assert sizes == {1024}
    assert 0 <= result["errors/dynamics_sc/wasserstein"][-1, 0] < 1e-9 < result["errors/state_sc/wasserstein"][-1, 0]


@pytest.mark.launches
def test_ascii_locale(study):
    done = check_in_shell("LC_ALL=C PYTHONUTF8=0 PYTHONCOERCECLOCALE=0", study)
    assert done.returncode == 0 and " x 3 components" in done.stdout, done.stderr


@pytest.mark.launches
def test_memory_traceback(study):
    done = check_in_shell("ulimit -v 3000000;", study, "--set", "samples.count=100000000")
    assert done.returncode == 2 and re.fullmatch(r"error: .*samples\.count: .* of memory.*\n", done.stderr)


@pytest.mark.launches
def test_slow_check_many_times(study):
    done = check_in_shell("ulimit -t 30;", study, "--set", "time.steps=9999999", "--set", "output.every=1")
    assert done.returncode == 0 and "10,000,000 saved" in done.stdout, done.stderr
