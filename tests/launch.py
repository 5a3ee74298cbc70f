"""Starting programs under the MPI launcher that belongs to the running interpreter."""

from __future__ import annotations

import functools
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

# Once MPI has started in the test process, these would make a child take itself for one of its ranks.
_INHERITED = ("OMPI_", "PMI_", "PMIX_", "ORTE_", "HYDI_", "MPI_LOCAL")


@functools.cache
def launcher() -> tuple[str, ...]:
    """The mpiexec of the MPI that mpi4py loads, with the flags that any number of ranks needs here."""
    beside = Path(sys.executable).with_name("mpiexec")
    program = str(beside) if beside.exists() else shutil.which("mpiexec.openmpi") or "mpiexec"
    version = subprocess.run([program, "--version"], capture_output=True, text=True).stdout
    if "OpenRTE" in version or "Open MPI" in version:
        return program, "--allow-run-as-root", "--oversubscribe", "--bind-to", "none", "--quiet"
    return (program,)


def environment() -> dict[str, str]:
    """Our own, without what would make a child take itself for one of our ranks."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_INHERITED)}


@contextmanager
def started(
    ranks: int | None, *argv: object, cwd: Path | None = None, env: Mapping[str, str] | None = None
) -> Iterator[subprocess.Popen[str]]:
    """`argv` running on `ranks` ranks, or with no launcher for None. Whatever is left of it is killed.

    `env` is added to the environment.
    """
    command = [*(() if ranks is None else (*launcher(), "-n", ranks)), *argv]
    with subprocess.Popen(
        [str(word) for word in command],
        cwd=cwd,
        env={**environment(), **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                # Launchers give each rank a process group of its own.
                for child in psutil.Process(process.pid).children(recursive=True):
                    with suppress(psutil.NoSuchProcess):
                        child.kill()
                os.killpg(process.pid, signal.SIGKILL)


def mpiexec(
    ranks: int | None,
    *argv: object,
    timeout: float = 240,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
) -> subprocess.CompletedProcess[str]:
    """Run `argv` as `started` does, to its end or to `subprocess.TimeoutExpired`."""
    with started(ranks, *argv, cwd=cwd, env=env) as process:
        stdout, stderr = process.communicate(timeout=timeout)
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def dynsc(*args: object, ranks: int = 1, **options) -> subprocess.CompletedProcess[str]:
    """Run the command line. One rank runs as a plain process."""
    return mpiexec(ranks if ranks > 1 else None, sys.executable, "-m", "dynsc_hpc", *args, **options)
