"""The accuracy contract: the tolerance, the budget of exact runs, and what the user is told."""

from pathlib import Path

import numpy as np
import pytest
from restarts import Case, run_in_hops
from studies import gap, ode, run

import dynsc_hpc
from dynsc_hpc import cli
from dynsc_hpc.analysis.summary import summary_rows
from dynsc_hpc.parallel.team import world
from dynsc_hpc.workflow import rounds

MODELS = Path(__file__).parents[2] / "benchmarks" / "models"
CLIPPED = "def rates(x, p):\n    return x[1], -np.clip(p['k'] * x[0] + p['c'] * x[1], -1, 1)\n"


def clipped(folder, samples=16, **tables):
    """Its kink lies across the states, so no library holds it. State SC is good to about 1e-2."""
    return ode(folder, CLIPPED, {"k": [1.5, 2.5], "c": [1, 2]}, [1, 0], 0.05, 60, samples=samples, **tables)


def true_errors(result):
    """Each state's average error, over its own largest size: (times, states)."""
    ours, exact = (result[f"trajectories/{name}/state"][:, :, 0] for name in ("dynamics_sc", "exact"))
    return np.abs(ours - exact).mean(axis=1) / np.abs(exact).max(axis=(0, 1))


@pytest.mark.slow
def test_the_samples_that_ignite_are_in_the_answer(tmp_path):
    heat = {"field": "state", "component": "T", "peak": True, "limit": 400}
    result = run(MODELS / "cstr_near" / "study.toml", tmp_path, {"quantities.heat": heat})
    ours, exact = (result[f"quantities/heat/{name}"][-1] for name in ("dynamics_sc", "exact"))
    assert not result.failed.any() and (exact > 400).any() and np.array_equal(ours > 400, exact > 400)
    assert result["statistics/dynamics_sc/state/max"][:, 0, 1].max() == pytest.approx(exact.max(), rel=1e-3)
    assert result["solved_exactly"][()].mean() <= 0.1 and result["quantities/heat/estimate"][()].max() < 1e-3


def test_a_small_state_is_judged_on_its_own_scale(tmp_path, caplog):
    code = "def rates(x, p):\n    return -1e-3 * x[0] * p['k'], -p['k'] * 1e-6 * x[1] / (1e-7 + x[1])\n"
    study = ode(tmp_path, code, {"k": [0.5, 1.5]}, [1e5, 1e-6], 0.01, 200, samples=32)
    poor = run(study, tmp_path / "poor", {"learning.degree": 3, "accuracy.max_exact": 3})
    assert 1 / 3 < poor["component_estimates/state"][:, 1].max() / true_errors(poor)[:, 1].max() < 10
    assert not poor.file.attrs["accuracy_met"] and "above 0.001" in caplog.text
    assert not run(study, tmp_path / "no", {"learning.degree": 3, "accuracy.max_exact": 0}).file.attrs["accuracy_met"]
    assert true_errors(run(study, tmp_path / "auto")).max() < 1e-3


@pytest.mark.mpi
def test_a_budget_is_spent_and_the_rest_is_priced(team, shared_tmp, caplog):
    result = run(clipped(shared_tmp, accuracy={"max_exact": 9}), shared_tmp / "out")
    solved, errors = result["solved_exactly"][()], true_errors(result)
    assert result.file.attrs["check_runs"] + solved.sum() == 9 and not result.file.attrs["accuracy_met"]
    ours, exact = (result[f"trajectories/{name}/state"][()] for name in ("dynamics_sc", "exact"))
    assert gap(ours[:, solved], exact[:, solved]) < 1e-14 and errors.max() > 1e-3
    assert 1 / 3 < result["component_estimates/state"][()].max() / errors.max() < 10
    assert ("--set accuracy.max_exact=" in caplog.text) == team.is_root


def test_the_advised_command_meets_the_tolerance(tmp_path, caplog):
    run(clipped(tmp_path, accuracy={"max_exact": 3}), tmp_path / "out")
    budget = caplog.text.partition("--set accuracy.max_exact=")[2].partition("`")[0]
    dynsc_hpc.sample(tmp_path / "out", tmp_path / "new", {"accuracy.max_exact": budget}, quiet=True)
    assert dynsc_hpc.Result(tmp_path / "new").file.attrs["accuracy_met"]


def test_where_no_surrogate_will_do_every_sample_is_solved_and_nothing_is_saved(tmp_path, caplog):
    result = run(clipped(tmp_path), tmp_path / "out")
    assert result["solved_exactly"][()].all() and result.file.attrs["accuracy_met"] and not caplog.messages
    assert true_errors(result).max() < 1e-14
    assert dict(summary_rows(result))["against Monte Carlo"].startswith("nothing was saved")


def test_samples_that_only_measure_change_nothing(tmp_path):
    study = clipped(tmp_path, accuracy={"max_exact": 6})
    measured, alone = run(study, tmp_path / "a"), run(study, tmp_path / "b", {"samples.exact": 0})
    for path in ("trajectories/dynamics_sc/state", "solved_exactly", "component_estimates/state"):
        assert np.array_equal(measured[path], alone[path])


def test_strictness_gives_exit_status_4(tmp_path):
    study = clipped(tmp_path, accuracy={"max_exact": 0, "strict": True})
    assert cli.main(["run", str(study), "-o", str(tmp_path / "out"), "-q"]) == 4
    with pytest.raises(dynsc_hpc.RunError, match=r"accuracy\.strict") as caught:
        dynsc_hpc.restart(tmp_path / "out", quiet=True)
    assert caught.value.status == 4 and dynsc_hpc.Result(tmp_path / "out").complete


