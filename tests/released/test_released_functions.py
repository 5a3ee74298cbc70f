"""Each function, argument and exception of the released Python API."""

import csv
import shutil
import tomllib

import format_1
import numpy as np
import pytest
from format_1 import STORED, assert_close, solutions
from mpi4py import MPI
from scipy.integrate import solve_ivp

import dynsc_hpc
from dynsc_hpc import figures

ALONE = {"comm": MPI.COMM_SELF, "mesh_parts": 1}


def test_run_stop_restart_and_sample(stored, tmp_path):
    study, out = stored / "stencil" / "study.toml", tmp_path / "out"
    with pytest.raises(dynsc_hpc.Stopped) as stop:
        dynsc_hpc.run(str(study), str(out), {"samples.count": 4}, until=30, walltime=1e9, quiet=True, **ALONE)
    assert stop.value.status == 75
    with pytest.raises(dynsc_hpc.Stopped):
        dynsc_hpc.restart(out, until=40, quiet=True)
    assert dynsc_hpc.restart(directory=out, overrides=["time.steps=80"], walltime=1e9, quiet=True, **ALONE) == 0
    new = ["samples.count=5", "parameters.loss={ uniform = [0.2, 0.3] }"]
    assert dynsc_hpc.sample(source=out, directory=tmp_path / "new", overrides=new, walltime=1e9, **ALONE) == 0
    dynsc_hpc.quantities(tmp_path / "new", {"quantities.top": {"field": "state"}}, comm=MPI.COMM_SELF, quiet=True)
    with dynsc_hpc.Result(tmp_path / "new") as result:
        truth = solutions(format_1.ring, result)
        assert truth.shape == (5, 5, 8, 1) and np.all(np.abs(result["parameters/samples"][:, 1] - 0.25) <= 0.05)
        assert_close(result["quantities/top/dynamics_sc"], truth.max(axis=(2, 3)), 1e-3)
    assert dynsc_hpc.export(directory=out, format="vtk", samples=(1,), comm=MPI.COMM_SELF).is_file()


def test_a_new_result_has_the_released_members_and_paths(stored, tmp_path):
    assert dynsc_hpc.run(study=stored / "solid" / "study.toml", directory=tmp_path / "out", quiet=True) == 0
    result = dynsc_hpc.Result(tmp_path / "out")
    assert result.path == tmp_path / "out" / "result.h5" and result.complete and not result.failed.any()
    assert (result.fields, result.components) == (("displacement", "velocity"), ("x", "y", "z"))
    assert result.methods == ("dynamics_sc", "state_sc", "exact")
    assert result.times == pytest.approx([0, 2, 4, 6]) and result.lines("parameters/names") == ["shear", "blow"]
    assert tomllib.loads(result.file.attrs["study"])["time"]["steps"] == 60 and "nothing" not in result
    assert {"exact runs", "samples", "exact samples"} <= set(result.lines("cost/phases"))
    with dynsc_hpc.Result(STORED / "solid" / "finished") as released:
        assert set(released.file.attrs) <= set(result.file.attrs)
        paths = []
        released.file.visit(paths.append)
        # What a surrogate stores depends on its library, which this study leaves to the default.
        for path in (path for path in paths if not path.startswith(("surrogate", "learning", "cost"))):
            assert set(released[path].attrs) <= set(result[path].attrs), path
            assert getattr(result[path], "shape", None) == getattr(released[path], "shape", None), path
        for path in ("parameters/samples", "mesh/coordinates", "mesh/elements", "trajectories/exact/velocity"):
            assert_close(result[path], released[path][()], 1e-10)
        for path in ("statistics/dynamics_sc/displacement/std", "quantities/stress/dynamics_sc"):
            assert_close(result[path], released[path][()], 1e-2)
    result.close()
    for table in (STORED / "solid" / "finished").glob("*.csv"):
        before, now = (
            next(csv.reader(path.read_text().splitlines())) for path in (table, tmp_path / "out" / table.name)
        )
        assert set(before) <= set(now), table.name


def test_a_named_library_stores_the_released_surrogate(stored, tmp_path):
    dynsc_hpc.run(stored / "stencil" / "study.toml", tmp_path / "out", {"learning.library": "monomial"}, quiet=True)
    with dynsc_hpc.Result(tmp_path / "out") as result, dynsc_hpc.Result(STORED / "stencil" / "finished") as released:
        for group in ("surrogate", "learning"):
            paths = []
            released[group].visit(paths.append)
            assert not [path for path in paths if path not in result[group]]
        assert result.lines("surrogate/terms") == released.lines("surrogate/terms")
        assert_close(result["surrogate/coefficients"][-1], released["surrogate/coefficients"][-1], 1e-6)


