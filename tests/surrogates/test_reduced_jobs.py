"""The reduced surrogate in whole jobs: its choice, ranks, restarts, new samples and outside runs."""

import numpy as np
import pytest
from reduced_cases import ALONE, CLAMP, J2, PULSE, cantilever, worst_error
from restarts import Case, assert_same, every_layout, read, run_in_hops
from scipy.integrate import solve_ivp
from studies import QUICK, gap, run

import dynsc_hpc
from dynsc_hpc.analysis import statistics
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.formats.exodus import read_mesh
from dynsc_hpc.propagation.coordinate_store import CoordinateWriter
from dynsc_hpc.solids import element_fields
from dynsc_hpc.solids.materials.linear import Linear
from dynsc_hpc.surrogates.libraries.reduced import ReducedSolid
from dynsc_hpc.workflow import rounds

pytestmark = pytest.mark.slow

_SHORT = {"step": 0.2, "steps": 200}
_SHAKEN = {"kind": "prescribed_velocity", "sideset": "xmin", "components": "y", "value": f"0.01 * {PULSE}"}
_PRESSURE = {"kind": "pressure", "sideset": "ymin", "value": f"3e-3 * {PULSE}"}


@pytest.mark.mpi
def test_restarts_on_other_ranks_give_the_same_samples(shared_tmp, team):
    """The body yields, so that a checkpoint holds the points' history and the whole mesh's."""
    study = cantilever(
        shared_tmp,
        blocks=[J2, J2 | {"yield_stress": 0.005}],
        time=_SHORT,
        conditions=[CLAMP, _SHAKEN],
        loads=[_PRESSURE],
    )
    peak = {"quantities.stress": {"field": "von_mises", "peak": "every-step"}}
    peak["quantities.lift"] = {"field": "displacement", "component": "y", "reduce": "mean", "peak": "every-step"}
    few = {"samples.exact": 0, "output.count": 2, "output.trajectories": False, "accuracy.tolerance": 0.02}
    case = Case(study, QUICK | ALONE | peak | few)
    alone = team.alone()
    team.on_root(lambda: case.run(shared_tmp / "whole", comm=alone.comm))
    stops = run_in_hops(case, shared_tmp / "hops", 70, every_layout(team.size), visits=(1,))
    assert {"correction", "samples"} <= set(stops) and stops[0].startswith("exact runs")
    team.on_root(lambda: assert_same(shared_tmp / "hops", shared_tmp / "whole", tolerance=1e-6))
    hops, whole = team.on_root(lambda: (read(shared_tmp / "hops"), read(shared_tmp / "whole")))
    assert all(gap(hops[path], whole[path]) < 1e-6 for path in (f"{key.replace('.', '/')}/dynamics_sc" for key in peak))


def test_auto_chooses_it_for_a_wide_swing_and_stores_it(shared_tmp):
    with run(cantilever(shared_tmp), shared_tmp / "out", {"analysis.sobol": True}) as result:
        assert result.file.attrs["library"] == "reduced" and result.file.attrs["accuracy_met"]
        assert not result["solved_exactly"][()].any()
        measured = result["errors/dynamics_sc/displacement/average"][()].max()
        assert 1 / 3 < result["estimates/displacement"][()].max() / measured < 3
        assert measured < result["estimates/stress"][()].max() < 0.05
        first = result["trajectories/dynamics_sc/displacement"][()]
    dynsc_hpc.sample(shared_tmp / "out", shared_tmp / "again", {}, quiet=True)
    dynsc_hpc.sample(shared_tmp / "out", shared_tmp / "new", {"samples.seed": 7, "samples.exact": 3}, quiet=True)
    with dynsc_hpc.Result(shared_tmp / "again") as again, dynsc_hpc.Result(shared_tmp / "new") as new:
        assert gap(again["trajectories/dynamics_sc/displacement"], first) < 1e-12
        assert worst_error(new) < 5e-3 < worst_error(new, method="state_sc")


