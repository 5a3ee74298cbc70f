import signal
import sys
import time

import launch
import psutil
import pytest

from dynsc_hpc.parallel.stop_clock import StopClock, StopDecision


@pytest.mark.mpi
@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
def test_a_signal_to_one_rank_stops_all(team, number):
    before = signal.getsignal(number)
    with StopClock(team, 1e6, None) as clock:
        assert clock.poll() is StopDecision.GO
        if signalled := team.rank == team.size - 1:
            signal.raise_signal(number)
        assert clock.wants_stop() == signalled
        assert clock.poll() is StopDecision.STOP and number.name in clock.reason
    assert signal.getsignal(number) is before


@pytest.mark.mpi
def test_a_checkpoint_is_due_until_it_is_saved(team, monkeypatch):
    clock = StopClock(team, 600, None)
    if team.is_root:
        now = time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: now() + 601)
    assert clock.poll() is clock.poll() is StopDecision.SAVE
    clock.saved(1.0)
    assert clock.poll() is StopDecision.GO


@pytest.mark.mpi
def test_slow_checkpoints_bring_the_walltime_nearer(team):
    age = time.time() - psutil.Process().create_time()
    assert StopClock(team, 1e6, age).wants_stop()
    clock = StopClock(team, 1e6, age + 1000)
    assert clock.poll() is StopDecision.GO
    clock.saved(500.0)
    assert clock.poll() is StopDecision.STOP and "walltime" in clock.reason


SCRIPT = """
from dynsc_hpc.errors import Stopped
from dynsc_hpc.parallel.failure import guarded
from dynsc_hpc.parallel.stop_clock import StopClock, StopDecision
from dynsc_hpc.parallel.team import world

def main():
    with StopClock(world(), 1e6, None) as clock:
        world().barrier()
        world().on_root(lambda: print("ready", flush=True))
        while clock.poll() is StopDecision.GO:
            pass
    raise Stopped(clock.reason)

raise SystemExit(guarded(world(), main))
"""


@pytest.mark.launches
def test_the_launcher_passes_on_sigusr1():
    with launch.started(2, sys.executable, "-c", SCRIPT) as job:
        assert job.stdout.readline().strip() == "ready"
        job.send_signal(signal.SIGUSR1)
        _, errors = job.communicate(timeout=60)
    assert job.returncode == 75 and errors.count("SIGUSR1 arrived") == 1
