"""The correction, and what a user with no exact sample is told."""

import numpy as np
import pytest
import studies
from studies import SINDY_ALONE, error, ode

from dynsc_hpc.analysis.verdict import judge

PENDULUM = "def rates(x, p):\n    return x[1], -p['g'] * np.sin(x[0])\n"
COARSE_LORENZ = {"time.step": 1e-3, "time.steps": 60_000, "learning.every": 10, "output.every": 1000}


def run(study, folder, keys=()):
    return studies.run(study, folder, SINDY_ALONE | dict(keys))


def test_a_pendulum_at_large_angles_with_a_linear_library_gets_a_plain_warning(tmp_path, caplog):
    study = ode(tmp_path, PENDULUM, {"g": [0.9, 1.1]}, [2.8, 0], 0.01, 2000, learning={"degree": 1})
    result = run(study, tmp_path / "out", {"samples.exact": 0})
    assert "cannot express the dynamics" in caplog.text and 'learning.library = "auto"' in caplog.text
    assert not result["estimates/state"][-1] < 0.1


@pytest.mark.mpi
def test_the_correction_helps_a_library_that_nearly_holds_the_dynamics(shared_tmp):
    study = ode(shared_tmp, PENDULUM, {"g": [0.9, 1.1]}, [0.6, 0], 0.01, 600, learning={"degree": 3})
    plain = run(study, shared_tmp / "plain", {"learning.correction": False})
    corrected = run(study, shared_tmp / "corrected")
    assert error(corrected).max() < error(plain).max() / 10
    assert 1 / 3 < plain["estimates/state"][1:].max() / error(plain).max() < 3
    assert 1 / 3 < corrected["estimates/state"][1:].max() / error(corrected).max() < 30
    assert not judge(corrected).warnings


@pytest.mark.parametrize(
    ("study", "keys"),
    [
        ("lorenz", COARSE_LORENZ),
        ("bar_impact", {"grid.level": 1}),
        ("bar_impact", {"grid.level": 2}),
        ("bar_impact", {"learning.degree": 1, "model.speed": 0.05, "output.every": 1000}),
    ],
)
def test_auto_is_never_much_worse_than_no_correction(tmp_path, study, keys):
    keys = {"samples.count": 32, "samples.exact": 32, **keys}
    auto, plain = (
        run(study, tmp_path / "auto", keys),
        run(study, tmp_path / "no", {**keys, "learning.correction": False}),
    )
    for field in auto.fields:
        assert (error(auto, field=field) <= 2 * error(plain, field=field) + 1e-14).all()


def test_the_correction_fades_out_when_chaotic_runs_part(tmp_path):
    code = (
        "def rates(x, p):\n    a, b, c = x\n"
        "    return 10 * (b - a), a * (p['rho'] - c) - b + 1e-3 * np.sin(a), a * b - 8 / 3 * c\n"
    )
    parameters, tables = {"rho": [27.9, 28.1], "b": [0.99, 1.01]}, {"learning": {"degree": 2}, "output": {"every": 100}}
    study = ode(tmp_path, code, parameters, [1, "b", 1], 0.01, 4000, samples=64, **tables)
    auto, plain = run(study, tmp_path / "auto"), run(study, tmp_path / "no", {"learning.correction": False})
    weights = auto["surrogate/correction/state"][()]
    assert weights[1] == 1 and not weights[-5:].any()
    assert error(auto)[1] < error(plain)[1] / 10
    assert (error(auto) <= 2 * error(plain)).all()


def test_chaos_is_named_as_the_cause_of_a_large_estimate(tmp_path, caplog):
    result = run("lorenz", tmp_path, {**COARSE_LORENZ, "samples.count": 32})
    assert "amplify round-off" in caplog.text
    assert 1 / 3 < result["estimates/state"][-1] / error(result)[-1] < 3


@pytest.mark.mpi
def test_a_term_that_vanishes_at_every_run_is_seen_off_the_grid(shared_tmp):
    code = "def rates(x, p):\n    return -x + p['a'] * p['b']\n"
    study = ode(shared_tmp, code, {"a": [-1, 1], "b": [-1, 1]}, [1], 0.01, 300, samples=64)
    result = run(study, shared_tmp / "out")
    assert 1 / 3 < result["estimates/state"][1:].max() / error(result).max() < 3
    assert "grid.level" in judge(result).warnings[0]


def test_such_a_term_outside_the_library_makes_the_error_unknown(tmp_path, caplog):
    code = "def rates(x, p):\n    return -x + p['a'] * p['b'] * np.sin(40 * x)\n"
    result = run(ode(tmp_path, code, {"a": [-1, 1], "b": [-1, 1]}, [1], 0.01, 300), tmp_path / "out")
    assert np.isnan(result["estimates/state"][1:]).all()
    assert "error is unknown" in caplog.text