@pytest.mark.mpi
def test_samples_that_yield_where_no_run_did_are_solved_exactly(shared_tmp, team):
    """Only a strong load on a weak material yields, and each collocation run varies just one of the two."""
    weak = J2 | {"youngs_modulus": 1, "yield_stress": "0.08 * E"}
    study = cantilever(shared_tmp, block=weak, time=_SHORT)
    keys = {"samples.count": 60, "samples.exact": 60, "output.count": 2, "accuracy.max_exact": 60}
    with run(study, shared_tmp / "out", keys, mesh_parts=team.size) as result:
        exact, ours = (result[f"trajectories/{it}/plastic_strain"][-1] for it in ("exact", "dynamics_sc"))
        yields = exact.any(axis=(1, 2))
        assert not result["surrogate/collocation/plastic_strain"][()].any() and 0 < yields.sum() < 10
        assert result.file.attrs["library"] == "reduced" and result["checks/made"][()].all()
        assert (result["solved_exactly"][()] == yields).all() and gap(ours, exact) < 1e-9


@pytest.mark.mpi
def test_samples_that_are_held_as_coordinates_give_the_same_answers(shared_tmp, team, monkeypatch):
    """In several rounds, with a start outside the basis, a correction, and some samples that are solved exactly."""
    monkeypatch.setattr(statistics, "_WIDE", 1)
    monkeypatch.setattr(rounds, "round_length", lambda *arguments: 16)
    monkeypatch.setattr(ReducedSolid, "covers", lambda self, points: points[:, 0] < 1.1)
    kick = {"kind": "initial_velocity", "where": "x > 3", "components": "z", "value": "1e-3 * a * E"}
    study = cantilever(shared_tmp, time=_SHORT, conditions=[CLAMP, kick])
    keys = {"learning.library": "reduced", "accuracy.tolerance": 0.05, "samples.count": 40, "output.count": 2}
    keys |= {"quantities.stress": {"field": "von_mises", "peak": True}, "analysis.limits.displacement": 0.1}
    keys |= {"analysis.sobol": True, "analysis.sobol_samples": 8}
    written, write = [], CoordinateWriter._write_fields
    monkeypatch.setattr(CoordinateWriter, "_write_fields", lambda *it: (written.append(it), write(*it)))
    run(study, shared_tmp / "held", keys | {"output.trajectories": False}, mesh_parts=team.size).close()
    monkeypatch.setattr(ReducedSolid, "basis", lambda self: None)
    monkeypatch.setattr(statistics, "_WIDE", 10**9)
    run(study, shared_tmp / "whole", keys, mesh_parts=team.size).close()
    held, whole = read(shared_tmp / "held"), read(shared_tmp / "whole")
    assert written and held["solved_exactly"].sum() > 1 and held["surrogate/correction/displacement"].any()
    for name in (each for each in held if each.startswith(("statistics", "quantities", "sobol", "exceed", "errors"))):
        size = np.abs(whole[name][np.isfinite(whole[name])]).max(initial=0.0)
        np.testing.assert_allclose(held[name], whole[name], 1e-6, 1e-8 * size, err_msg=name)


def test_the_stresses_of_many_linear_samples_come_from_their_factors(shared_tmp, monkeypatch):
    linear = [{"material": "linear", "poissons_ratio": "0.3 * a"}, {"material": "linear", "damping": 0.01}]
    study, used, product = cantilever(shared_tmp, blocks=linear, time=_SHORT), [], element_fields.stress_of_product
    keys = {"learning.library": "reduced", "samples.count": 200, "samples.exact": 0, "accuracy.tolerance": 0.01}
    keys |= {"quantities.stress": {"field": "von_mises", "reduce": "mean"}, "output.trajectories": False}
    monkeypatch.setattr(element_fields, "stress_of_product", lambda *it: (used.append(it), product(*it))[1])
    run(study, shared_tmp / "factors", keys).close()
    monkeypatch.setattr(Linear, "bilinear", False)
    run(study, shared_tmp / "fields", keys).close()
    factors, fields = read(shared_tmp / "factors"), read(shared_tmp / "fields")
    assert len({len(shapes) for _, _, _, shapes, _ in used}) > 1  # State SC's runs, and the reduced basis
    for method in ("dynamics_sc", "state_sc"):
        assert gap(factors[f"quantities/stress/{method}"], fields[f"quantities/stress/{method}"]) < 1e-10


