"""Monomials whose degrees, terms and coefficients are found from calls of the model."""

import numpy as np
import pytest
from studies import error, gap, kept_terms, ode, run

import dynsc_hpc


def assert_exact(result, allowed=1e-12):
    assert result.file.attrs["library"] == "monomial" and result.file.attrs["check_runs"] == 0
    assert error(result).max() < allowed and not result["solved_exactly"][()].any()


@pytest.mark.slow
def test_each_equation_keeps_only_the_states_that_it_reads(tmp_path):
    code = "def rates(x, p):\n    return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + p['F']\n"
    result = run(ode(tmp_path, code, {"F": [7, 9]}, [8.01] + [8] * 11, 0.01, 100), tmp_path / "out")
    assert_exact(result, 1e-10)
    assert kept_terms(result)[5] == {"1", "x5", "x4 x6", "x3 x4"}


@pytest.mark.mpi
def test_products_and_quotients_of_parameters_need_no_further_run(shared_tmp):
    code = "def rates(x, p):\n    return -x**5 / p['c'] + p['a'] * p['b']\n"
    result = run(ode(shared_tmp, code, {"a": [-1, 1], "b": [-1, 1], "c": [1, 2]}, [1], 0.01, 100), shared_tmp / "out")
    assert_exact(result)
    assert result["surrogate/coefficients"].shape[1] == len(result["parameters/collocation"]) == 7
    dynsc_hpc.sample(shared_tmp / "out", shared_tmp / "again", quiet=True)
    path = "trajectories/dynamics_sc/state"
    assert gap(dynsc_hpc.Result(shared_tmp / "again")[path], result[path]) < 1e-14


@pytest.mark.mpi
@pytest.mark.slow
def test_the_bar_is_exact_at_level_one(team, shared_tmp):
    keys = {"learning": {}, "grid.level": 1, "time.steps": 500, "output.every": 100, "samples.count": 6}
    assert_exact(run("bar_impact", shared_tmp, {**keys, "samples.exact": "all"}, mesh_parts=team.size), 1e-11)


def test_a_limit_that_no_run_reaches_is_not_extrapolated_over(tmp_path):
    """The rates are a polynomial wherever the five runs go, and no longer in the box's corner."""
    code = "def rates(x, p):\n    return p['a'] * p['b'] - np.minimum(x, 6.0)\n"
    result = run(ode(tmp_path, code, {"a": [0.1, 3], "b": [0.1, 3]}, [0], 0.02, 300, samples=64), tmp_path / "out")
    passing = result["trajectories/exact/state"][-1, :, 0, 0] > 6
    assert passing.any() and result["solved_exactly"][()][passing].all() and result["solved_exactly"][()].sum() < 16
    assert error(result).max() < 1e-12


def test_terms_may_hold_parameters_and_time(tmp_path):
    code = "def f(t, y, k, K):\n    return [-k * y[0] / (K + y[0]) + 0.3 * np.cos(2 * t)]\n"
    learning = {"degree": 1, "terms": ["x0 / (K + x0)", "cos(2 * t)"]}
    study = ode(tmp_path, code, {"k": [0.2, 0.4], "K": [0.5, 1]}, [1], 0.02, 100, learning=learning)
    result = run(study, tmp_path / "out", {"model.rates": "model.py:f", "accuracy.max_exact": 3})
    assert kept_terms(result) == [set(learning["terms"])] and error(result).max() < 1e-12
    assert result.file.attrs["accuracy_met"] and not np.any(result["solved_exactly"])
