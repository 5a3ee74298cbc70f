"""Function trains: against the functions that they are learned from, and in whole studies against SciPy."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from studies import gap, ode, run, write

import dynsc_hpc
from dynsc_hpc.analysis.summary import summary_rows
from dynsc_hpc.surrogates.function_train.cross import cross
from dynsc_hpc.surrogates.libraries import function_train

MONOD = """
def rates(x, p):
    growth = p["mu"] * x[0] / (p["K"] + x[0]) * x[1]
    return 0.25 * (2.5 - x[0]) - 2 * growth, growth - 0.25 * x[1]
"""


def monod(folder, **tables):
    return ode(folder, MONOD, {"mu": [0.7, 1.0], "K": [0.1, 0.2]}, [2.5, 0.05], 0.025, 400, samples=12, **tables)


def monod_by_scipy(result):
    def solve(mu, K):
        def rates(t, x):
            growth = mu * x[0] / (K + x[0]) * x[1]
            return 0.25 * (2.5 - x[0]) - 2 * growth, growth - 0.25 * x[1]

        return solve_ivp(rates, (0, result.times[-1]), [2.5, 0.05], "DOP853", result.times, rtol=1e-11, atol=1e-13).y.T

    return np.stack([solve(*point) for point in result["parameters/samples"]], axis=1)


def answer(result):
    return result["trajectories/dynamics_sc/state"][:, :, 0]


def assert_learned(result, tolerance):
    assert result.file.attrs["library"] == "function-train" and result.file.attrs["accuracy_met"]
    assert not result["solved_exactly"][()].any()
    assert gap(result["trajectories/dynamics_sc/state"], result["trajectories/exact/state"]) < tolerance


def test_cross_finds_the_ranks_of_a_sine_of_a_sum_from_few_entries():
    points, seen = np.linspace(0, 1, 20), []
    cores = cross(lambda rows: seen.append(len(rows)) or np.sin(points[rows].sum(axis=1)), [20] * 6, 1e-12)
    assert [core.shape[2] for core in cores] == [2, 2, 2, 2, 2, 1] and sum(seen) < 20**6 / 1000
    product = np.linalg.multi_dot([core[:, k] for core, k in zip(cores, (3, 19, 0, 7, 7, 12), strict=True)])
    assert product[0, 0] == pytest.approx(np.sin(48 / 19), abs=1e-11)


@pytest.mark.mpi
def test_saturating_kinetics_agree_with_scipy(shared_tmp):
    result = run(monod(shared_tmp), shared_tmp / "out", {"accuracy.tolerance": 1e-5, "accuracy.max_exact": 8})
    assert_learned(result, 1e-6)
    assert gap(answer(result), monod_by_scipy(result)) < 1e-5


@pytest.mark.slow
def test_a_stored_train_needs_no_model_and_flags_what_leaves_its_region(tmp_path, caplog):
    first = run(monod(tmp_path), tmp_path / "out", {"samples.exact": 0})
    (tmp_path / "model.py").unlink()
    dynsc_hpc.sample(tmp_path / "out", tmp_path / "same", quiet=True)
    assert gap(answer(dynsc_hpc.Result(tmp_path / "same")), answer(first)) < 1e-13
    dynsc_hpc.sample(tmp_path / "out", tmp_path / "wide", {"parameters.mu": {"uniform": [0.7, 1.6]}}, quiet=True)
    wide = dynsc_hpc.Result(tmp_path / "wide")
    beyond = wide["parameters/samples"][:, 0] > 1
    assert beyond.any() and np.array_equal(wide["extrapolated"], beyond) and not wide.file.attrs["accuracy_met"]
    assert "left the region" in caplog.text

    system = dynsc_hpc.load_surrogate(tmp_path / "out").fix(mu=0.8, K=0.15)
    growth = 0.8 * 1.0 / 1.15 * 0.5
    assert system(0.0, np.array([1.0, 0.5])) == pytest.approx([0.375 - 2 * growth, growth - 0.125], abs=1e-5)
    system(0.0, np.array([10.0, 0.5]))
    assert "x0 = 10 is outside" in caplog.text


@pytest.mark.slow
def test_a_restart_repeats_the_answer_and_a_longer_run_learns_again(tmp_path):
    whole = run(monod(tmp_path), tmp_path / "whole")
    with pytest.raises(dynsc_hpc.Stopped):
        run(tmp_path / "study.toml", tmp_path / "out", until=150)
    dynsc_hpc.restart(tmp_path / "out", quiet=True)
    with dynsc_hpc.Result(tmp_path / "out") as result:
        assert gap(answer(result), answer(whole)) < 1e-13
    dynsc_hpc.restart(tmp_path / "out", {"time.steps": 600}, quiet=True)
    with dynsc_hpc.Result(tmp_path / "out") as result:
        assert result.times[-1] == 15 and gap(answer(result), monod_by_scipy(result)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "rate",
    [
        "-a * y[0] + (1.0 if 1.0 <= t < 1.5 else 0.0)",
        "-a * y[0] + 20 * np.exp(-(((t - 2.2) / 0.03) ** 2))",
        "-a * np.tanh(y[0]) + np.sin(40 * t)",
        "-a * min(y[0], 0.6) * abs(y[0] - 0.3) - 0.1",
    ],
    ids=["switch", "short pulse", "many periods", "kinks"],
)
def test_inputs_and_kinks_get_pieces(tmp_path, rate):
    study = ode(tmp_path, f"def f(t, y, a):\n    return [{rate}]\n", {"a": [0.5, 1.5]}, [1], 0.0125, 320)
    keys = {"model.rates": "model.py:f", "accuracy.tolerance": 1e-5, "accuracy.max_exact": 4}
    assert_learned(run(study, tmp_path / "out", keys), 1e-5)


def test_a_function_that_refuses_negative_states_is_never_shown_one(tmp_path):
    code = "def rates(x, p):\n    assert (x >= 0).all()\n    return -p['k'] * x / (0.5 + x)\n"
    assert_learned(run(ode(tmp_path, code, {"k": [1, 2]}, [1], 0.02, 150), tmp_path / "out"), 1e-4)


def test_a_named_train_that_cannot_be_fitted_says_why(tmp_path):
    code = "def rates(x, p):\n    return -np.clip(p['k'] * x[0] + x[1], -0.5, 0.5), x[0] - x[1]\n"
    study = ode(tmp_path, code, {"k": [1, 2]}, [1, 0], 0.05, 100, learning={"library": "function-train"})
    with pytest.raises(dynsc_hpc.InputError, match=r"learning\.library.*kink.*auto"):
        run(study, tmp_path / "out")


@pytest.mark.slow
def test_rates_that_span_too_many_decades_are_refused_before_any_sample_runs(tmp_path):
    code = "def f(t, y, a):\n    return [a * 1e-2 * np.expm1((2 * np.sin(6 * t) - y[0]) / 0.05) - y[0]]\n"
    study = ode(tmp_path, code, {"a": [0.5, 1.5]}, [0], 1, 1, learning={"library": "function-train"})
    with pytest.raises(dynsc_hpc.InputError, match=r"span so many decades|no train follows"):
        run(study, tmp_path / "out", {"model.rates": "model.py:f", "time": {"end": 1}})


@pytest.mark.slow
def test_a_sample_that_takes_far_more_steps_than_the_runs_is_solved_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr(function_train, "_MORE_STEPS", 0)
    monkeypatch.setattr(function_train, "_SPARE_STEPS", 20)
    result = run(monod(tmp_path, learning={"library": "function-train"}), tmp_path / "out", {"time": {"end": 10}})
    assert result["solved_exactly"][()].all() and gap(answer(result), monod_by_scipy(result)) < 1e-6
    assert "12 of these 12 samples were solved exactly" in dict(summary_rows(result))["state: measured errors"]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "seed"), [("cstr", 3), ("cstr_near", 2)])
def test_the_estimate_sees_the_one_sample_that_ignites(tmp_path, model, seed):
    """In `cstr`, that sample's Runge-Kutta stages also lie far from its trajectory."""
    study = Path(__file__).parents[2] / "benchmarks" / "models" / model / "study.toml"
    result = run(study, tmp_path / "out", {"accuracy.tolerance": 1e-5, "samples.seed": seed, "time.steps": 1200})
    exact = result["trajectories/exact/state"][:, :, 0]
    error = (np.abs(answer(result) - exact).mean(axis=1) / np.abs(exact).max(axis=(0, 1))).max()
    assert error < 1e-6 and error / 2 < result.file.attrs["estimated_error"] < 3 * error


STENCIL = """
def graph():
    i = np.arange(24)
    return (i / 23)[:, None], np.stack([i - 1, np.where(i == 23, -1, i + 1)], axis=1), {"held": 1.0 * (i == 0)}

def rates(x, around, p):
    change = 40 * p["D"] * (around[0].sum(axis=0) - 2 * x[0]) - (1 + p["x"]) * x[0] / (p["K"] + x[0])
    return [np.where(p["held"] == 1, 0.0, change)]
"""


@pytest.mark.mpi
def test_a_stencil_with_values_at_its_nodes(team, shared_tmp):
    keys = {
        "parameters": {"D": {"uniform": [0.5, 1.5]}, "K": {"uniform": [0.3, 0.6]}},
        "model": {"type": "stencil", "rates": "model.py:rates", "graph": "model.py:graph", "initial": ["1 - 0.5 * x"]},
        "time": {"step": 0.005, "steps": 100},
        "samples": {"count": 6, "exact": "all"},
        "accuracy": {"tolerance": 1e-5, "max_exact": 3},
    }
    assert_learned(run(write(shared_tmp, keys, STENCIL), shared_tmp / "out", mesh_parts=team.size), 1e-6)
