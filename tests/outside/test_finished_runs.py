import h5py
import numpy as np
import pytest
from outside_studies import SPRING_NODES, predator_prey_error, spring, spring_error, write_spring
from studies import INPUT

import dynsc_hpc
from dynsc_hpc.cli import main
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.formats.exodus import ExodusResult, read_mesh
from dynsc_hpc.solids.internal_force import SolidDynamics

FIELDS = ("displacement", "velocity", "acceleration")
RUNS = '[solver]\nruns = "runs.csv"\n'


def write_run(path, k, times, fields=FIELDS):
    with h5py.File(path, "w") as file:
        file["time"] = times
        for name, values in zip(FIELDS, spring(k, times), strict=True):
            if name in fields:
                file[name] = values[:, None]


def spring_runs(folder, fields=FIELDS, times=lambda k: 3 * np.linspace(0, 1, int(60 * k)) ** 1.1, ks=SPRING_NODES):
    """By default each run has uneven times of its own. The rows are in no order, and one is no node."""
    for k in ks:
        write_run(folder / f"{k}.h5", k, times(k), fields)
    (folder / "runs.csv").write_text("file,k\nabsent.h5,3.3\n" + "".join(f"{k}.h5,{k}\n" for k in ks[::-1]))
    return write_spring(folder, RUNS)


def plate_study(data, folder, blocks):
    (folder / "plate.toml").write_text(
        "[parameters]\nshear_1 = { uniform = [1.2e12, 1.8e12] }\nbulk_2 = { uniform = [0.8e12, 1.2e12] }\n"
        f"[model]\ndeck = '{data}/plate.in'\n{blocks}\n"
        f"[samples]\nfile = '{data}/checks.csv'\n[solver]\nruns = '{data}/runs.csv'\n"
    )
    return folder / "plate.toml"


RIGHT = 'blocks.1.shear_modulus = "shear_1"\nblocks.2.bulk_modulus = "bulk_2"'
WRONG = "blocks.1.shear_modulus = 1e17\nblocks.2.bulk_modulus = 5"  # and far too stiff for the step


@pytest.mark.mpi
@pytest.mark.parametrize("blocks", [RIGHT, WRONG], ids=["right moduli", "wrong moduli"])
def test_nimblesm_runs_alone_predict_its_checks(blocks, nimblesm_data, shared_tmp, team, monkeypatch, record_property):
    data = nimblesm_data / "finished_runs"
    monkeypatch.delattr(SolidDynamics, "rates")
    study = team.on_root(lambda: plate_study(data, shared_tmp, blocks))
    dynsc_hpc.run(study, shared_tmp / "out", mesh_parts=team.size if blocks == WRONG else 1, quiet=True)
    with dynsc_hpc.Result(shared_tmp / "out") as result:
        for sample in range(2):
            with ExodusResult(data / f"check_{sample + 1}.e") as check:
                truth = check.read("displacement")
            ours, theirs = (
                np.linalg.norm(result[f"trajectories/{method}/displacement"][-1, sample] - truth[-1])
                / np.linalg.norm(truth, axis=(1, 2)).max()
                for method in ("dynamics_sc", "state_sc")
            )
            record_property("error", f"{ours:.2g}, and {theirs:.2g} by State SC")
            assert ours < 1e-3 and 0.1 < theirs < 0.2
        with ExodusResult(data / "run_1.e") as run:
            np.testing.assert_array_equal(result["trajectories/collocation/velocity"][:, 0], run.read("velocity"))


@pytest.mark.mpi
def test_uneven_runs_are_learned_without_their_forcing(shared_tmp, team):
    dynsc_hpc.run(team.on_root(lambda: spring_runs(shared_tmp)), shared_tmp / "out", {"output.every": 70}, quiet=True)
    assert spring_error(shared_tmp / "out") < 1e-8
    assert spring_error(shared_tmp / "out", "trajectories/collocation", "collocation") < 1e-7  # linear: 1e-4


@pytest.mark.parametrize("fields", [FIELDS[:2], FIELDS[:1]])
def test_rates_that_were_not_saved_are_derived_with_a_warning(fields, tmp_path, caplog):
    dynsc_hpc.run(spring_runs(tmp_path, fields), tmp_path / "out", quiet=True)
    assert "have no acceleration, so it is derived" in caplog.text
    assert spring_error(tmp_path / "out") < 1e-6


def test_the_saved_times_are_those_of_the_files_unless_given(tmp_path):
    study = spring_runs(tmp_path, times=lambda k: 0.005 * np.array([0, *range(1, 600, 7), 600]))
    dynsc_hpc.run(study, tmp_path / "out", quiet=True)
    dynsc_hpc.run(study, tmp_path / "given", {"output.every": 300}, quiet=True)
    with dynsc_hpc.Result(tmp_path / "out") as result, dynsc_hpc.Result(tmp_path / "given") as given:
        assert list(result["steps"]) == [0, 57, 120, 183, 239, 302, 358, 421, 477, 540, 600]
        assert list(given["steps"]) == [0, 300, 600]
    assert spring_error(tmp_path / "out", "trajectories/collocation", "collocation") < 1e-14


