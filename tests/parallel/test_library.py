import sys

import launch
import numpy as np
import pytest

from dynsc_hpc.errors import InputError
from dynsc_hpc.parallel.mpi_file import ParallelFile, mpi_name
from dynsc_hpc.parallel.mpi_library import check_launcher, mpi


@pytest.mark.parametrize("name", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_of_the_wrong_mpi_is_named(name):
    with pytest.raises(InputError, match=f"4 tasks .{name}=4.*another MPI"):
        check_launcher(1, {name: "4"})
    check_launcher(4, {name: "4"})


@pytest.mark.parametrize(
    "environment",
    [
        {"SLURM_NTASKS": "8", "SLURM_PROCID": "0"},
        {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "1"},
        {"SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "1"},
    ],
)
def test_one_process_in_a_slurm_allocation_is_legal(environment):
    check_launcher(1, environment)


def test_a_missing_library_says_what_to_install():
    script = "import sys; sys.modules['mpi4py'] = None; from dynsc_hpc.parallel.team import world; world()"
    last = launch.mpiexec(None, sys.executable, "-c", script).stderr.splitlines()[-1]
    assert "InputError" in last and "pip install mpich" in last


@pytest.mark.launches
def test_one_copy_of_several_is_refused_as_it_starts():
    foreign = "PMI_SIZE" if mpi().get_vendor()[0] == "Open MPI" else "OMPI_COMM_WORLD_SIZE"
    script = "from dynsc_hpc.parallel.team import world; world()"
    last = launch.mpiexec(None, sys.executable, "-c", script, env={foreign: "2"}).stderr.splitlines()[-1]
    assert "InputError: The launcher" in last and "own mpiexec" in last


@pytest.mark.launches
@pytest.mark.both_stacks
@pytest.mark.parametrize(
    ("choice", "level"), [("", "SERIALIZED"), ("import mpi4py; mpi4py.rc.thread_level = 'multiple'", "MULTIPLE")]
)
def test_no_more_threading_is_asked_for_than_is_needed_or_chosen(choice, level):
    script = (
        f"{choice}\nfrom dynsc_hpc.parallel.mpi_library import mpi\nassert mpi().Query_thread() == mpi().THREAD_{level}"
    )
    done = launch.mpiexec(1, sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr


@pytest.mark.mpi
def test_a_path_with_a_colon_gets_no_prefix(team, shared_tmp):
    path = shared_tmp / "2024-05-01T12:30" / "data"
    team.on_root(lambda: path.parent.mkdir() or path.touch())
    with mpi_name(path) as name:
        assert ":" not in name and path.samefile(name)
    file = ParallelFile(path, team)
    file.write_runs_together([team.rank], np.array([team.rank], np.uint8))
    file.close()
    team.barrier()
    assert list(path.read_bytes()) == list(range(team.size))
