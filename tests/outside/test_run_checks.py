"""Outside runs as other programs save them: in other layouts, with noise, or not runs of the study at all."""

import contextlib

import h5py
import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from outside_studies import predator_prey, predator_prey_error
from studies import INPUT

import dynsc_hpc
from dynsc_hpc.mesh.run_file import open_run
from dynsc_hpc.outside.noise import noise_level

NODES = [(1.0, 0.75), (0.8, 0.75), (1.2, 0.75), (1.0, 0.6), (1.0, 0.9)]
TIMES = np.linspace(0, 10, 401)
STUDY = INPUT / "predator_prey_runs.toml"


def write_runs(folder, change=lambda datasets: datasets, heard=lambda birth, death: (birth, death)):
    """The example's runs, each `change`d, from a solver that has `heard` these parameters. Gives the study's keys."""
    for number, point in enumerate(NODES):
        birth, death = heard(*point)
        prey, predators = (state := predator_prey(birth, death, TIMES)).T
        rate = np.column_stack([prey * (birth - 0.5 * predators), predators * (0.25 * prey - death)])
        with h5py.File(folder / f"{number}.h5", "w") as file:
            file.update(change({"time": TIMES, "state": state, "rate": rate}))
    rows = (f"{birth},{death},{number}.h5\n" for number, (birth, death) in enumerate(NODES))
    (folder / "runs.csv").write_text("birth,death,file\n" + "".join(rows))
    return {"solver.runs": str(folder / "runs.csv"), "samples.count": 4}


@pytest.mark.parametrize(
    "change",
    [
        lambda run: run | {"time": TIMES[None]},
        lambda run: {"time": TIMES[:, None], "state": run["state"].T, "rate": run["rate"].T},
        lambda run: run | {"state": run["state"].T[:, None]},
    ],
    ids=["a row of times", "reversed axes", "three reversed axes"],
)
def test_the_layouts_of_matlab(tmp_path, change, caplog):
    dynsc_hpc.run(STUDY, tmp_path / "out", write_runs(tmp_path, change), quiet=True)
    assert predator_prey_error(tmp_path / "out") < 1e-7
    assert not any(word in caplog.text for word in ("noisy", "identical", "not the rate"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda run: run | {"state": 1.01 * run["state"]},
            r"starts its state at \[4.04, 1.01\], and the study at \[4, 1\]\.",
        ),
        (lambda run: run | {"state": run["state"][:, ::-1]}, "columns were not in the order prey, predators"),
        (lambda run: run | {"time": 1.1 * TIMES - 1}, "starts its state"),
        (lambda run: run | {"time": np.ones((2, 401))}, r"'time' has the shape \(2, 401\)"),
        (lambda run: run | {"rate": run["rate"] + 0j}, "'rate' holds complex128"),
    ],
)
def test_runs_of_another_problem_are_refused_before_any_work(tmp_path, change, message):
    with pytest.raises(dynsc_hpc.InputError, match=message):
        dynsc_hpc.check(STUDY, write_runs(tmp_path, change))


@pytest.mark.parametrize("rate", [lambda rate: rate[:, ::-1], lambda rate: 60 * rate], ids=["swapped", "per minute"])
def test_rates_that_are_not_those_of_the_states_are_named(tmp_path, rate, caplog):
    dynsc_hpc.check(STUDY, write_runs(tmp_path, lambda run: run | {"rate": rate(run["rate"])}))
    assert "5 runs, such as" in caplog.text and "a rate that is not the rate of their state" in caplog.text


@pytest.mark.mpi
def test_a_parameter_that_never_reached_the_solver_is_named(shared_tmp, team, caplog):
    dynsc_hpc.check(STUDY, team.on_root(lambda: write_runs(shared_tmp, heard=lambda birth, death: (birth, 0.75))))
    assert ("differ only in death are identical" in caplog.text) == team.is_root


