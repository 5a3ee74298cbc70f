"""The MPI library: loaded on first use, so that its absence can be explained."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from dynsc_hpc.errors import InputError

LARGEST_MESSAGE = 1 << 30
"""Bytes in one call: before MPI 4 a count is a 32-bit integer."""
_RIGHT_LAUNCHER = "Use that MPI's own mpiexec, or srun with --mpi=pmi2 for MPICH and --mpi=pmix for Open MPI."


@functools.cache
def mpi() -> Any:
    """The module `mpi4py.MPI`, initialised."""
    under_open_mpi = "OMPI_COMM_WORLD_SIZE" in os.environ
    try:
        import mpi4py

        # Only one thread at a time calls MPI. At mpi4py's default, Open MPI rejects a UCX built without threads.
        if mpi4py.rc.thread_level == "multiple" and "thread_level" not in vars(mpi4py.rc):
            mpi4py.rc.thread_level = "serialized"
        if under_open_mpi:  # where MPICH would abort as it starts, with no word of the cause
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"No MPI library could be loaded ({str(error).partition(chr(10))[0]}). Install one with "
            "`pip install mpich`, or on a cluster load its MPI module and install mpi4py against that."
        ) from error
    if not MPI.Is_initialized():
        if under_open_mpi and MPI.get_vendor()[0] == "MPICH" and "pmix" not in MPI.Get_library_version():
            raise InputError(f"The launcher is Open MPI's, but mpi4py loaded MPICH. {_RIGHT_LAUNCHER}")
        level = os.environ.get("MPI4PY_RC_THREAD_LEVEL", mpi4py.rc.thread_level)
        MPI.Init_thread(getattr(MPI, f"THREAD_{level.upper()}", MPI.THREAD_SERIALIZED))
    return MPI


def check_launcher(size: int, environment: Mapping[str, str]) -> None:
    """Refuse a world of `size` 1 that a launcher started as one of several tasks."""
    # The innermost launcher comes first. SLURM_NTASKS is no evidence: a whole allocation inherits it.
    names = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"]
    if "SLURM_PTY_PORT" not in environment:  # `srun --pty` gives a shell, where one process is legal
        names.append("SLURM_STEP_NUM_TASKS")
    name = next((name for name in names if environment.get(name, "").isdigit()), None)
    if size == 1 and name and (tasks := int(environment[name])) > 1:
        raise InputError(
            f"The launcher started {tasks} tasks ({name}={tasks}), but each is rank 0 of its own world: the "
            f"launcher belongs to another MPI than the one that mpi4py loaded ({mpi().get_vendor()[0]}). "
            + _RIGHT_LAUNCHER
        )


def usable_cores() -> frozenset[int]:
    """The cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


@contextmanager
def row_type(row_bytes: int) -> Iterator[Any]:
    """An MPI datatype for one row of an array. Counting in rows keeps large messages within 32 bits."""
    row = mpi().BYTE.Create_contiguous(row_bytes).Commit()
    try:
        yield row
    finally:
        row.Free()
