"""Samples and exact runs that blow up, and disks that refuse."""

import os
import re
import subprocess
import sys
from contextlib import suppress

import launch
import needs
import numpy as np
import pytest
import restarts
from restarts import LORENZ, NOTCH, Case, assert_same, attribute, read

from dynsc_hpc import InputError, RunError, cli, restart
from dynsc_hpc.mesh.notched_plate import notched_plate

# x = 1 / (1 − a·t) is infinite at t = 1/a. The grid spans a up to 0.5, and two samples lie far beyond.
POLE = """
[parameters]
a = { uniform = [0.1, 0.5] }
[model]
type = "python"
rates = "model.py:rates"
initial = [1]
[time]
scheme = "rk4"
step = 0.005
steps = 200
[samples]
file = "samples.csv"
exact = 6
[learning]
degree = 2
every = 2
segment = 20
[output]
every = 25
"""
RATES = np.linspace(0.1, 0.5, 80)
RATES[[2, 70]] = 1.25, 3.5


def pole(folder):
    (folder / "model.py").write_text("def rates(x, p):\n    return p['a'] * x**2\n")
    (folder / "samples.csv").write_text("\n".join(["a", *map(str, RATES)]))
    (folder / "study.toml").write_text(POLE)
    return Case(folder / "study.toml", {})


def assert_statistics(found, method, runs):
    expected = {"mean": runs.mean(1), "std": runs.std(1, ddof=1), "min": runs.min(1), "max": runs.max(1)}
    for name, values in expected.items():
        np.testing.assert_allclose(found[f"statistics/{method}/state/{name}"], values, 1e-10, 1e-13)


def test_samples_that_blow_up_are_marked_named_and_left_out(tmp_path, caplog):
    case, folder = pole(tmp_path), tmp_path / "out"
    assert cli.main(["run", str(case.study), "-o", str(folder), "-q"]) == 3
    assert "sample 2 (a = 1.25); sample 70 (a = 3.5)" in caplog.text
    found = read(folder)
    assert np.flatnonzero(found["failed"]).tolist() == [2, 70] and attribute(folder, "complete")
    sound = {}
    for method in ("dynamics_sc", "state_sc", "exact"):
        runs = found[f"trajectories/{method}/state"]
        sound[method] = runs[:, ~found["failed"][: runs.shape[1]]]
        assert_statistics(found, method, runs if method == "state_sc" else sound[method])  # which never fails
    truth = 1 / (1 - np.outer(found["time"], RATES[~found["failed"]]))
    np.testing.assert_allclose(sound["dynamics_sc"][..., 0, 0], truth, 1e-8)
    misses = np.abs(sound["state_sc"][:, :5] - sound["exact"])[..., 0, 0] / sound["exact"].max()
    np.testing.assert_allclose(found["errors/state_sc/state/average"], misses.mean(1), 1e-9, 1e-15)
    assert all(np.isfinite(values).all() for name, values in found.items() if name.startswith("errors/"))
    assert cli.main(["restart", str(folder), "-q"]) == 3


@pytest.mark.mpi
def test_failed_samples_stay_out_across_rounds_and_restarts(team, shared_tmp, monkeypatch):
    case = team.on_root(lambda: pole(shared_tmp))
    kept = read(case.run(shared_tmp / "kept"))
    restarts.shrink(monkeypatch)
    lean = case.but({"output.trajectories": False, "samples.exact": 0})
    restarts.run_in_hops(lean, shared_tmp / "lean", 200, [(team.size, 1), (1, 1)], visits=(2,))
    found = read(shared_tmp / "lean")
    assert np.flatnonzero(found["failed"]).tolist() == [2, 70]
    assert_statistics(found, "dynamics_sc", kept["trajectories/dynamics_sc/state"][:, ~found["failed"]])


@pytest.mark.mpi
def test_a_collocation_run_that_blows_up_ends_the_study(team, shared_tmp):
    case = team.on_root(lambda: pole(shared_tmp)).but({"parameters.a": {"uniform": [0.1, 2.0]}})
    with pytest.raises(RunError, match=r"a = 2 failed at t = 0\.5[0-2]\d* \(step 10\d\): its state became NaN"):
        case.run(shared_tmp / "out")


