import errno
import fcntl
import os
import socket
import sys
import time

import launch
import pytest

from dynsc_hpc.errors import InputError
from dynsc_hpc.storage import lock
from dynsc_hpc.storage.lock import FolderLock

HOLDER = """
import sys, time
from pathlib import Path
from dynsc_hpc.parallel.team import world
from dynsc_hpc.storage import lock

lock.BEAT_SECONDS = 0.05
with lock.FolderLock(Path(sys.argv[1]), world()):
    print("held", flush=True)
    time.sleep(100)
"""


def no_flock(descriptor, operation):
    raise OSError(errno.ENOLCK, "No locks available")


@pytest.mark.mpi
def test_a_second_job_is_refused_on_every_rank(team, shared_tmp):
    folder, holder = shared_tmp / "new", team.broadcast(os.getpid())
    refusal = pytest.raises(InputError, match=f"process {holder} on .* N copies of rank 0")
    with FolderLock(folder, team), refusal, FolderLock(folder, team):
        pass
    with FolderLock(folder, team):
        pass
    assert team.on_root(lambda: list(folder.iterdir())) == []


@pytest.mark.parametrize("system", ["local", "no flock", "flock within each host"])
def test_only_a_live_holder_blocks(team, tmp_path, monkeypatch, system):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    if system == "no flock":
        monkeypatch.setattr(fcntl, "flock", no_flock)
    elif system == "flock within each host":
        monkeypatch.setattr(fcntl, "flock", lambda descriptor, operation: None)
        monkeypatch.setattr(socket, "gethostname", lambda: "elsewhere")
    with launch.started(None, sys.executable, "-c", HOLDER, tmp_path, env={"SLURM_JOB_ID": "42"}) as holder:
        assert holder.stdout.readline() == "held\n"
        with pytest.raises(InputError, match=f"process {holder.pid} .*job 42"), FolderLock(tmp_path, team.alone()):
            pass
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.3)
    assert (tmp_path / ".lock").exists()
    with FolderLock(tmp_path, team.alone()):
        pass


@pytest.mark.parametrize("skew", [-100, 100])
def test_clocks_that_disagree_let_no_second_job_in(team, tmp_path, monkeypatch, skew):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(fcntl, "flock", no_flock)
    with FolderLock(tmp_path, team.alone()):
        monkeypatch.setattr(socket, "gethostname", lambda: "elsewhere")
        monkeypatch.setattr(time, "time", lambda now=time.time: now() + skew)
        with pytest.raises(InputError, match="is in use"), FolderLock(tmp_path, team.alone()):
            pass
