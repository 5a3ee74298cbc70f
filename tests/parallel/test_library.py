import sys

import launch
import pytest

from dynsc_hpc.errors import InputError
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