def test_a_users_integrator_gets_the_studys_materials(shared_tmp, caplog):
    with run(cantilever(shared_tmp, time=_SHORT), shared_tmp / "out", ALONE) as result:
        (modulus, load), exact = result["parameters/samples"][0], result["trajectories/exact/displacement"][-1, 0]
    system = dynsc_hpc.load_surrogate(shared_tmp / "out").fix(E=modulus, a=load)
    end = solve_ivp(system, (0, 40), system.initial, rtol=1e-5, atol=1e-8).y[:, -1]
    assert gap(end.reshape(system.shape)[0], exact) < 2e-3 and "at the cost of the exact model" in caplog.text


def test_it_learns_from_another_programs_runs(shared_tmp):
    """They are known only at the saved times."""
    study, keys = cantilever(shared_tmp), {"output.count": 50, "samples.exact": 3}
    with run(study, shared_tmp / "own", keys | {"learning.library": "none", "accuracy.max_exact": 0}) as own:
        rows, exact = ["E,a,file"], own["trajectories/exact/displacement"][()]
        for k, (modulus, load) in enumerate(own["parameters/collocation"][()].tolist()):
            fields = {name: own[f"surrogate/collocation/{name}"][:, k].__getitem__ for name in own.fields}
            write_mesh(shared_tmp / f"run{k}.e", read_mesh(shared_tmp / "mesh.g"), own.times, fields)
            rows.append(f"{modulus!r},{load!r},run{k}.e")
    (shared_tmp / "runs.csv").write_text("\n".join(rows))
    keys |= {"solver.runs": str(shared_tmp / "runs.csv"), "samples.exact": 0}
    with run(study, shared_tmp / "out", keys) as out:
        ours = out["trajectories/dynamics_sc/displacement"][:, :3]
        assert out.file.attrs["library"] == "reduced" and gap(ours, exact) < 5e-3


def test_it_gives_way_at_a_wall_and_says_so(shared_tmp):
    keys = {"model.walls": [{"point": [0, 1.2, 0], "normal": [0, -1, 0]}], "accuracy.max_exact": 0, "samples.exact": 0}
    with run(cantilever(shared_tmp, time=_SHORT), shared_tmp / "out", keys) as result:
        assert result.file.attrs["library"] != "reduced"
        assert "gave way to another: it cannot follow contact with a wall" in result.lines("learning/equations")[-1]


def test_a_longer_run_is_fitted_anew(shared_tmp):
    run(cantilever(shared_tmp, time=_SHORT), shared_tmp / "out", ALONE).close()
    dynsc_hpc.restart(shared_tmp / "out", {"time.steps": 600}, quiet=True)
    with dynsc_hpc.Result(shared_tmp / "out") as result:
        assert result.times[-1] == pytest.approx(120) and worst_error(result) < 5e-3


def test_it_learns_from_the_saved_times_alone_on_a_grid_that_adapts(shared_tmp):
    keys = ALONE | {"grid.tolerance": 0.05, "output.count": 40}
    with run(cantilever(shared_tmp), shared_tmp / "out", keys) as result:
        assert worst_error(result) < 5e-3


def test_a_prescribed_shape_that_no_run_showed_is_flagged(shared_tmp):
    """On the axes of the grid one of the two factors is zero."""
    hidden = _SHAKEN | {"components": "x", "value": "0.1 * (E - 1) * (a - 1) * y"}
    with run(cantilever(shared_tmp, time=_SHORT, conditions=[CLAMP, hidden]), shared_tmp / "out", ALONE) as result:
        assert np.all(result["extrapolated"]) and not result.file.attrs["accuracy_met"]


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"model.walls": [{"point": [0, 2, 0], "normal": [0, -1, 0]}]}, "contact with a wall"),
        (
            {"model.loads": [{"kind": "gravity", "components": "y", "value": "1e-4 * a * sin(x - t)"}]},
            "sum of products",
        ),
        ({"learning.max_bytes": 4000}, "learning.max_bytes"),
    ],
)
def test_what_it_cannot_do_is_refused_before_any_run(shared_tmp, keys, reason):
    with pytest.raises(dynsc_hpc.InputError, match=reason):
        run(cantilever(shared_tmp, time=_SHORT), shared_tmp / "out", ALONE | keys)
    assert not (shared_tmp / "out" / "result.h5").exists()
