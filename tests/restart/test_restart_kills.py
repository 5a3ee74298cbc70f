"""Real processes that are killed, fail on one rank, are signalled, or meet another job."""

import json
import os
import random
import signal
import sys
from pathlib import Path

import launch
import psutil
import pytest
from private_slurm import wait_for
from restarts import LORENZ, SHORT_BAR, assert_same, attribute

import dynsc_hpc

pytestmark = pytest.mark.launches
CASE = SHORT_BAR.but({"analysis.wasserstein": False, "learning.degree": 3, "time.steps": 2000})
KINDS = ["checkpoint data", "result data", "stepping", "checksums", "rename", "journal", "new file", "removal"]
ENDLESS = LORENZ.but({"time.step": 1e-6, "time.steps": 10**11, "learning.every": 10**10, "output.every": 10**11})


def victim(misfortune, moment, folder):
    run = ["run", CASE.study, "-o", folder, "-q", "--mesh-parts", 2, *CASE.but({"checkpoint.every_seconds": 0}).flags]
    script = Path(__file__).with_name("victim.py")
    return launch.mpiexec(2, sys.executable, script, misfortune, json.dumps(moment), *run)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return CASE.run(tmp_path_factory.mktemp("unbroken"))


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    """How often each rank comes to each kind of moment."""
    done = victim("count", None, tmp_path_factory.mktemp("counted"))
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def go_on(folder):
    """As jobs/study.slurm does."""
    if (folder / "result.h5").exists():
        dynsc_hpc.restart(folder, quiet=True)
    else:
        with pytest.raises(dynsc_hpc.InputError, match="Start it with `dynsc run"):
            dynsc_hpc.restart(folder)
        CASE.run(folder)


@pytest.mark.parametrize("seed", range(20))
def test_a_restart_finishes_what_a_kill_has_left(seed, counts, unbroken, tmp_path):
    chance, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    rank = chance.choice([rank for rank in (0, 1) if kind in counts[rank]])
    done = victim("kill", [rank, kind, chance.randint(1, counts[rank][kind])], tmp_path)
    assert done.returncode and "Traceback" not in done.stderr, done.stderr
    go_on(tmp_path)
    assert_same(tmp_path, unbroken)


def test_a_kill_before_the_result_exists_does_not_block_the_folder(unbroken, tmp_path):
    victim("kill", [0, "new file", 1], tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [".lock", "result.new.tmp"]
    go_on(tmp_path)
    assert_same(tmp_path, unbroken)


def test_an_exception_on_one_rank_ends_all_with_one_message(counts, unbroken, tmp_path):
    done = victim("raise", [1, "stepping", counts[1]["stepping"] // 2], tmp_path)
    assert done.returncode == 1 and done.stderr.count("ZeroDivisionError: on one rank alone") == 1
    go_on(tmp_path)
    assert_same(tmp_path, unbroken)


def endless(folder, ranks):
    """With no snapshot and no saved time for minutes on end."""
    command = ["-m", "dynsc_hpc", "run", ENDLESS.study, "-o", folder, *ENDLESS.flags]
    return launch.started(ranks, sys.executable, *command)


def test_a_second_job_is_refused_and_sigterm_stops_the_first(tmp_path):
    with endless(tmp_path, None) as job:
        wait_for((tmp_path / "result.h5").exists)
        with pytest.raises(dynsc_hpc.InputError, match=f"in use by process {job.pid} .* N copies of rank 0"):
            dynsc_hpc.restart(tmp_path)
        with pytest.raises(dynsc_hpc.InputError, match="already holds a result"):
            LORENZ.run(tmp_path)
        job.terminate()
        errors = job.communicate(timeout=120)[1]
    assert job.returncode == 75 and "as SIGTERM arrived" in errors and not attribute(tmp_path, "complete")


def test_sigusr1_to_one_rank_stops_all(tmp_path):
    with endless(tmp_path, 2) as job:
        wait_for((tmp_path / "result.h5").exists)
        ranks = [each for each in psutil.Process(job.pid).children(recursive=True) if "dynsc_hpc" in each.cmdline()]
        os.kill(ranks[-1].pid, signal.SIGUSR1)
        errors = job.communicate(timeout=120)[1]
    assert job.returncode == 75 and errors.count("as SIGUSR1 arrived") == 1


EARLY = """
import signal, sys
from dynsc_hpc.cli import main

class Importing:
    def find_spec(self, name, *rest):
        if name == sys.argv[1]:
            signal.raise_signal(signal.SIGUSR1)

sys.meta_path.insert(0, Importing())
sys.exit(main(sys.argv[2:]))
"""


@pytest.mark.parametrize("module", ["numpy", "numba"], ids=["before MPI starts", "after"])
def test_a_signal_during_the_imports_is_kept(module, tmp_path):
    done = launch.mpiexec(
        None, sys.executable, "-c", EARLY, module, "run", ENDLESS.study, "-o", tmp_path, *ENDLESS.flags
    )
    assert done.returncode == 75 and "as SIGUSR1 arrived" in done.stderr


def test_the_walltime_stops_a_long_compiled_loop(tmp_path):
    done = launch.dynsc("run", ENDLESS.study, "-o", tmp_path, *ENDLESS.flags, "--walltime", "0:03")
    assert done.returncode == 75 and "walltime" in done.stderr
    assert [path.name for path in tmp_path.glob("checkpoint-*")] == ["checkpoint-000001.h5"]
