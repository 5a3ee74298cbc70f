"""Bars on a terminal and plain lines in a log, whatever stands between a rank and either."""

import shlex
import sys

import launch
import pytest

WORK = """
import time
from dynsc_hpc.parallel.team import world
from dynsc_hpc.progress import Progress

with Progress(world().is_root) as progress:
    progress.update("samples", 0.5)
    time.sleep(0.3)
    progress.update("samples", 1.0)
"""
IN_TERMINAL = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(['sh', '-c', sys.argv[1]])))"


@pytest.mark.launches
@pytest.mark.both_stacks
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("after", ["", " | cat", " > log; cat log"], ids=["terminal", "pipe", "file"])
def test_only_a_terminal_gets_bars(tmp_path, ranks, after):
    words = [*((*launch.launcher(), "-n", str(ranks)) if ranks > 1 else ()), sys.executable, "-c", WORK]
    script = shlex.join(words) + after
    done = launch.mpiexec(None, sys.executable, "-c", IN_TERMINAL, script, cwd=tmp_path, env={"TERM": "xterm"})
    assert done.returncode == 0, done.stdout
    assert ("s] samples: 100%" in done.stdout) == bool(after)
    assert ("\x1b[" in done.stdout) == (not after)
