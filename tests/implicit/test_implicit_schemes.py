"""The exact model under implicit schemes: right values, orders, convergence and failures. By PETSc, or else SciPy."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from implicit_cases import CLAMP, beam, built, ode, pull
from studies import gap, run

import dynsc_hpc
from dynsc_hpc.mesh.formats.exodus import ExodusResult
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.stepping.implicit_solver import petsc
from dynsc_hpc.stepping.implicit_solver.petsc_newton import PetscNewton
from dynsc_hpc.stepping.implicit_solver.scipy_newton import ScipyNewton

pytestmark = pytest.mark.both_stacks
ROOT = Path(__file__).resolve().parents[2]
SQUARE = "def rates(x, p): return p['a'] * x * x"


def final(study, keys, runs=1):
    """The fields of the first runs at the end."""
    with built(study, keys) as setup:
        ensemble = Ensemble(setup.model, setup.model, setup.everything[:runs])
        ensemble.advance_to(setup.study.time.steps)
        return ensemble.fields()


def orders(study, scheme, span, counts, truth):
    ends = (final(study, {"time.scheme": scheme, "time.step": span / n, "time.steps": n})[0] for n in counts)
    return -np.diff(np.log2([gap(end, truth) for end in ends]))


def test_the_tension_deck_equals_its_gold_file(nimblesm_data, tmp_path):
    stem = nimblesm_data / "quasistatic_tension" / "quasistatic_tension"
    with run(stem.with_suffix(".in"), tmp_path / "out") as result, ExodusResult(f"{stem}.gold.e") as gold:
        found = gap(result["trajectories/exact/displacement"][:, 0], gold.read("displacement"))
    print(found)
    assert found < 1e-8


def test_backward_euler_is_of_first_order(tmp_path):
    code = "def rates(x, p): return -x * x\ndef forcing(t, x, p): return np.cos(t) + np.sin(t) * x"  # x = sin t
    study = ode(tmp_path, code, {}, {"initial": [0], "forcing": "model.py:forcing"}, {"step": 1, "steps": 1})
    found = orders(study, "backward-euler", 1, (20, 40, 80), np.sin(1))
    print(found)
    assert found == pytest.approx(1, abs=0.03)


def test_newmark_is_of_second_order(tmp_path):
    study = beam(tmp_path, [CLAMP, pull("0.02 * t^3")])
    truth = final(study, {"time.scheme": "verlet", "time.step": 5e-4, "time.steps": 4000})[0]
    found = orders(study, "newmark", 2, (20, 40, 80), truth)
    print(found)
    assert found == pytest.approx(2, abs=0.05)


@pytest.mark.petsc
def test_newton_converges_quadratically(tmp_path):
    with built(beam(tmp_path, [CLAMP, pull(1.5)]), {"time.tolerance": 1e-14}) as setup:
        Ensemble(setup.model, setup.model, setup.everything[:1]).advance_to(1)
        norms = np.ravel(PetscNewton.of(setup.model, 1).history)
    norms = (norms / norms[0])[norms > 1e-14 * norms[0]]
    print(norms)
    assert np.log(norms[-1] / norms[-2]) / np.log(norms[-2] / norms[-3]) > 1.8


def test_one_factorisation_serves_many_steps_and_runs(tmp_path):
    with built(beam(tmp_path)) as setup:
        for row, steps in enumerate([8, 1, 1, 1, 1]):
            Ensemble(setup.model, setup.model, setup.everything[row : row + 1]).advance_to(steps)
        solver = PetscNewton.of(setup.model, 1).linear if petsc.is_present() else ScipyNewton.of(setup.model, 1)
        assert solver.builds <= (1 if petsc.is_present() else 5)


def test_a_stiff_reaction_keeps_its_small_species(tmp_path):
    """Robertson's problem, whose values at t = 40 are well known."""
    code = """
def rates(x, p):
    slow, fast = 0.04 * x[0] - 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return [-slow, slow - fast, fast]"""
    study = ode(tmp_path, code, {}, {"initial": [1, 0, 0]}, {"scheme": "backward-euler", "step": 0.1, "steps": 400})
    assert final(study, {}).ravel() == pytest.approx([0.715827, 9.18553e-6, 0.284164], rel=3e-3)


def test_a_step_with_no_solution_is_cut_in_its_own_lane(tmp_path):
    """x = 1 + h·a·x² has a root only while h·a ≤ 1/4."""
    time = {"scheme": "backward-euler", "step": 1, "steps": 1}

    def step(x, ha):
        return (1 - np.sqrt(1 - 4 * ha * x)) / (2 * ha)

    found = final(ode(tmp_path, SQUARE, {"a": [0.1, 0.3]}, {"initial": [1]}, time), {}, runs=3).ravel()
    assert sorted(found) == pytest.approx(sorted([step(1, 0.1), step(1, 0.2), step(step(1, 0.15), 0.15)]), rel=1e-9)


