"""Distributions and grids, through whole runs."""

import numpy as np
import pytest
import questions
import studies


@pytest.mark.parametrize("k", [{"normal": [1, 0.3]}, {"lognormal": [0, 0.4]}, {"scipy": "gamma", "args": [3]}])
def test_a_linear_parameter_is_exact_from_three_runs(tmp_path, k):
    with studies.run(
        questions.decay(tmp_path, k), tmp_path / "out", {"samples": {"count": 1000, "exact": "all"}}
    ) as result:
        assert len(result["parameters/collocation"]) == 3
        learned, exact = (result[f"trajectories/{method}/state"][:, :, 0, 0] for method in ("dynamics_sc", "exact"))
        assert np.abs(learned - exact).max() < 1e-9
        assert np.abs(learned - np.exp(-np.outer(result.times, result["parameters/samples"]))).max() < 1e-8


def test_twenty_linear_parameters_take_41_runs(tmp_path):
    code = """
def rates(x, p):
    rate = [sum((1 + k % 3) * p[f'p{k}'] for k in range(part, 20, 4)) / 10 for part in range(4)]
    return [-rate[0] * x[0] + 3 * rate[1] * x[1], -3 * rate[2] * x[0] - rate[3] * x[1] ** 3]
"""
    study = studies.ode(tmp_path, code, {f"p{k}": [0.5, 1.5] for k in range(20)}, [1.0, 0.5], 0.01, 400, samples=32)
    with studies.run(study, tmp_path / "out") as result:
        assert len(result["parameters/collocation"]) == 41
        assert studies.error(result).max() < 1e-12 < 1e-3 < studies.error(result, "state_sc").max()


@pytest.mark.mpi
def test_the_adaptive_grid_finds_the_bar_s_product(shared_tmp):
    keys = {"grid.tolerance": 1e-8, "time.steps": 4000, "model.elements": 20, "samples.count": 16, "output.every": 1000}
    with studies.run("bar_impact", shared_tmp, keys) as result:
        nodes = result["parameters/collocation"][()]
        assert len(np.unique(nodes, axis=0)) == len(nodes) <= 13
        assert [1, 1] in result["surrogate/levels"][()].tolist()
        assert studies.error(result).max() < 1e-10


def test_each_parameter_has_its_own_level(tmp_path):
    code = "def rates(x, p):\n    return -(p['a'] ** 4 + p['b'] + p['c']) * x\n"
    study = studies.ode(tmp_path, code, {"a": [0.5, 1.5], "b": [0, 1], "c": [2, 2]}, [1.0], 0.005, 200)
    with (
        studies.run(study, tmp_path / "one", studies.SINDY_ALONE) as one,
        studies.run(study, tmp_path / "two", {**studies.SINDY_ALONE, "grid.level": {"a": 2}}) as two,
    ):
        assert [len(each["parameters/collocation"]) for each in (one, two)] == [5, 7]  # none for the constant
        assert (two["parameters/samples"][:, 2] == 2).all()
        assert studies.error(two).max() < 1e-12 < 1e-3 < studies.error(one).max()


def test_constants_alone_take_one_run(tmp_path):
    study = questions.decay(tmp_path, {"uniform": [2, 2]}, quantities={"x": {"field": "state"}})
    with studies.run(study, tmp_path / "out", {"analysis.sobol": True}) as result:
        assert len(result["parameters/collocation"]) == 1
        assert result["quantities/x/quantiles"][-1] == pytest.approx(np.exp(-2))
        assert not result["statistics/dynamics_sc/state/std"][()].any() and not result["sobol/state/total"][()].any()
