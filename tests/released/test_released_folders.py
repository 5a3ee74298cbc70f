"""The folders of format version 1 open, restart, give new samples, and are reported and exported."""

import csv
import shutil

import format_1
import netCDF4
import numpy as np
import pytest
from format_1 import STORED, assert_close, solutions

import dynsc_hpc

SOLVERS = {
    "stencil": format_1.ring,
    "implicit": format_1.ring_by_backward_euler,
    "runs": format_1.spring,
    "command": format_1.spring,
}
CASES = ["solid", *SOLVERS]
STEPPED = [pytest.param(case, marks=[pytest.mark.petsc] * (case == "implicit")) for case in CASES]
SOLID_ANSWERS = [
    *(f"trajectories/{method}/displacement" for method in ("dynamics_sc", "state_sc", "exact", "collocation")),
    *(f"statistics/dynamics_sc/velocity/{name}" for name in ("mean", "std", "min", "max")),
    *(f"quantities/{name}/{path}" for name in ("stress", "tip") for path in ("dynamics_sc", "exact")),
    "quantities/stress/exceedance",
    *("quantities/tip/sobol/first", "quantities/stress/sobol/total", "exceedance/von_mises"),
]


def assert_right(case, folder, count=6):
    """A solid is compared with what the release found, and any other study with SciPy."""
    with dynsc_hpc.Result(folder) as result, dynsc_hpc.Result(STORED / case / "finished") as released:
        assert result.complete and result.failed.tolist() == [False] * count
        if case != "solid":
            truth = solutions(SOLVERS[case], result)
            assert_close(result["trajectories/dynamics_sc/state"], truth, 1e-5)
            assert_close(result["statistics/dynamics_sc/state/std"], truth.std(axis=1, ddof=1), 1e-4)
            return
        for path in SOLID_ANSWERS:
            if "exact" not in path or "exact" in result.methods:
                assert_close(result[path][:4], released[path][()], 1e-4)


@pytest.mark.parametrize("case", CASES)
def test_a_finished_result_opens_where_it_lies(case):
    assert_right(case, STORED / case / "finished")
    with dynsc_hpc.Result(STORED / case / "stopped") as result:
        assert not result.complete and result.file.attrs["format_version"] == 1


@pytest.mark.parametrize("case", STEPPED)
def test_a_stopped_run_goes_on(case, stored):
    folder = stored / case / "stopped"
    if case == "command":  # its finished runs are not made again
        made = {path: path.stat().st_mtime_ns for path in folder.glob("solver/*/run.h5")}
    assert dynsc_hpc.restart(folder, quiet=True) == 0
    assert_right(case, folder)
    if case == "command":
        assert len(made) == 3 and all(path.stat().st_mtime_ns == time for path, time in made.items())
    elif case != "runs":
        with dynsc_hpc.Result(folder) as result:
            assert result.file.attrs["resumed_from"] == 30


@pytest.mark.parametrize("case", STEPPED[:3])
def test_a_finished_run_is_made_longer(case, stored):
    folder = stored / case / "finished"
    assert dynsc_hpc.restart(folder, {"time.steps": 80}, quiet=True) == 0
    assert_right(case, folder)
    with dynsc_hpc.Result(folder) as result:
        assert list(result["steps"]) == [0, 20, 40, 60, 80] and result.file.attrs["resumed_from"] == 60
        assert result[f"errors/dynamics_sc/{result.fields[0]}/average"][-1] < 1e-4


@pytest.mark.parametrize("case", STEPPED)
def test_a_stored_surrogate_gives_samples(case, stored, tmp_path):
    count = 6 if case == "solid" else 9
    assert dynsc_hpc.sample(stored / case / "finished", tmp_path / "more", {"samples.count": count}, quiet=True) == 0
    assert_right(case, tmp_path / "more", count)


@pytest.mark.parametrize("case", ["solid", "runs"])
def test_new_samples_need_none_of_the_study_files(case, tmp_path):
    dynsc_hpc.sample(STORED / case / "finished", tmp_path, quiet=True)
    assert_right(case, tmp_path)


def test_quantities_are_added_to_a_stored_solid(stored):
    folder = stored / "solid" / "finished"
    dynsc_hpc.quantities(folder, ['quantities.end={field="velocity", component="y", nodeset="tip", reduce="min"}'])
    with dynsc_hpc.Result(folder) as result:
        least = result["trajectories/dynamics_sc/velocity"][:, :, 8:, 1].min(axis=2)
        assert_close(result["quantities/end/dynamics_sc"], least, 1e-12)
    assert_right("solid", folder)


@pytest.mark.parametrize("case", CASES)
def test_a_stored_result_is_exported(case, tmp_path):
    shutil.copy(STORED / case / "finished" / "result.h5", tmp_path)
    series = dynsc_hpc.export(tmp_path, samples=[0])
    assert series == tmp_path / "export" / "result.pvd" and len(list(series.parent.rglob("*.vtu"))) == 4
    field = "displacement" if case == "solid" else "state"
    for name in ("mean", "std", "min", "max", "sample0"):
        assert f'"{field}_{name}"'.encode() in next(series.parent.rglob("*.vtu")).read_bytes()
    with (series.parent / "history.csv").open() as stream:
        assert len(list(csv.DictReader(stream))) == 4


def test_a_stored_solid_is_exported_as_exodus(tmp_path):
    shutil.copy(STORED / "solid" / "finished" / "result.h5", tmp_path)
    with netCDF4.Dataset(dynsc_hpc.export(tmp_path, "exodus")) as file, dynsc_hpc.Result(tmp_path) as result:
        names = list(netCDF4.chartostring(file["name_nod_var"][:]))
        for name in ("mean", "std"):
            found = file[f"vals_nod_var{names.index(f'velocity_{name}_y') + 1}"][:]
            np.testing.assert_array_equal(found, result[f"statistics/dynamics_sc/velocity/{name}"][:, :, 1])


@pytest.mark.slow
@pytest.mark.parametrize("folder", [*(f"{case}/finished" for case in CASES), "solid/stopped"])
def test_a_stored_result_is_reported(folder, tmp_path):
    shutil.copy(STORED / folder / "result.h5", tmp_path)
    page = dynsc_hpc.report(tmp_path)
    assert page == tmp_path / "report.html" and "in format version 1" in page.read_text()
    assert list((tmp_path / "report-figures").iterdir())