@pytest.mark.mpi
def test_a_longer_run_that_fails_leaves_the_finished_result(team, shared_tmp):
    case = team.on_root(lambda: pole(shared_tmp)).but({"samples.file": None, "samples.count": 4, "samples.exact": 0})
    folder = case.run(shared_tmp / "out")
    restart(folder, {"time.steps": 225}, quiet=True)
    assert not (folder / "before-longer-run").exists()
    finished, model = read(folder), shared_tmp / "model.py"

    team.on_root(lambda: model.rename(shared_tmp / "gone.py"))
    with pytest.raises(InputError, match=r"model\.py"):
        restart(folder, {"time.steps": 500}, quiet=True)
    assert attribute(folder, "complete")

    team.on_root(lambda: (shared_tmp / "gone.py").rename(model))
    with pytest.raises(RunError, match=r"a = 0.5 failed at t = 2.* kept in .*before-longer-run"):
        restart(folder, {"time.steps": 500}, quiet=True)
    assert attribute(folder / "before-longer-run", "complete")
    np.testing.assert_equal(read(folder / "before-longer-run"), finished)


@pytest.mark.mpi
def test_an_inverted_element_is_named(team, shared_tmp):
    # In one step the struck edge moves 0.06, through the first row of cubes of side 0.05.
    case = NOTCH.but({"model.conditions.1.value": 6e7})
    with pytest.raises(RunError, match=r"glass_bulk = .* failed at t = 1e-09 \(step 1\): .*element") as caught:
        case.run(shared_tmp, mesh_parts=team.size)
    mesh, element = notched_plate(), int(re.search(r"element (\d+)", str(caught.value))[1])
    assert np.isin(mesh.elements[element - 1], mesh.node_sets[2]).any()


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "none", disk], capture_output=True).returncode:
        pytest.skip("mounting a small file system is not permitted")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def checkpoints(folder):
    return {path.name: path.read_bytes() for path in folder.glob("checkpoint-*")}


def assert_refused_once_and_harmlessly(done, status, message, folder, before, tmp_path):
    assert done.returncode == status and checkpoints(folder) == before
    assert re.fullmatch(f"error: {message}.*\n", done.stderr), done.stderr
    restart(folder, quiet=True)
    assert attribute(folder, "resumed_from") == 700
    assert_same(folder, LORENZ.run(tmp_path / "unbroken"))


@pytest.mark.launches
@pytest.mark.parametrize(
    ("options", "status", "message"),
    [(("--until", 900), 1, "Cannot write .*: No space left"), (("--set", "time.steps=3000"), 2, ".* kB free")],
    ids=["at a checkpoint", "before a longer run"],
)
def test_a_full_disk(options, status, message, small_disk, tmp_path):
    folder = LORENZ.stop(small_disk / "out", 700)
    before = checkpoints(folder)
    with suppress(OSError):
        (small_disk / "filler").write_bytes(bytes(4 << 20))
    os.truncate(small_disk / "filler", (small_disk / "filler").stat().st_size - 20_000)  # room for the lock
    done = launch.dynsc("restart", folder, *options, ranks=2)
    (small_disk / "filler").unlink()
    assert_refused_once_and_harmlessly(done, status, message, folder, before, tmp_path)


@pytest.mark.launches
def test_a_folder_that_cannot_be_written(tmp_path):
    folder = LORENZ.stop(tmp_path / "out", 700)
    before = checkpoints(folder)
    # Root writes anywhere, unless it gives that right up.
    ordinary = [] if os.geteuid() else [needs.program("setpriv"), "--bounding-set=-dac_override"]
    folder.chmod(0o555)
    done = launch.mpiexec(2, *ordinary, sys.executable, "-m", "dynsc_hpc", "restart", folder)
    folder.chmod(0o755)
    assert_refused_once_and_harmlessly(done, 1, "Cannot write .*: Permission denied", folder, before, tmp_path)