def test_check_prints_a_plan_or_writes_the_runs(stored, tmp_path, capfd):
    dynsc_hpc.check(stored / "solid" / "study.toml", {"grid.level": 2}, **ALONE)
    assert "13" in capfd.readouterr().out
    dynsc_hpc.check(study=stored / "runs" / "study.toml", overrides=(), write_runs=tmp_path / "runs.csv")
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert sorted(float(row["stiffness"]) for row in rows) == [1, 2, 3] and all(row["file"] for row in rows)


def test_the_exceptions_and_their_statuses(stored, tmp_path):
    with pytest.raises(dynsc_hpc.InputError, match="levle") as refusal:
        dynsc_hpc.check(stored / "study.toml", {"grid.levle": 2})
    with pytest.raises(dynsc_hpc.RunError) as failure:
        dynsc_hpc.run(
            stored / "command" / "study.toml",
            tmp_path / "out",
            {"solver.command": ["false", "{stiffness}"]},
            quiet=True,
        )
    assert (refusal.value.status, failure.value.status) == (2, 1)


def test_warnings_go_to_the_logger(tmp_path, caplog):
    dynsc_hpc.sample(STORED / "runs" / "finished", tmp_path, ["parameters.stiffness={uniform=[3, 4]}"], quiet=True)
    assert any(record.name == "dynsc_hpc" and "outside" in record.getMessage() for record in caplog.records)


def test_a_stored_surrogate_is_a_function(stored):
    surrogate = dynsc_hpc.load_surrogate(stored / "stencil" / "finished")
    assert {name: tuple(ends) for name, ends in surrogate.parameters.items()} == {
        "diffusion": (0.5, 1.5),
        "loss": (0.1, 0.5),
    }
    system, times = surrogate.fix(diffusion=0.7, loss=0.25), np.array([0, 1.5])
    assert system.shape == (1, 8, 1)
    solution = solve_ivp(system, times, system.initial, t_eval=times, rtol=1e-9, atol=1e-11)
    assert_close(solution.y.T, format_1.ring(times, 0.7, 0.25)[:, :, 0], 1e-6)
    matrix = dynsc_hpc.load_surrogate(STORED / "runs" / "finished").fix(stiffness=2.5).matrix()
    assert_close(matrix.toarray(), [[0, 1], [-2.5, -0.5]], 1e-6)


def test_a_program_feeds_the_learner(stored, tmp_path):
    study, times = tmp_path / "study.toml", np.linspace(0, 1.5, 31)
    study.write_text((stored / "runs" / "study.toml").read_text().replace('runs = "runs.csv"', "embedded = true"))
    with dynsc_hpc.SnapshotLearner(study, tmp_path / "out", nodes=[0], comm=MPI.COMM_SELF) as learner:
        for run, parameters in enumerate(learner.runs):
            for time, state in zip(times, format_1.spring(times, **parameters), strict=True):
                learner.add(run, time, state, state @ np.array([[0, -parameters["stiffness"]], [1, -0.5]]))
        assert learner.finish() == 0
    with dynsc_hpc.Result(tmp_path / "out") as result:
        assert_close(result["trajectories/dynamics_sc/state"], solutions(format_1.spring, result), 1e-5)


@pytest.mark.slow
def test_each_figure_is_drawn(tmp_path):
    lorenz, solid = tmp_path / "lorenz", STORED / "solid" / "finished"
    dynsc_hpc.sample(STORED / "finished", lorenz, {"samples.count": 16, "samples.exact": "all"}, quiet=True)
    figures.error_history(tmp_path / "1.png", {"solid": solid})
    figures.error_maps(tmp_path / "2.png", {"solid": solid}, "average", field="velocity")
    figures.component_errors(tmp_path / "3.png", {"lorenz": lorenz})
    figures.density(tmp_path / "4.png", lorenz, 0.4)
    figures.trajectory(tmp_path / "5.png", lorenz, sample=1)
    figures.setup(tmp_path / "6.png", solid)
    figures.sparse_grids(tmp_path / "7.png", [1, 2])
    pictures = {path.read_bytes() for path in tmp_path.glob("*.png")}
    assert len(pictures) == 7 and all(picture.startswith(b"\x89PNG") for picture in pictures)
    shutil.copy(STORED / "runs" / "finished" / "result.h5", tmp_path)
    assert dynsc_hpc.report(directory=str(tmp_path), comm=MPI.COMM_SELF).is_file()