def test_the_written_table_lists_the_nodes_and_the_exact_samples(tmp_path, capsys):
    study, table, exact = write_spring(tmp_path, RUNS), tmp_path / "runs.csv", ["--set", "samples.exact=2"]
    assert main(["check", str(study), "--write-runs", str(table), *exact]) == 0
    assert main(["check", str(study), "--write-runs", str(table)]) == 2
    rows = [line.split(",") for line in table.read_text().split()[1:]]
    assert main(["run", str(study), "-o", str(tmp_path / "out"), *exact]) == 2
    assert capsys.readouterr().err.count("does not exist") == 3
    for k, name in rows:
        write_run(tmp_path / name, float(k), np.linspace(0, 3, 61))
    assert main(["run", str(study), "-o", str(tmp_path / "out"), *exact]) == 0
    with dynsc_hpc.Result(tmp_path / "out") as result:
        assert [float(k) for k, _ in rows] == [*SPRING_NODES, *result["parameters/samples"][:2, 0]]
        assert 0 < result["errors/dynamics_sc/displacement/average"][-1] < 1e-8


def test_a_grid_that_grows_asks_for_more_runs_and_goes_on(tmp_path):
    study = spring_runs(tmp_path)
    with pytest.raises(dynsc_hpc.InputError, match=r"(?s)grid.tolerance adds.*k = 3.29289"):
        dynsc_hpc.run(study, tmp_path / "out", {"grid.tolerance": 1e-6}, quiet=True)
    spring_runs(tmp_path, ks=(*SPRING_NODES, 4 - 0.5**0.5, 4 + 0.5**0.5))
    dynsc_hpc.restart(tmp_path / "out", quiet=True)
    assert spring_error(tmp_path / "out") < 1e-8


def blow_up(folder):
    with h5py.File(folder / "3.0.h5", "r+") as file:
        file["velocity"][-1] = np.nan


def widen(folder):
    with h5py.File(folder / "3.0.h5", "w") as file:
        file["time"], file["displacement"] = np.arange(4), np.zeros((4, 2))


@pytest.mark.parametrize(
    ("damage", "overrides", "message"),
    [
        (None, {"grid.level": 2}, r"lacks 2 of the 5 runs at the collocation nodes:\n  k = 3.29289\d*\n  k = 4.7071"),
        (None, {"samples.exact": 1}, "lacks 1 of the 1 runs that samples.exact asks for"),
        (None, {"time.steps": 601}, "3 of the 3 runs cannot be used:\n.*too short"),
        (None, {"solver": {"embedded": False}, "solver.runs": "other.csv"}, "no file .*other.csv"),
        (lambda at: (at / "3.0.h5").write_text("text"), {}, "3.0.h5 is truncated, damaged"),
        (lambda at: (at / "3.0.h5").write_bytes((at / "4.0.h5").read_bytes()[:999]), {}, "3.0.h5 cannot be read"),
        (lambda at: write_run(at / "3.0.h5", 3, np.array([0, 2, 2, 3.0])), {}, "do not rise after 2"),
        (lambda at: write_run(at / "3.0.h5", 3, np.arange(4.0), FIELDS[1:]), {}, "has no displacement"),
        (lambda at: write_run(at / "3.0.h5", 3, np.array([0, 4, 5.0])), {}, "1 snapshots, fewer than the 3 terms"),
        (lambda at: (at / "runs.csv").write_text("k,file\n3,a\n4,a\n5,b"), {}, "gives a for two different runs"),
        (lambda at: (at / "runs.csv").write_text("k,file\n3,a\n3,b\n5,c"), {}, "both a and b for k = 3"),
        (blow_up, {}, "velocity is not finite at time 3"),
        (widen, {}, r"shape \(4, 1, 2\), and the study needs \(4, 1, 1\)"),
    ],
)
def test_bad_runs_are_refused_before_any_work(damage, overrides, message, tmp_path):
    study = spring_runs(tmp_path)
    if damage:
        damage(tmp_path)
    with pytest.raises(dynsc_hpc.InputError, match=message):
        dynsc_hpc.run(study, tmp_path / "out", overrides, quiet=True)
    assert not (tmp_path / "out").exists()


@pytest.mark.mpi
def test_a_run_with_one_node_elsewhere_is_refused_on_every_rank(shared_tmp, team):
    def write():
        for number in range(1, 6):
            mesh = read_mesh(INPUT / "cantilever.g")
            mesh.coordinates[-1, 0] += 0.01 * (number == 4)
            still = dict.fromkeys(FIELDS, lambda index: np.zeros((156, 3)))
            write_mesh(shared_tmp / f"run_{number}.e", mesh, [0, 1e-4, 2e-4], still)

    team.on_root(write)
    keys = {"solver.runs": str(shared_tmp / "runs.csv"), "samples.exact": 0}
    dynsc_hpc.check(INPUT / "cantilever.toml", keys, write_runs=shared_tmp / "runs.csv")
    with pytest.raises(dynsc_hpc.InputError, match=r"1 of the 5 runs .*\n.*run_4.e has other coordinates"):
        dynsc_hpc.check(INPUT / "cantilever.toml", keys, mesh_parts=team.size)


def test_rates_are_needed_without_a_solver(tmp_path):
    with pytest.raises(dynsc_hpc.InputError, match=r"model\.rates: this key is needed"):
        dynsc_hpc.check(write_spring(tmp_path))


def test_the_example_of_finished_runs(tmp_path):
    dynsc_hpc.run(INPUT / "predator_prey_runs.toml", tmp_path / "out", {"samples.count": 4}, quiet=True)
    assert predator_prey_error(tmp_path / "out") < 1e-7
