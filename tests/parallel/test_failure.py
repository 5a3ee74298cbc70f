import sys

import launch
import pytest

from dynsc_hpc.errors import InputError, RunError, Stopped
from dynsc_hpc.parallel.failure import abort_on_uncaught, guarded


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("error", "status", "text"),
    [
        (InputError("bad key"), 2, "error: bad key\n"),
        (RunError("no room"), 1, "error: no room\n"),
        (Stopped("Stopped at step 5."), 75, "Stopped at step 5.\n"),
        (SystemExit(2), 2, ""),
        (SystemExit(), 0, ""),
    ],
)
def test_a_failure_of_all_ranks_is_printed_once(team, capsys, error, status, text):
    def action():
        raise error

    assert guarded(team, action) == status
    assert "".join(team.allgather(capsys.readouterr().err)) == text


@pytest.mark.mpi
def test_a_bug_gives_one_traceback_even_if_the_others_finish(team, capsys):
    assert guarded(team, lambda: 0 // (team.size - 1 - team.rank)) == 1
    assert "".join(team.allgather(capsys.readouterr().err)).count("Traceback") == 1


@pytest.mark.mpi
def test_the_actions_status_is_returned(team):
    assert guarded(team, lambda: 3) == 3


SCRIPT = """
from pathlib import Path
from dynsc_hpc.errors import InputError
from dynsc_hpc.parallel.failure import abort_on_uncaught, guarded
from dynsc_hpc.parallel.team import world
from dynsc_hpc.storage.shared_file import Dataset, SharedFile, lay_out

team = world()

def main():
    lay_out(Path("file.h5"), team, {{"x": Dataset((3,))}})
    with SharedFile(Path("file.h5"), team):
        if team.rank in {failing}:
            raise InputError("the cause")
        team.comm.Barrier()

{call}
"""


@pytest.mark.launches
@pytest.mark.parametrize(
    ("failing", "call"),
    [
        ([1, 2], "raise SystemExit(guarded(team, main))"),
        ([1], "abort_on_uncaught(team); main()"),
        ([0, 1, 2], "abort_on_uncaught(team); main()"),
    ],
    ids=["guarded", "hook", "hook on all"],
)
def test_the_job_ends_with_one_message_while_others_wait(tmp_path, failing, call):
    script = SCRIPT.format(failing=failing, call=call)
    job = launch.mpiexec(3, sys.executable, "-c", script, cwd=tmp_path, timeout=60)
    assert (job.returncode, job.stderr) == (2, "error: the cause\n")


@pytest.mark.mpi
def test_a_hook_on_only_one_rank_stays_and_skips_no_collective_call(team, monkeypatch):
    monkeypatch.setattr(sys, "excepthook", print if team.is_root else sys.__excepthook__)
    abort_on_uncaught(team)
    assert team.allgather(sys.excepthook.__name__) == ["print"] + ["hook"] * (team.size - 1)
