"""Dynamics SC on models that users write."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from studies import SINDY_ALONE, error, gap, kept_terms, ode, run

VAN_DER_POL = "def rates(x, p):\n    return x[1], p['mu'] * (1 - x[0]**2) * x[1] - x[0]\n"
SWITCHED = "def rates(x, p):\n    return -p['k'] * x[0] + 0.5 * x[1] * x[0], -x[1]\n"


@pytest.mark.mpi
def test_the_epidemic_is_learned_despite_its_conserved_total(shared_tmp):
    result = run("epidemic", shared_tmp, {"samples.count": 16})
    assert kept_terms(result) == [{"S I"}, {"S I", "I"}, {"I"}]
    assert error(result).max() < 1e-12
    contact, recovery, cases = result["parameters/samples"][3]
    truth = solve_ivp(
        lambda t, x: [-contact * x[0] * x[1], contact * x[0] * x[1] - recovery * x[1], recovery * x[1]],
        (0, 160), [1 - cases, cases, 0], t_eval=result.times, rtol=1e-12, atol=1e-14,
    )  # fmt: skip
    assert gap(result["trajectories/dynamics_sc/state"][:, 3, 0], truth.y.T) < 1e-8


def test_a_conserved_total_is_also_resolved_from_the_trajectory_alone(tmp_path):
    result = run("epidemic", tmp_path, {"samples.count": 8, "learning.perturb": 0})
    assert error(result).max() < 1e-8


def test_van_der_pol(tmp_path):
    result = run(ode(tmp_path, VAN_DER_POL, {"mu": [0.5, 2.0]}, [2, 0], 0.01, 2000), tmp_path / "out")
    assert kept_terms(result) == [{"x1"}, {"x0", "x1", "x0^2 x1"}]
    assert error(result).max() < 1e-11


@pytest.mark.parametrize("perturb", [0, 0.1])
def test_a_cubic_library_on_an_undamped_oscillator_keeps_the_lowest_degree(tmp_path, perturb):
    code = "def rates(x, p):\n    return x[1], -p['k'] * x[0]\n"
    study = ode(tmp_path, code, {"k": [1, 4]}, [1, 0], 0.005, 4000, learning={"degree": 3, "perturb": perturb})
    result = run(study, tmp_path / "out")
    assert kept_terms(result) == [{"x1"}, {"x0"}]
    exact = np.cos(np.outer(result.times, np.sqrt(result["parameters/samples"][:, 0])))
    assert gap(result["trajectories/dynamics_sc/state"][:, :, 0, 0], exact) < 1e-8


def test_a_product_of_parameters_needs_level_two(tmp_path):
    code = "def rates(x, p):\n    return -p['k'] * x * (1 + p['c'] * x**2)\n"
    study = ode(tmp_path, code, {"k": [1, 2], "c": [0, 1]}, [1], 0.01, 1000, model={"initial_velocity": [0]})
    assert error(run(study, tmp_path / "one", SINDY_ALONE)).max() > 1e-3
    assert error(run(study, tmp_path / "two", {**SINDY_ALONE, "grid.level": 2})).max() < 1e-11


@pytest.mark.mpi
def test_forcing_and_a_term_of_the_users_own(shared_tmp):
    result = run("oscillator", shared_tmp, {"samples.count": 5, "time.steps": 1000})
    assert kept_terms(result) == [{"speed"}, {"speed", "sin(angle)"}]
    gravity, friction, torque, frequency = result["parameters/samples"][4]
    truth = solve_ivp(
        lambda t, x: [x[1], -gravity * np.sin(x[0]) - friction * x[1] + torque * np.cos(frequency * t)],
        (0, 10), [1.5, 0], t_eval=result.times, rtol=1e-12, atol=1e-14,
    )  # fmt: skip
    assert gap(result["trajectories/dynamics_sc/state"][:, 4, 0], truth.y.T) < 1e-8


def test_a_users_function_sees_the_whole_batch_at_once(tmp_path):
    code = (
        "def rates(x, p):\n    return -p['k'] * x\n"
        "def forcing(t, x, p):\n    open(__file__ + '.calls', 'a').write(f'{x.shape[1]} ')\n    return [np.sin(t)]\n"
    )
    study = ode(tmp_path, code, {"k": [1, 2]}, [1], 0.1, 20, samples=96, time={"scheme": "euler"})
    run(study, tmp_path / "out", {"samples.exact": 0})
    assert (tmp_path / "model.py.calls").read_text().split().count("96") in range(20, 23)  # two time its cost


@pytest.mark.parametrize("perturb", [0, 0.1])
@pytest.mark.parametrize("rate", ["x0 * (1 - y)", "x0 * (1 - y**2 / (1 + 0.3 * y))"])
def test_units_change_neither_the_terms_nor_the_error(tmp_path, perturb, rate):
    found = []
    for unit in (1.0, 1e9):
        (folder := tmp_path / str(unit)).mkdir()
        code = f"def rates(x, p):\n    x0, y = x[0], x[1] / {unit}\n    return p['a'] * {rate}, x[1] * (x0 - 1)\n"
        study = ode(folder, code, {"a": [0.9, 1.1]}, [1.5, unit], 0.01, 1500, learning={"perturb": perturb})
        result = run(study, folder / "out", {**SINDY_ALONE, "learning.correction": False})
        learned, exact = (result[f"trajectories/{m}/state"][()] / [1, unit] for m in ("dynamics_sc", "exact"))
        found.append((kept_terms(result), max(gap(learned, exact), 1e-12)))
    assert found[0][0] == found[1][0]
    assert 0.1 < found[0][1] / found[1][1] < 10
    assert found[0][1] < (1e-11 if "**" not in rate else 0.05)


@pytest.mark.mpi
def test_a_state_that_stays_zero_in_some_runs_is_learned_from_perturbed_states(shared_tmp):
    study = ode(shared_tmp, SWITCHED, {"k": [1, 2], "seed": [-1, 1]}, [1, "seed"], 0.01, 400)
    result = run(study, shared_tmp / "out", SINDY_ALONE)
    assert error(result).max() < 1e-12


@pytest.mark.parametrize("second", ["-x[1]", "0 * x[1]"])
def test_without_them_the_runs_that_could_not_show_a_term_are_named(tmp_path, caplog, second):
    study = ode(tmp_path, SWITCHED.replace("-x[1]", second), {"k": [1, 2], "seed": [-1, 1]}, [1, "seed"], 0.01, 400)
    result = run(study, tmp_path / "out", {**SINDY_ALONE, "learning.perturb": 0})
    assert np.isfinite(result["trajectories/dynamics_sc/state"][()]).all()
    assert error(result).max() < 1e-10 or "could not show" in caplog.text
    assert ("could not show" in caplog.text) == (second == "-x[1]")


def test_a_model_at_rest_in_every_run(tmp_path):
    result = run(ode(tmp_path, SWITCHED, {"k": [1, 2]}, [0, 0], 0.01, 100), tmp_path / "out")
    assert not result["trajectories/dynamics_sc/state"][()].any()
    assert not error(result).any()


def test_reaction_diffusion_beats_state_sc_a_thousandfold(tmp_path):
    result = run("reaction_diffusion", tmp_path, {"samples.count": 4})
    assert result["mesh/coordinates"].shape == (100 * 100, 2)
    assert 1000 * error(result)[-1] < error(result, "state_sc")[-1]
    assert error(result).max() < 1e-10


CHAIN = """
def graph():
    nodes = np.arange(24)
    neighbours = np.stack([nodes - 1, np.where(nodes < 23, nodes + 1, -1)], axis=1)
    return nodes / 23, neighbours, {"conductance": np.where(neighbours + nodes[:, None] < 24, 1.0, 3.0)}

def rates(x, around, p):
    return (p["conductance"] * (around - x[:, None])).sum(axis=1) * p["d"] - p["x"] * x**2
"""


@pytest.mark.mpi
def test_nodes_that_are_not_alike_get_their_own_fits(shared_tmp, team):
    model = {"type": "stencil", "graph": "model.py:graph"}
    study = ode(shared_tmp, CHAIN, {"d": [1, 2]}, ["1 + sin(9 * x)"], 0.02, 300, model=model)
    result = run(study, shared_tmp / "out", {"learning.degree": 2}, mesh_parts=team.size)
    squares = result["surrogate/coefficients"][-1, 0, :, 0, result.lines("surrogate/terms").index("x0^2")]
    np.testing.assert_allclose(squares, -np.arange(24) / 23, atol=1e-10)
    assert error(result).max() < 1e-11
