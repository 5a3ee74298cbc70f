"""The shipped job scripts, under a real Slurm."""

import sys
from pathlib import Path

import launch
import private_slurm
import pytest
from outside_studies import nested_command, predator_prey_error
from private_slurm import wait_for
from restarts import LORENZ, assert_same, attribute

from dynsc_hpc.parallel.mpi_library import mpi

TOP = Path(__file__).resolve().parents[2]
# Long enough to be caught at work: it writes a checkpoint at each pause.
CASE = LORENZ.but(
    {"time.step": 1e-7, "time.steps": 40_000_000, "learning.every": 100_000, "output.every": 2_500_000}
    | {"checkpoint.every_seconds": 0}
)


@pytest.fixture(scope="module")
def slurm():
    with private_slurm.cluster() as running:
        yield running


def submit(slurm, log, script, *args):
    site = {"DYNSC_PYTHON": sys.executable}
    if mpi().get_vendor()[0] == "Open MPI":  # Debian's srun has PMIx only with a development package
        site["DYNSC_LAUNCHER"] = " ".join(launch.launcher())
    return slurm("sbatch", "--parsable", f"--output={log}", f"jobs/{script}.slurm", *args, cwd=TOP, **site)


def ending(slurm, job):
    wait_for(lambda: slurm.job(job)["JobState"] in ("COMPLETED", "FAILED", "CANCELLED"))
    return [slurm.job(job)[key] for key in ("JobState", "ExitCode", "Restarts")]


@pytest.mark.system
def test_a_job_that_is_warned_as_it_starts_and_again_at_work_requeues_and_finishes(slurm, tmp_path):
    folder, log = tmp_path / "out", tmp_path / "log"
    job = submit(slurm, log, "study", CASE.study, folder, *CASE.flags)
    wait_for(lambda: log.exists() and "starts its ranks" in log.read_text())
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: slurm.job(job)["Restarts"] == "1")
    early = set(folder.glob("checkpoint-*.h5"))
    wait_for(lambda: set(folder.glob("checkpoint-*.h5")) - early)
    slurm("scancel", "--batch", "--signal=USR1", job)
    assert ending(slurm, job) == ["COMPLETED", "0:0", "2"], log.read_text()
    assert "as SIGUSR1 arrived" in log.read_text() and "1 mesh parts × 2 sample groups" in log.read_text()
    assert "\x1b" not in log.read_text() and attribute(folder, "resumed_from") > 0
    assert_same(folder, CASE.but({"checkpoint.every_seconds": 600}).run(tmp_path / "unbroken"))


def test_a_job_that_is_killed_and_queued_again_goes_on_from_its_checkpoint(slurm, tmp_path):
    folder, log = tmp_path / "out", tmp_path / "log"
    job = submit(slurm, log, "study", CASE.study, folder, *CASE.flags)
    wait_for(lambda: any(folder.glob("checkpoint-*.h5")))
    ranks = [each for each in slurm.processes(job) if each.cmdline()[:1] == [sys.executable]]
    assert len(ranks) == 2
    for rank in ranks:
        rank.kill()
    assert ending(slurm, job)[0] == "FAILED"
    slurm("scontrol", "requeue", job)
    assert ending(slurm, job) == ["COMPLETED", "0:0", "1"], log.read_text()
    assert "arrived" not in log.read_text() and attribute(folder, "resumed_from") > 0


def test_a_cancelled_job_is_not_queued_again(slurm, tmp_path):
    folder = tmp_path / "out"
    job = submit(slurm, tmp_path / "log", "study", CASE.study, folder, *CASE.but({"time.steps": 10**8}).flags)
    wait_for(lambda: any(folder.glob("checkpoint-*.h5")))
    slurm("scancel", job)
    assert ending(slurm, job)[::2] == ["CANCELLED", "0"]
    assert "as SIGTERM arrived" in (tmp_path / "log").read_text()


@pytest.mark.parametrize("driver", ["lorenz", "bar_impact", "notch_impact"])
def test_each_script_reaches_its_driver_and_bad_input_is_not_queued_again(slurm, tmp_path, driver):
    job = submit(slurm, tmp_path / "log", driver, "--no-such-option")
    assert ending(slurm, job) == ["FAILED", "2:0", "0"]
    assert "--no-such-option" in (tmp_path / "log").read_text()


@pytest.mark.system
def test_a_task_of_an_array_queues_only_itself_again(slurm, tmp_path):
    """The last task has the array's own number. It stops once, after the first task has finished."""
    (script := tmp_path / "array.slurm").write_text(
        "#!/bin/bash\nsource jobs/requeue.sh\n"
        f'echo "$SLURM_ARRAY_TASK_ID" >> {tmp_path}/starts\n'
        "stops=$((SLURM_JOB_ID == SLURM_ARRAY_JOB_ID && ${SLURM_RESTART_COUNT:-0} == 0))\n"
        'run_and_requeue -c "raise SystemExit($((75 * stops)))"\n'
    )
    site = {"DYNSC_PYTHON": sys.executable, "DYNSC_LAUNCHER": "env"}
    slurm("sbatch", "--array=1-2%1", "--requeue", f"--output={tmp_path}/log", script, cwd=TOP, **site)
    wait_for(lambda: (tmp_path / "starts").exists() and len((tmp_path / "starts").read_text().split()) >= 3)
    wait_for(lambda: not slurm("squeue", "--noheader"))
    assert (tmp_path / "starts").read_text().split() == ["1", "2", "2"]


@pytest.mark.system
def test_a_solver_may_start_a_step_while_our_ranks_hold_every_processor(slurm, tmp_path):
    command = nested_command(
        tmp_path, ["srun", "--mpi=pmi2"] if mpi().get_vendor()[0] == "MPICH" else launch.launcher()
    )
    settings = ["--set=parameters.death=0.75", "--set=samples.count=4", "--set=samples.exact=0", f"--set={command}"]
    job = submit(
        slurm, tmp_path / "log", "study", TOP / "input/predator_prey_command.toml", tmp_path / "out", *settings
    )
    assert ending(slurm, job) == ["COMPLETED", "0:0", "0"], (tmp_path / "log").read_text()
    assert predator_prey_error(tmp_path / "out") < 1e-7
