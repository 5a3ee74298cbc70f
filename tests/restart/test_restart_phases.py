"""A job that is stopped in every phase ends with the result of an unbroken one."""

import json
import sys
from functools import partial

import launch
import pytest
import restarts
from restarts import BAR, LORENZ, NOTCH, SHORT_BAR, assert_same, run_in_hops

RUNS = {"exact runs, half a segment", "correction", "samples"}
BESIDE = {"exact runs, half a segment, after a fit", "correction, beside the runs", "samples, beside the runs"}
REFERENCE = {"exact samples"} | {
    f"analysis ({name})" for name in ("statistics", "statistics of the exact samples", "errors", "pointwise errors")
}
ALL = RUNS | REFERENCE | {"samples, later wave", "analysis (Wasserstein distances)"}
LATER_ROUNDS = {"samples, later round", "analysis (statistics), later round"}
SOBOL = {"Sobol samples", "Sobol samples, later round", "analysis (Sobol indices), later round"}
OFFLINE = {"learning.algorithm": "offline"}

CASES = {
    "bar": (BAR, ALL | BESIDE | {"error estimate"}),
    "bar, offline": (BAR.but(OFFLINE | {"samples.exact": 0}), RUNS | {"samples, later wave", "error estimate"}),
    "rounds and Sobol": (
        LORENZ.but(
            {"samples.count": 150, "output.trajectories": False, "analysis.sobol": True, "analysis.sobol_samples": 32}
        ),
        LATER_ROUNDS | SOBOL | REFERENCE,
    ),
    "adaptive grid": (
        SHORT_BAR.but({"grid.tolerance": 1e-8, "samples.exact": 0}),
        {"exact runs from 0, half a segment", "exact runs from 5, half a segment", "output of the exact runs"},
    ),
    "published rule": (LORENZ.but({"learning.tol_abs": 1e-9, "samples.exact": 0}), BESIDE),
    "poor library": (
        LORENZ.but({"learning.degree": 1, "time.steps": 500, "learning.segment": 20, "samples.exact": 0}),
        RUNS,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_stop_in_each_phase_changes_nothing(name, tmp_path, monkeypatch):
    case, phases = CASES[name]
    unbroken = case.run(tmp_path / "unbroken")
    restarts.shrink(monkeypatch)
    assert set(run_in_hops(case, tmp_path / "broken", 170)) >= phases
    assert_same(tmp_path / "broken", unbroken, tolerance=1e-13)


@pytest.mark.mpi
def test_other_ranks_and_mesh_parts_take_over(team, shared_tmp):
    case = SHORT_BAR.but({"samples.exact": 0})
    team.on_root(lambda: case.run(shared_tmp / "unbroken", comm=team.alone().comm))
    stops = run_in_hops(case, shared_tmp / "broken", 430, restarts.every_layout(team.size), visits=(1,))
    assert set(stops) >= BESIDE
    case.run(shared_tmp / "cut", mesh_parts=team.size)
    for name in ("broken", "cut"):  # the bar would grow a fit's round-off far beyond this
        team.on_root(partial(assert_same, shared_tmp / name, shared_tmp / "unbroken", tolerance=1e-14))


@pytest.mark.launches
@pytest.mark.parametrize(
    ("case", "stride", "phases"),
    [
        (NOTCH, 70, RUNS | {"exact samples"}),
        (NOTCH.but(OFFLINE | {"samples.exact": 0}), 70, RUNS),
        (BAR.but(OFFLINE | {"analysis.wasserstein": False}), 430, RUNS | {"exact samples", "error estimate"}),
    ],
    ids=["notch", "notch, offline", "bar, offline"],
)
def test_each_restart_may_have_another_layout(case, stride, phases, tmp_path):
    done = launch.mpiexec(
        2, sys.executable, restarts.__file__, case.study, json.dumps(case.keys), tmp_path / "broken", stride
    )
    assert done.returncode == 0, done.stderr
    assert set(json.loads(done.stdout)) >= phases
    assert_same(tmp_path / "broken", case.run(tmp_path / "unbroken"))