@pytest.mark.mpi
def test_noise_is_named_and_neither_empties_the_model_nor_fills_it(shared_tmp, team, caplog):
    chance = np.random.default_rng(5)

    def noisy(run):
        return {"time": TIMES, "state": run["state"] * (1 + 0.01 * chance.normal(size=(401, 2)))}

    keys = team.on_root(lambda: write_runs(shared_tmp, noisy)) | {"learning.degree": 3}
    dynsc_hpc.run(STUDY, shared_tmp / "out", keys, quiet=True)
    assert ("are noisy" in caplog.text) == team.is_root and "cannot express" not in caplog.text
    assert predator_prey_error(shared_tmp / "out") < 0.15  # of a prey that reaches 6
    with dynsc_hpc.Result(shared_tmp / "out") as result:
        assert (result["surrogate/coefficients"][-1] != 0).sum(axis=(1, 2, 3)).tolist() == [4] * 5


def test_the_noise_level_is_that_of_the_noise_alone():
    times = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.015, 2000))
    noise = 1e-3 * np.random.default_rng(1).normal(size=2000)
    series = np.column_stack([np.sin(times) + noise, np.sin(times), np.sin(400 * times), times > 7])
    level = noise_level(times, series).mean(axis=0)
    assert level[0] == pytest.approx(1e-3, rel=0.15) and (level[1:] < 1e-12).all()


def write_piece(path, ids, places, values):
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        sizes = {"time_step": 3, "num_nodes": len(ids), "num_dim": 3, "num_nod_var": 3, "len_name": 33}
        for name, size in sizes.items():
            file.createDimension(name, size)
        file.createVariable("time_whole", float, "time_step")[:] = [0, 1, 2]
        file.createVariable("node_num_map", "i4", "num_nodes")[:] = 10 * (ids + 1)
        names = np.array([f"displacement_{axis}" for axis in "xyz"], "S33").view("S1").reshape(3, 33)
        file.createVariable("name_nod_var", "S1", ("num_nod_var", "len_name"))[:] = names
        for k, axis in enumerate("xyz"):
            file.createVariable(f"coord{axis}", float, "num_nodes")[:] = places[ids, k]
            file.createVariable(f"vals_nod_var{k + 1}", float, ("time_step", "num_nodes"))[:] = values[:, ids, k]


def test_the_pieces_of_a_parallel_run_read_as_one_file(tmp_path):
    chance = np.random.default_rng(0)
    places, values, order = chance.normal(size=(30, 3)), chance.normal(size=(3, 30, 3)), chance.permutation(30)
    for rank in range(10):  # neighbours share a node
        write_piece(tmp_path / f"run.out.e.10.{rank:02}", order[3 * rank : 3 * rank + 4], places, values)
    with open_run(tmp_path / "run.out.e") as run:
        assert run.shape("displacement") == (3, 30, 3) and not run.has("velocity")
        np.testing.assert_array_equal(run.places(slice(0, 30)), places)
        np.testing.assert_array_equal(run.read("displacement", slice(1, 3), slice(7, 19)), values[1:, 7:19])
    (tmp_path / "run.out.e.10.04").unlink()
    with pytest.raises(dynsc_hpc.InputError, match="in 9 pieces, whose names say 10"), open_run(tmp_path / "run.out.e"):
        pass


DATASETS = st.builds(
    np.ones, st.lists(st.sampled_from([0, 1, 2, 4]), max_size=4), st.sampled_from(["f4", "i8", "c8", "S2"])
)


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.sampled_from([np.arange(4.0), np.arange(4)[None]]) | DATASETS, DATASETS, DATASETS)
def test_any_datasets_are_read_or_refused(tmp_path_factory, time, state, coordinates):
    with h5py.File(path := tmp_path_factory.getbasetemp() / "any.h5", "w") as file:
        file.update(time=time, state=state, coordinates=coordinates)
    with contextlib.suppress(dynsc_hpc.InputError), open_run(path, (2, 1)) as run:
        run.places(slice(0, 2))
        if run.shape("state") == (len(run.times), 2, 1):
            assert run.read("state", slice(None), slice(0, 2)).shape == run.shape("state")
