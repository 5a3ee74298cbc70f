"""Ending every rank, with one message, when any of them fails."""

from __future__ import annotations

import math
import os
import sys
import time
import traceback
from collections.abc import Callable
from types import TracebackType
from typing import Any

import numpy as np

from dynsc_hpc.errors import DynscError, Stopped
from dynsc_hpc.parallel.mpi_library import mpi
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.parallel.waiting import wait_until

_GRACE_SECONDS = 3.0  # for the other ranks to fail too
_NOTICE_SECONDS = 0.3  # for a short message to reach another rank, or the launcher
_ARRIVAL_SECONDS = 1.0
_unfinished: list[object] = []  # MPI may still write to their buffers


def guarded(team: Team, action: Callable[[], int]) -> int:
    """Call `action` and return its exit status, or that of its failure. Collective.

    A failure is printed once. If some ranks never arrive, say because they wait in a collective call for
    the one that failed, the job is aborted with the same status.
    """
    private = team.split(0)  # the others may be in the middle of a collective call on `team`
    status, failure = 0, None
    try:
        status = action()
    except BaseException as error:
        status, failure = _status(error), error
    status = _settle(private, status, failure)
    private.free()
    return status


def abort_on_uncaught(team: Team) -> None:
    """From now on an uncaught exception ends every rank, as under `guarded`. A user's own hook stays. Collective."""
    if not team.any(sys.excepthook is sys.__excepthook__):  # ranks differ after a job on only some of them
        return
    private = team.split(0)

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        sys.exit(_settle(private, _status(error), error))

    if sys.excepthook is sys.__excepthook__ or getattr(sys.excepthook, "__module__", None) == __name__:
        sys.excepthook = hook


def all_arrive(team: Team, patient: bool) -> bool:
    """Whether every rank has come here, and may go on to a blocking call. Collective, on a private team.

    A failing rank is not `patient`: it soon gives up, and ranks that come later learn that it has gone.
    """
    arrival = team.comm.Ibarrier()
    arrived = wait_until(arrival.Test, team.crowded, math.inf if patient else _ARRIVAL_SECONDS)
    votes = np.array([arrived], np.intc)
    vote = team.comm.Iallreduce(mpi().IN_PLACE, votes, mpi().MIN)
    if not arrived:
        _unfinished.append((arrival, vote, votes))
        return False
    team.wait(vote)
    return bool(votes[0])


def explain(error: BaseException) -> int:
    """Print `error` for the user, and return its exit status. Not collective."""
    if isinstance(error, Stopped):
        text = f"{error}\n"
    elif isinstance(error, DynscError):
        text = f"error: {error}\n"
    elif isinstance(error, MemoryError):
        text = f"error: {out_of_memory(error)}\n"
    elif isinstance(error, KeyboardInterrupt):
        text = "Interrupted.\n"
    elif isinstance(error, SystemExit):
        text = "" if isinstance(error.code, int | None) else f"{error.code}\n"
    else:
        text = "".join(traceback.format_exception(error))
    sys.stderr.write(text)
    sys.stderr.flush()
    return _status(error)


def out_of_memory(error: MemoryError) -> str:
    """What to tell a user whose process was refused memory."""
    return (
        f"The process ran out of memory ({str(error) or 'an allocation was refused'}). Raise its limit (`ulimit -v`), "
        "use more nodes and --mesh-parts, or lower samples.count, grid.level or the number of saved times."
    )


def _status(error: BaseException) -> int:
    if isinstance(error, DynscError):
        return error.status
    if isinstance(error, SystemExit) and isinstance(error.code, int | None):
        return error.code or 0
    return 130 if isinstance(error, KeyboardInterrupt) else 1


def _settle(team: Team, status: int, failure: BaseException | None) -> int:
    """Agree on the status. The first rank to fail speaks, since later failures tend to follow from it."""
    if isinstance(failure, SystemExit) and status == 0:
        failure = None
    mine = np.array([math.inf if failure is None else time.time(), team.rank, status])
    everyones = np.empty((team.size, 3))
    request = team.comm.Iallgather(mine, everyones)
    if failure is None:
        team.wait(request)
    elif not wait_until(request.Test, True, _GRACE_SECONDS):
        _abort(team, mine, failure)
    when, speaker, agreed = min(everyones.tolist())
    if failure is not None and speaker == team.rank:
        explain(failure)
    team.barrier()  # a launcher may kill the speaker as soon as another rank exits with a failure
    return int(everyones[:, 2].max() if math.isinf(when) else agreed)


def _abort(team: Team, mine: Any, failure: BaseException) -> None:
    """Abort the job. The ranks that failed tell each other when, to find the one that speaks."""
    notices = [team.comm.Isend(mine, rank) for rank in range(team.size) if rank != team.rank]
    theirs = np.empty_like(mine)

    def another_was_first() -> bool:
        mpi().Request.Testall(notices)
        if not team.comm.Iprobe():
            return False
        team.comm.Recv(theirs)
        return bool(theirs.tolist() < mine.tolist())

    if wait_until(another_was_first, True, _NOTICE_SECONDS):
        time.sleep(_GRACE_SECONDS)  # its abort ends this rank too
    status = explain(failure)
    sys.stdout.flush()
    time.sleep(_NOTICE_SECONDS)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
    mpi().COMM_WORLD.Abort(status)
    os._exit(status)  # MPICH's abort can return before the launcher has acted on it
