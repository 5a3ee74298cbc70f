"""What a restart does with the folder that it finds, and how it makes a run longer."""

import fcntl
import shutil
import signal
import struct
import time
import zlib

import numpy as np
import pytest
import restarts
from restarts import LORENZ, NOTCH, SHORT_BAR, Case, assert_same, attribute, read

import dynsc_hpc
from dynsc_hpc import InputError, Stopped, restart
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.checkpoint_controller import CheckpointController
from dynsc_hpc.surrogates.sindy.elastic_library import ElasticDynamics

DECAY = """
[parameters]
k = { uniform = [1, 2] }
[model]
type = "python"
rates = "model.py:rates"
initial = [1]
[time]
scheme = "rk4"
step = 0.01
steps = 100
[samples]
count = 8
[learning]
degree = 1
"""
DECK = """
genesis input file: plate.g
final time: 2.0e-8
number of load steps: 20
output frequency: 5
material parameters: metal neohookean density 3.0 bulk_modulus 69e10 shear_modulus 26e10
element block: block_1 metal
element block: block_2 metal
boundary condition: initial_velocity nodelist_2 y 4000
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return LORENZ.run(tmp_path_factory.mktemp("unbroken"))


@pytest.fixture
def decay(tmp_path):
    (tmp_path / "model.py").write_text("def rates(x, p):\n    return -p['k'] * x\n")
    (tmp_path / "study.toml").write_text(DECAY)
    return Case(tmp_path / "study.toml", {})


@pytest.fixture
def deck(tmp_path):
    write_mesh(tmp_path / "plate.g", notched_plate())
    (tmp_path / "plate.in").write_text(DECK)
    return Case(tmp_path / "plate.in", {})


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def stop_in(monkeypatch, place, action):
    """Do `action` up to the first pause for which `place(pace, where)` holds."""
    pause = CheckpointController.pause
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(
            CheckpointController, "pause", lambda pace, where, stop="": pause(pace, where, "asked" * place(pace, where))
        )
        action()


def test_an_unfinished_result_says_which_times_are_valid(unbroken, tmp_path):
    LORENZ.stop(tmp_path, 1300)
    with dynsc_hpc.Result(tmp_path) as result:
        assert not result.complete and "resumed_from" not in result.file.attrs
    found, expected = read(tmp_path), read(unbroken)
    # Samples follow at two thirds of step 1200, the last that was checked.
    for method, step in {"state_sc": 1300, "dynamics_sc": 800, "exact": -1}.items():
        valid, name = found[f"valid/{method}"], f"trajectories/{method}/state"
        assert valid.tolist() == (found["steps"] <= step).tolist()
        np.testing.assert_allclose(found[name][valid], expected[name][valid], 1e-12)
    assert np.isnan(found["statistics/dynamics_sc/state/mean"]).all()
    restart(tmp_path, quiet=True)
    assert attribute(tmp_path, "resumed_from") == 1300
    assert_same(tmp_path, unbroken)


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("damage", [truncate, flip])
@pytest.mark.parametrize(("damaged", "step"), [(1, 900), (2, 0)])
def test_damaged_checkpoints_are_passed_over(damage, damaged, step, unbroken, tmp_path, caplog):
    checkpoints = sorted(LORENZ.stop(tmp_path, 300, 900, 1700).glob("checkpoint-*"))
    assert [path.name for path in checkpoints] == ["checkpoint-000002.h5", "checkpoint-000003.h5"]
    for path in checkpoints[-damaged:]:
        damage(path)
    restart(tmp_path, quiet=True)
    assert caplog.text.count("is damaged") == damaged and ("starting over" in caplog.text) == (not step)
    assert attribute(tmp_path, "resumed_from") == step
    assert_same(tmp_path, unbroken)


def test_a_finished_result_is_left_alone(unbroken, capsys):
    before = {path: path.read_bytes() for path in unbroken.iterdir()}
    assert restart(unbroken) == 0 and "already complete" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in unbroken.iterdir()} == before


def test_a_solver_folder_is_neither_reused_nor_overwritten(tmp_path):
    (tmp_path / "solver").mkdir()
    with pytest.raises(InputError, match=r"holds solver but no result\.h5"):
        LORENZ.run(tmp_path)


def test_the_journal_of_a_deleted_result_is_not_replayed(tmp_path):
    patch = struct.pack("<QQ", 0, 8) + bytes(8)  # over HDF5's signature
    (tmp_path / "result.h5.journal").write_bytes(struct.pack("<I", zlib.crc32(patch)) + patch)
    assert attribute(LORENZ.run(tmp_path), "complete")


def test_checkpoints_without_their_result_are_explained(tmp_path):
    (LORENZ.stop(tmp_path, 300) / "result.h5").unlink()
    with pytest.raises(InputError, match=r"checkpoint-000001\.h5 but no result\.h5.* Remove them"):
        LORENZ.run(tmp_path)


def test_lost_work_files_are_made_again(tmp_path, monkeypatch, caplog):
    case = LORENZ.but({"samples.count": 150, "output.trajectories": False})
    restarts.shrink(monkeypatch)
    stop_in(monkeypatch, lambda pace, where: "round 0 of samples" in pace.done, lambda: case.run(tmp_path / "a"))
    shutil.rmtree(tmp_path / "a" / "work")
    restart(tmp_path / "a", quiet=True)
    assert "has lost round-samples-0.h5" in caplog.text
    assert_same(tmp_path / "a", case.run(tmp_path / "b"))


def test_a_signal_ends_a_chebyshev_series_within_a_few_terms(tmp_path, monkeypatch):
    case, recur, terms = NOTCH.but({"samples.exact": 0, "learning.algorithm": "offline"}), ElasticDynamics.add_terms, []

    def counted(*args):
        terms.append(signal.raise_signal(signal.SIGUSR1) if len(terms) == 10 else None)
        return recur(*args)

    with monkeypatch.context() as patch, pytest.raises(Stopped, match="SIGUSR1"):
        patch.setattr(ElasticDynamics, "add_terms", counted)
        case.run(tmp_path)
    assert len(terms) == 11


@pytest.mark.parametrize(
    ("name", "old", "new", "named"),
    [
        ("model.py", "-p", "-2 * p", r"model\.py \(model\.rates\) has changed"),
        ("study.toml", "count = 8", "count = 9", r"samples\.count was 8 and is 9"),
        ("study.toml", "steps = 100", "steps = 200", r"time\.steps was 100 and is 200.*--set time\.steps"),
    ],
)
def test_a_changed_file_is_named(decay, name, old, new, named, tmp_path):
    decay.stop(tmp_path / "out", 30)
    edit(tmp_path / name, old, new)
    with pytest.raises(InputError, match=named):
        restart(tmp_path / "out")


def test_harmless_edits_are_no_change(decay, tmp_path):
    decay.stop(tmp_path / "out", 30)
    edit(decay.study, "steps = 100", "steps = 200  # longer\n[checkpoint]\nevery_seconds = 5")
    restart(tmp_path / "out", {"time.steps": 200}, quiet=True)
    found = read(tmp_path / "out")
    expected = np.exp(-2 * found["parameters/samples"][:, 0])
    np.testing.assert_allclose(found["trajectories/dynamics_sc/state"][-1, :, 0, 0], expected, 1e-7)


def test_a_changed_mesh_or_deck_is_named(deck, tmp_path):
    deck.stop(tmp_path / "out", 8)
    edit(deck.study, "4000", "5000")
    with pytest.raises(InputError, match=r"plate\.in.* has changed"):
        restart(tmp_path / "out")
    edit(deck.study, "5000", "4000")
    mesh = notched_plate()
    mesh.coordinates[0] -= 1e-3
    write_mesh(tmp_path / "plate.g", mesh)
    with pytest.raises(InputError, match=r"plate\.g \(model\.mesh\) has changed"):
        restart(tmp_path / "out")


@pytest.mark.parametrize(("keys", "named"), [({"grid.level": 2}, "grid.level"), ({"time.steps": 10}, "can only grow")])
def test_other_overrides_are_refused(unbroken, keys, named):
    with pytest.raises(InputError, match=named):
        restart(unbroken, keys)


def test_a_lone_run_stops_restarts_and_grows(deck, tmp_path, caplog):
    folder = deck.stop(tmp_path / "out", 8)
    restart(folder, quiet=True)
    assert attribute(folder, "resumed_from") == 8
    restart(folder, {"time.steps": 30}, quiet=True)
    assert attribute(folder, "resumed_from") == 16 and "starting over" not in caplog.text
    assert_same(folder, deck.but({"time.steps": 30}).run(tmp_path / "unbroken"))


@pytest.mark.parametrize("steps", [1000, 1135], ids=["to a saved step", "to a step between"])
@pytest.mark.parametrize("algorithm", ["semi-online", "offline"])
def test_a_finished_run_grows_from_where_its_exact_runs_ended(steps, algorithm, tmp_path, monkeypatch):
    case, load, starts = LORENZ.but({"learning.algorithm": algorithm}), Ensemble.load, {}
    folder = case.but({"time.steps": steps}).run(tmp_path / "grown")

    def noted(ensemble, step, fields):
        if ensemble.source is ensemble.model:
            starts.setdefault(len(ensemble), step)
        load(ensemble, step, fields)

    with monkeypatch.context() as patch:
        patch.setattr(Ensemble, "load", noted)
        restart(folder, {"time.steps": 2000}, quiet=True)
    assert starts == {7: steps, 3: 1000}  # the collocation runs, and the exact samples from their last saved time
    assert attribute(folder, "resumed_from") == steps
    assert_same(folder, case.run(tmp_path / "unbroken"), same_fits=algorithm == "semi-online")


@pytest.mark.parametrize("damage", [flip, lambda path: path.unlink()], ids=["damaged", "missing"])
def test_a_run_grows_without_its_checkpoint(damage, unbroken, tmp_path, caplog):
    damage(LORENZ.but({"time.steps": 1135}).run(tmp_path) / "checkpoint-000001.h5")
    restart(tmp_path, {"time.steps": 2000}, quiet=True)
    assert "starting over" in caplog.text
    assert_same(tmp_path, unbroken)


@pytest.mark.parametrize("phase", ["exact runs", "samples", "exact samples", "analysis"])
def test_an_unfinished_run_grows_and_may_stop_again(phase, unbroken, tmp_path, monkeypatch):
    restarts.fix_the_stride(monkeypatch, 300)

    def place(pace, where):
        return where.startswith(f"the {phase}") and not where.endswith("step 1")

    stop_in(monkeypatch, place, lambda: LORENZ.but({"time.steps": 1135}).run(tmp_path))
    stop_in(monkeypatch, place, lambda: restart(tmp_path, {"time.steps": 2000}, quiet=True))
    restart(tmp_path, {"time.steps": 2000}, quiet=True)  # as a job that is queued again repeats its options
    assert_same(tmp_path, unbroken)


@pytest.mark.parametrize(
    "case",
    [
        NOTCH.but({"samples.count": 4, "samples.exact": 1, "time.steps": 400}),
        SHORT_BAR.but({"grid.tolerance": 1e-8}),
        LORENZ.but({"output.trajectories": False, "analysis.sobol": True}),
    ],
    ids=["notch", "adaptive grid", "no trajectories"],
)
def test_other_studies_grow(case, tmp_path):
    steps = case.keys["time.steps"]
    restart(case.but({"time.steps": steps * 3 // 4}).run(tmp_path / "grown"), {"time.steps": steps}, quiet=True)
    assert_same(tmp_path / "grown", case.run(tmp_path / "unbroken"), same_fits=False)


def test_new_samples_of_a_stored_surrogate_restart_too(unbroken, tmp_path, monkeypatch):
    def sample(name):
        dynsc_hpc.sample(unbroken, tmp_path / name, {"samples.seed": 5}, quiet=True)

    stop_in(monkeypatch, lambda pace, where: True, lambda: sample("broken"))
    restart(tmp_path / "broken", quiet=True)
    sample("unbroken")
    assert_same(tmp_path / "broken", tmp_path / "unbroken")


def test_a_restart_waits_for_a_job_that_is_dying(tmp_path):
    with (LORENZ.stop(tmp_path, 1900) / ".lock").open("w") as held, pytest.MonkeyPatch.context() as patch:
        fcntl.flock(held, fcntl.LOCK_EX)
        patch.setattr(time, "sleep", lambda seconds: held.close())
        restart(tmp_path, quiet=True)
        assert held.closed and attribute(tmp_path, "complete")
