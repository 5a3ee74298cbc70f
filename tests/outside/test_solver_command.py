import os
import shutil
import signal
import sys
import time
from pathlib import Path

import launch
import numpy as np
import psutil
import pytest
from launch import started
from outside_studies import nested_command, predator_prey_error
from studies import INPUT

import dynsc_hpc
from dynsc_hpc.outside.launcher_variables import program_environment

EXAMPLE = INPUT / "predator_prey_command.toml"
# Three runs.
SMALL = {"parameters.death": 0.75, "samples.count": 4, "samples.exact": 0, "analysis.wasserstein": False}
SOLVE = f"import runpy\nrunpy.run_path({str(INPUT / 'predator_prey_solver.py')!r})\n"


def wrapped(folder, prelude):
    """The example's keys, with some lines of Python before its solver."""
    (folder / "wrapper.py").write_text("import os, sys\nfrom pathlib import Path\n" + prelude + "\n" + SOLVE)
    return SMALL | {"solver.command": ["{python}", str(folder / "wrapper.py"), "{deck}", "{output}", "$HOME; *"]}


@pytest.mark.mpi
def test_the_ranks_share_the_runs_and_hide_their_launcher(shared_tmp, team, monkeypatch):
    for name in ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID", "LICENCE"):
        monkeypatch.setenv(name, str(team.rank))
    left = "n for n in os.environ if ('PMI' in n or 'RANK' in n) and '_MCA_' not in n"  # a site's MCA settings stay
    note = f"print(os.environ['LICENCE'], sys.argv[3], *({left}))"
    keys = team.on_root(lambda: wrapped(shared_tmp, note + "\nassert 'SLURM_PROCID' not in os.environ"))
    dynsc_hpc.run(EXAMPLE, shared_tmp / "out", keys | {"samples.exact": 1}, quiet=True)
    notes = {path.read_text().split("\n")[0] for path in shared_tmp.glob("out/solver/run_*/solver.log")}
    assert notes == {f"{rank} $HOME; *" for rank in range(min(team.size, 3))}
    assert predator_prey_error(shared_tmp / "out") < 1e-7
    assert predator_prey_error(shared_tmp / "out", "exact") < 1e-5 < predator_prey_error(shared_tmp / "out", "state_sc")


def test_a_failure_shows_its_log_and_a_restart_repeats_no_finished_run(tmp_path, caplog):
    prelude = "print(Path.cwd().name, file=open('../starts', 'a'))\n"
    keys = wrapped(tmp_path, prelude + "if Path.cwd().name == 'run_2': sys.exit('no licence is free')")
    with pytest.raises(dynsc_hpc.RunError, match=r"(?s)birth = 0.8.*exit status 1.*run_2.*no licence is free"):
        dynsc_hpc.run(EXAMPLE, tmp_path / "out", keys, quiet=True)
    wrapped(tmp_path, prelude)
    dynsc_hpc.restart(tmp_path / "out", quiet=True)
    assert (tmp_path / "out/solver/starts").read_text().split() == ["run_1", "run_2", "run_2", "run_3"]
    assert "wrapper.py has changed since 1 of the runs were made" in caplog.text and "mixes runs" in caplog.text
    assert predator_prey_error(tmp_path / "out") < 1e-7


@pytest.mark.slow
def test_the_runs_of_a_program_that_was_edited_during_a_stop_are_made_again(tmp_path, caplog):
    wrong = "Path(sys.argv[1]).write_text(Path(sys.argv[1]).read_text().replace('\"death\": 0.75', '\"death\": 0.5'))"
    with pytest.raises(dynsc_hpc.Stopped):
        dynsc_hpc.run(EXAMPLE, tmp_path / "out", wrapped(tmp_path, wrong), until=1, quiet=True)
    wrapped(tmp_path, "")
    dynsc_hpc.restart(tmp_path / "out", quiet=True)
    assert "wrapper.py has changed since 3 of the runs were made. They are made again" in caplog.text
    assert predator_prey_error(tmp_path / "out") < 1e-7


def test_the_users_settings_of_mpi_reach_the_program():
    users = ["OMPI_MCA_btl", "OMPI_MCA_orte_tmpdir_base", "PRTE_MCA_plm", "HYDRA_BOOTSTRAP", "SLURM_JOB_ID"]
    launchers = ["OMPI_MCA_ess", "OMPI_MCA_orte_hnp_uri", "OMPI_COMM_WORLD_SIZE", "HYDI_CONTROL_FD", "SLURM_STEP_ID"]
    assert set(program_environment(dict.fromkeys(users + launchers, "1"))) == {*users, "SLURM_OVERLAP"}


