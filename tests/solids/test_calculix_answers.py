"""Whole problems against CalculiX's answers. benchmarks/solid_checks.py has the longer ones, and the speed."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from solid_cases import Run

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data" / "calculix"
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data/calculix is absent")]


@pytest.fixture
def checks(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return runpy.run_path(str(ROOT / "benchmarks" / "solid_checks.py"))


def difference(run, name, points):
    table = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)
    ours = run.u[:, [np.linalg.norm(run.points - point, axis=1).argmin() for point in points]].reshape(len(run.u), -1)
    theirs = np.transpose([np.interp(run.times, table[:, 0], column) for column in table[:, 1:].T])
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


@pytest.mark.parametrize("keys", [{}, {"time.scheme": "newmark", "time.steps": 300}], ids=["verlet", "newmark"])
def test_the_plate_under_a_pulse(tmp_path, checks, keys):
    run = Run(checks["plate_study"](DATA, tmp_path), keys)
    assert difference(run, "plate_pulse", checks["PLATE_POINTS"]) < 0.05
    assert run.imbalance() < 1e-5


def test_the_cantilever_yields_and_springs_back(checks):
    run = Run(DATA / "cantilever_j2.inp", {"model.formulation": "full", "time.step": 0.05, "output.count": 40})
    assert difference(run, "cantilever_j2", checks["CANTILEVER_POINTS"]) < 0.01


def test_the_taylor_bar_on_a_wall(tmp_path, checks):
    run = Run(checks["wall_study"](DATA, tmp_path))
    x, y, z = (run.points + run.u[-1]).T
    assert 21.0 < np.ptp(z) < 21.9
    assert 6.7 < np.hypot(x, y).max() < 7.3
    assert run.imbalance() < 0.01
