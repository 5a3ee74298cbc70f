import resource
import subprocess
import sys
from contextlib import contextmanager

import h5py
import launch
import numpy as np
import pytest

from dynsc_hpc.errors import InputError, RunError
from dynsc_hpc.parallel.team import Placement, Team
from dynsc_hpc.storage.shared_file import Dataset, SharedFile, lay_out
from dynsc_hpc.storage.write_drivers import choose_route


@pytest.fixture(params=["mpi-io", "mpio"])
def path(request, shared_tmp, monkeypatch):
    if request.param == "mpio" and not h5py.get_config().mpi:
        pytest.skip("this h5py has no mpio driver")
    monkeypatch.setenv("DYNSC_IO", request.param)
    return shared_tmp / "at 12:30.h5"


@contextmanager
def file_size_limit(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.mpi
@pytest.mark.parametrize(("runs", "nodes"), [(5, 700), (300, 7), (300, 2), (1, 1)])
def test_blocks_land_where_h5py_finds_them(team, path, runs, nodes):
    expected = np.random.default_rng(6).normal(size=(3, runs, nodes, 3))
    expected[2, :, -1] = np.nan
    lay_out(path, team, {"a/b": Dataset(expected.shape, fill=np.nan)})
    with SharedFile(path, team) as file:
        for index in [
            (0, slice(None), team.share(nodes)),
            (1, team.share(runs)),
            (2, slice(None), team.share(nodes - 1)),
        ]:
            file.write("a/b", index, np.asfortranarray(expected[index]))
        file.flush()
        np.testing.assert_array_equal(file.read("a/b"), expected)
        file.sync()
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["a/b"], expected)


@pytest.mark.mpi
def test_short_runs_need_only_the_merged_write(team, path, monkeypatch):
    route, plain = choose_route(), []
    write = route.write

    def spy(self, name, slab, block, merged):
        plain.append(slab is not None and not merged)
        write(self, name, slab, block, merged)

    monkeypatch.setattr(route, "write", spy)
    expected, index = np.arange(1500.0).reshape(500, 3), (slice(None), team.share(2))
    lay_out(path, team, {"x": Dataset(expected.shape, fill=-1)})
    with SharedFile(path, team) as file:
        file.write("x", index, expected[index])
        np.testing.assert_array_equal(file.read("x"), np.where([True, True, False], expected, -1))
    assert not any(plain)


@pytest.mark.mpi
def test_a_block_too_large_for_one_call_is_written_in_portions(team, path, monkeypatch):
    for module in ("parallel.messages", "storage.write_drivers", "storage.shared_file"):
        monkeypatch.setattr(f"dynsc_hpc.{module}.LARGEST_MESSAGE", 100)
    expected, index = np.arange(606.0).reshape(2, 3, 101), (slice(None), team.share(3))
    lay_out(path, team, {"x": Dataset(expected.shape)})
    with SharedFile(path, Team(team.comm, Placement(ranks=team.size, cores=1, nodes=2))) as file:
        file.write("x", index, expected[index])
        file.flush()  # as between nodes
        np.testing.assert_array_equal(file.read("x"), expected)


@pytest.mark.mpi
def test_types_empty_shapes_and_links(team, path):
    def describe(file):
        file.attrs["complete"] = False
        file["names"] = ["rho", "sigma"]
        file["time"] = [0.0, 0.5]
        file["alias"] = h5py.SoftLink("/count")

    datasets = {"failed": Dataset((4,), bool), "count": Dataset((), np.int32), "none": Dataset((0, 3), fill=1)}
    lay_out(path, team, datasets, describe)
    with SharedFile(path, team) as file:
        file.write("failed", (slice(1, 3),), np.ones(2, bool) if team.rank == team.size - 1 else None)
        file.write("count", (), np.array(7) if team.is_root else None)
        file.write("none", (), np.empty((0, 3)))
    with SharedFile(path, team, writable=False) as file:
        assert file.read("alias") == 7 and file.read("time").tolist() == [0.0, 0.5]
        assert file.shape("none") == file.read("none").shape == (0, 3) and "other" not in file
    with h5py.File(path) as file:
        assert file["failed"][:].tolist() == [False, True, True, False] and not file.attrs["complete"]


@pytest.mark.mpi
def test_a_transposed_block_is_refused(team, path):
    lay_out(path, team, {"x": Dataset((2, 3))})
    with SharedFile(path, team) as file, pytest.raises(ValueError, match="does not fit"):
        file.write("x", (), np.ones((3, 2)))


@pytest.mark.mpi
def test_an_unknown_route_is_refused(team, path, monkeypatch):
    lay_out(path, team, {})
    monkeypatch.setenv("DYNSC_IO", "fast")
    with pytest.raises(InputError, match="DYNSC_IO"):
        SharedFile(path, team)


@pytest.mark.mpi
def test_a_full_disk_is_found_at_the_start_and_the_old_file_stays(team, shared_tmp):
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "none", shared_tmp]
    if team.on_root(lambda: subprocess.run(mount, capture_output=True).returncode):
        pytest.skip("mounting a small file system is not permitted")
    try:
        lay_out(shared_tmp / "x.h5", team, {"x": Dataset((3,), fill=2)})
        with pytest.raises(RunError, match=r"x\.h5: No space left"):
            lay_out(shared_tmp / "x.h5", team, {"x": Dataset((10**6,))})
        assert [each.name for each in shared_tmp.iterdir()] == ["x.h5"]
        with h5py.File(shared_tmp / "x.h5") as file:
            assert file["x"][:].tolist() == [2, 2, 2]
    finally:
        team.on_root(lambda: subprocess.run(["umount", "--lazy", shared_tmp], check=True))


@pytest.mark.mpi
def test_a_folder_that_cannot_be_written_is_an_error_everywhere(team, shared_tmp):
    team.on_root((shared_tmp / "taken").touch)
    with pytest.raises(RunError, match="Cannot write"):
        lay_out(shared_tmp / "taken" / "x.h5", team, {})


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(2, 2, 600_000), (2, 200_000, 6)], ids=["long runs", "short runs"])
def test_a_write_that_fails_is_an_error_everywhere(team, path, shape):
    lay_out(path, team, {"x": Dataset(shape)})
    index = (1, slice(None), team.share(shape[2]))
    with SharedFile(path, team) as file, file_size_limit(15_000_000), pytest.raises(RunError, match="Cannot write"):
        file.write("x", index, np.ones(shape)[index])


KILLED = """
import os, signal, numpy
from pathlib import Path
from dynsc_hpc.parallel.team import world
from dynsc_hpc.parallel.team import Placement, Team
from dynsc_hpc.storage.write_drivers import choose_route
from dynsc_hpc.storage.shared_file import Dataset, SharedFile, lay_out

lay_out(Path("x.h5"), world(), {"x": Dataset((3,), fill=-1)})
file = SharedFile(Path("x.h5"), world())
file.write("x", (world().rank,), numpy.array(world().rank + 5))
file.flush()
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.launches
def test_a_killed_job_leaves_the_file_readable(tmp_path):
    assert launch.mpiexec(2, sys.executable, "-c", KILLED, cwd=tmp_path, timeout=60).returncode != 0
    with h5py.File(tmp_path / "x.h5", "r+") as file:
        assert file["x"][:].tolist() == [5, 6, -1]