@pytest.mark.launches
@pytest.mark.both_stacks
def test_the_program_may_start_ranks_of_its_own(tmp_path):
    command = nested_command(tmp_path, launch.launcher())
    settings = [f"--set={key}={value}".replace("False", "false") for key, value in SMALL.items()]
    done = launch.dynsc("run", EXAMPLE, "-o", tmp_path / "out", *settings, "--set", command, ranks=2, timeout=120)
    assert done.returncode == 0, done.stderr
    assert predator_prey_error(tmp_path / "out") < 1e-7


def test_a_program_that_writes_nothing_has_failed(tmp_path):
    with pytest.raises(dynsc_hpc.RunError, match=r"(?s)run.h5 does not exist.*all is well"):
        dynsc_hpc.run(EXAMPLE, tmp_path / "out", wrapped(tmp_path, "print('all is well'); sys.exit()"), quiet=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"solver.command": ["no-such-solver"]}, "'no-such-solver' is no program"),
        ({"parameters.hunting": {"uniform": [0, 1]}}, "never hear of the parameter 'hunting'"),
        ({"solver.output": "../result.h5"}, "inside the folder of a run"),
    ],
)
def test_a_command_that_cannot_work_is_refused(keys, message):
    with pytest.raises(dynsc_hpc.InputError, match=message):
        dynsc_hpc.check(EXAMPLE, keys)


STUBBORN = """
import signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
os.fork()
Path(f"{os.getpid()}.pid").touch()
time.sleep(200)
"""


def eventually(condition):
    for _ in range(2000):
        if condition():
            return True
        time.sleep(0.05)
    return False


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.launches
@pytest.mark.parametrize(("ranks", "number"), [(2, signal.SIGUSR1), (None, signal.SIGKILL)])
def test_no_program_outlives_the_job(ranks, number, tmp_path):
    command = f"solver.command={wrapped(tmp_path, STUBBORN)['solver.command']}"
    with started(ranks, sys.executable, "-m", "dynsc_hpc", "run", EXAMPLE, "-o", tmp_path, "--set", command) as job:
        assert eventually(lambda: len(list(tmp_path.glob("solver/*/*.pid"))) == 2 * (ranks or 1))
        job.send_signal(number)
        assert job.wait(60) == (75 if ranks else -number)
        assert eventually(lambda: all(is_gone(int(path.stem)) for path in tmp_path.glob("solver/*/*.pid")))
    assert not list(tmp_path.glob("solver/*/finished.json"))


@pytest.fixture
def nimblesm():
    if not (program := os.environ.get("NIMBLESM")):
        pytest.skip("NIMBLESM does not name a NimbleSM binary")
    return {"solver.command": [str(Path(shutil.which(program) or program).absolute()), "{deck}"]}


@pytest.mark.parametrize(
    ("study", "keys"),
    [
        ("cantilever.toml", {}),
        ("notch_impact.toml", {"time.steps": 301, "output.first": 1, "output.every": 100, "learning.every": 20}),
    ],
)
def test_nimblesm_makes_the_runs_that_we_make(study, keys, nimblesm, tmp_path, record_property):
    keys = keys | {"samples.count": 2, "samples.exact": 1}
    dynsc_hpc.run(INPUT / study, tmp_path / "theirs", keys | nimblesm, quiet=True)
    dynsc_hpc.run(INPUT / study, tmp_path / "ours", keys, quiet=True)
    with dynsc_hpc.Result(tmp_path / "theirs") as theirs, dynsc_hpc.Result(tmp_path / "ours") as ours:
        for method, bound in {"collocation": 1e-9, "exact": 1e-9, "dynamics_sc": 1e-3}.items():
            a, b = (result[f"trajectories/{method}/displacement"][()] for result in (theirs, ours))
            record_property(method, error := float(np.linalg.norm(a - b) / np.linalg.norm(b)))
            assert error < bound


def test_the_example_with_a_deck(tmp_path):
    dynsc_hpc.run(INPUT / "cantilever.toml", tmp_path, {"samples.count": 4}, quiet=True)
    with dynsc_hpc.Result(tmp_path) as result:
        ours, theirs = (result[f"errors/{name}/displacement/average"][-1] for name in ("dynamics_sc", "state_sc"))
    assert ours < theirs / 10