def test_a_named_library_that_is_worse_than_state_sc_says_so(tmp_path, caplog):
    keys = {"learning.degree": 0, "learning.correction": False, "accuracy.max_exact": 3, "samples.exact": 0}
    assert run(clipped(tmp_path), tmp_path / "out", keys).file.attrs["library"] == "monomial"
    assert "State SC is more accurate" in caplog.text


@pytest.mark.mpi
def test_the_level_is_raised_unless_the_study_sets_it(shared_tmp):
    study = clipped(shared_tmp, samples=80, accuracy={"tolerance": 2e-3})
    raised, kept = run(study, shared_tmp / "raised"), run(study, shared_tmp / "kept", {"grid.level": 1})
    assert len(raised["parameters/collocation"]) > 5 and not raised["solved_exactly"][()].any()
    assert raised.file.attrs["library"] == "none" and true_errors(raised).max() < 4e-3
    assert len(kept["parameters/collocation"]) == 5 and kept["solved_exactly"][()].all()


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"accuracy.max_exact": 30, "grid.level": 1}, {"output.trajectories": False}])
def test_a_stop_in_each_phase_changes_nothing(tmp_path, keys):
    case = Case(clipped(tmp_path, samples=80, accuracy={"tolerance": 2e-3}), {**keys, "analysis.wasserstein": False})
    case.run(tmp_path / "whole")
    phases = run_in_hops(case, tmp_path / "hops", 7)
    assert {"check runs", "surrogate checks"} <= set(phases)
    whole, hops = (dynsc_hpc.Result(tmp_path / name) for name in ("whole", "hops"))
    for path in ("statistics/dynamics_sc/state/std", "solved_exactly", "estimates/state", "parameters/collocation"):
        assert np.array_equal(whole[path], hops[path])


def test_failed_samples_widen_a_probability(tmp_path):
    code = "def rates(x, p):\n    return p['k'] * x**2\n"
    study = ode(tmp_path, code, {"k": [0.1, 0.5]}, [1], 0.005, 200, quantities={"x": {"field": "state", "limit": 5}})
    (tmp_path / "k.csv").write_text("k\n" + "0.2\n" * 90 + "3\n" * 10)
    result = run(study, tmp_path / "out", {"samples": {"file": str(tmp_path / "k.csv")}})
    assert result["solved_exactly"][()].sum() == result.failed.sum() == 10
    assert result["quantities/x/exceedance"][-1, 2] > 0.1
    assert "from 0% to 10% with the 10 failed samples counted either way" in summary_rows(result)[0][1]


def test_with_no_perturbation_the_model_sees_only_states_of_its_runs(tmp_path):
    code = (
        "def rates(x, p):\n    assert np.allclose(x.sum(axis=0), 1)\n    r = p['a'] * p['b'] * x[0]\n    return -r, r\n"
    )
    study = ode(tmp_path, code, {"a": [1, 2], "b": [1, 2]}, [1, 0], 0.02, 50, output={"every": 50})
    result = run(study, tmp_path / "out", {"learning.perturb": 0, "accuracy.max_exact": 0})
    assert result.complete and not result.failed.any()


@pytest.mark.launches
def test_three_check_runs_give_an_outside_solver_an_estimate(tmp_path):
    keys = {"accuracy.max_exact": 3, "samples.exact": 4, "samples.count": 8, "learning.degree": 2}
    result = run("predator_prey_command", tmp_path, keys)
    assert len(list(tmp_path.glob("solver/check_*"))) == 3 and result.file.attrs["accuracy_met"]
    assert 0.1 < result["estimates/state"][()].max() / result["errors/dynamics_sc/state/average"][()].max() < 10


@pytest.mark.parametrize("library", ["auto", "none"])
def test_a_switch_in_a_corner_of_the_parameters_is_not_missed(tmp_path, library):
    code = "def rates(x, p):\n    return p['a'] - x + 5 * (p['a'] + p['b'] > 1.9)\n"
    study = ode(tmp_path, code, {"a": [0, 1], "b": [0, 1]}, [0], 0.1, 20, samples=1024, learning={"library": library})
    result = run(study, tmp_path / "out")
    switched = result["parameters/samples"][()].sum(axis=1) > 1.9
    expected = (result["parameters/samples"][:, 0] + 5 * switched) * (1 - np.exp(-2))
    assert switched.any() and result["trajectories/dynamics_sc/state"][-1, :, 0, 0] == pytest.approx(expected, rel=1e-5)
    assert not run(study, tmp_path / "few", {"accuracy.max_exact": 130}).file.attrs["accuracy_met"]


@pytest.mark.mpi
def test_samples_in_rounds_are_solved_exactly_as_those_that_are_kept(shared_tmp, monkeypatch):
    monkeypatch.setattr(rounds, "round_length", lambda *arguments: 16)
    study = clipped(shared_tmp, accuracy={"max_exact": 30}, grid={"level": 1})
    table = shared_tmp / "samples.csv"
    rows = [f"{4 if row == 40 else 1.5 + row / 80},{1 + (7 * row % 80) / 80}\n" for row in range(80)]
    world().on_root(lambda: table.write_text("k,c\n" + "".join(rows)))
    keys = {"samples": {"file": str(table)}}
    kept = run(study, shared_tmp / "kept", keys)
    dropped = run(study, shared_tmp / "dropped", {**keys, "output.trajectories": False})
    solved = dropped["solved_exactly"][()]
    assert solved[40] and solved.sum() + dropped.file.attrs["check_runs"] == 30
    assert np.array_equal(solved, kept["solved_exactly"])