def test_a_singular_lane_does_not_spoil_the_others(tmp_path):
    """At a = 1 the matrix 1/h − a is zero."""
    time = {"scheme": "backward-euler", "step": 1, "steps": 1}
    study = ode(tmp_path, "def rates(x, p): return p['a'] * x", {"a": [0, 1]}, {"initial": [1]}, time)
    assert sorted(final(study, {}, runs=3).ravel()) == pytest.approx([1, 2, 4])


def test_a_failed_sample_is_named_with_its_time_and_reason(tmp_path, caplog):
    (tmp_path / "samples.csv").write_text("a\n0.1\n3\n0.2\n")  # x = 1/(1 − a·t)
    time = {"scheme": "backward-euler", "step": 0.05, "steps": 20, "max_iterations": 10}
    study = ode(tmp_path, SQUARE, {"a": [0.1, 0.2]}, {"initial": [1]}, time, samples={"file": "samples.csv"})
    with run(study, tmp_path / "out", {"parameters.a": {"uniform": [0, 3], "box": [0.1, 0.2]}}) as result:
        assert result.failed.tolist() == [False, True, False]
        assert result["trajectories/dynamics_sc/state"][-1, ::2].ravel() == pytest.approx([1 / 0.9, 1 / 0.8], 0.01)
    assert "sample 1 with a = 3 failed at t = 0.25 (step 5)" in caplog.text
    assert ("PETSc: DIVERGED_MAX_IT" if petsc.is_present() else "SciPy: 10 iterations were not enough") in caplog.text


def test_a_sample_that_turns_nan_fails_alone(tmp_path):
    """x = (1 − a·t/2)² reaches zero, where the square root ends."""
    time = {"scheme": "backward-euler", "step": 0.05, "steps": 20}
    study = ode(tmp_path, "def rates(x, p): return -p['a'] * np.sqrt(x)", {"a": [0.2, 3]}, {"initial": [1]}, time)
    found = np.sort(final(study, {}, runs=3).ravel())
    assert found[:2] == pytest.approx([0.2**2, 0.9**2], abs=0.03)
    assert np.isnan(found[2])


def test_a_failed_collocation_run_ends_the_study(tmp_path):
    study = beam(tmp_path, [CLAMP, pull("t < 0.3 ? 0 : -200")])
    with pytest.raises(dynsc_hpc.RunError, match=r"bulk = .*t = 0.375 \(step 3\).*(FNORM_NAN|not finite).*inside out"):
        run(study, tmp_path / "out")


def test_a_body_that_is_free_to_move_is_named(tmp_path):
    with pytest.raises(dynsc_hpc.InputError, match=r"free to move rigidly: it can slide along z\."):
        dynsc_hpc.check(beam(tmp_path, [CLAMP | {"components": "xy"}, pull(0.1)]))


@pytest.mark.petsc
def test_options_reach_petsc(tmp_path):
    study = beam(tmp_path)
    with pytest.raises(dynsc_hpc.InputError, match=r"time.petsc_options.*nonsense"):
        dynsc_hpc.check(study, {"time.petsc_options": "-pc_type nonsense"})
    with pytest.raises(dynsc_hpc.RunError, match=r"DIVERGED_LINEAR_SOLVE \(DIVERGED_(MAX_)?ITS?\)"):
        run(study, tmp_path / "out", {"time.petsc_options": "-pc_type none -ksp_max_it 1", "time.steps": 1})


@pytest.mark.petsc
def test_a_misspelt_option_is_refused_and_an_idle_one_is_named(tmp_path, caplog):
    study = beam(tmp_path)
    with pytest.raises(dynsc_hpc.InputError, match=r"no option -pc_typ\. Did you mean -pc_type"):
        dynsc_hpc.check(study, {"time.petsc_options": "-pc_typ gamg"})
    final(study, {"time.petsc_options": "-ksp_rtol 1e-12 -mg_levels_ksp_max_it 3", "time.steps": 1})
    assert "did not use -mg_levels_ksp_max_it. Check" in caplog.text


@pytest.mark.petsc
def test_multigrid_scales():
    iterations = runpy.run_path(str(ROOT / "benchmarks" / "multigrid.py"))["iterations"]
    coarse, fine = iterations(1)[1], iterations(2)[1]
    print(coarse, fine)
    assert fine < 2 * coarse
