"""Deciding together when to write a checkpoint, and when to stop."""

from __future__ import annotations

import enum
import math
import signal
import time
from contextlib import ExitStack

import numpy as np
import psutil

from dynsc_hpc.parallel.mpi_library import mpi
from dynsc_hpc.parallel.signals import listening
from dynsc_hpc.parallel.team import Team

_NOTHING, _DUE, _WALLTIME, _USR1, _TERM = range(5)  # in rising order of urgency
_SIGNALS: dict[int, int] = {signal.SIGUSR1: _USR1, signal.SIGTERM: _TERM}
_REASONS = {_WALLTIME: "the walltime is nearly used up", _USR1: "SIGUSR1 arrived", _TERM: "SIGTERM arrived"}


class StopDecision(enum.Enum):
    """What every rank does next: go on, write a checkpoint and go on, or write one and stop."""

    GO = enum.auto()
    SAVE = enum.auto()
    STOP = enum.auto()


class StopClock:
    """Watches the time since the last checkpoint, the walltime and, inside `with`, SIGUSR1 and SIGTERM.

    `walltime` is in seconds from the start of the process. After a verdict of STOP, `reason` says why.
    """

    def __init__(self, team: Team, every_seconds: float, walltime: float | None = None) -> None:
        self.reason = ""
        self._team = team
        self.every_seconds = every_seconds
        self._last_save = time.monotonic()
        self._longest_save = 0.0
        self._heard: set[int] = set()
        self._stack = ExitStack()
        self._deadline = math.inf
        if walltime is not None:
            age = time.time() - psutil.Process().create_time()
            # The margin covers reaching the next poll, and the launcher's start and end.
            self._deadline = time.monotonic() - age + walltime - min(30.0, 0.1 * walltime)

    def __enter__(self) -> StopClock:
        self._heard = self._stack.enter_context(listening())
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def wants_stop(self) -> bool:
        """Whether this rank has a reason to stop. Not collective."""
        return bool(self._heard) or time.monotonic() >= self._deadline - 2 * self._longest_save

    def poll(self) -> StopDecision:
        """The verdict of the rank with the most urgent need. Collective."""
        need = _NOTHING
        if self.wants_stop():
            need = max((need for number, need in _SIGNALS.items() if number in self._heard), default=_WALLTIME)
        elif time.monotonic() - self._last_save >= self.every_seconds:
            need = _DUE
        if self._team.size > 1:
            needs = np.array([need])
            self._team.wait(self._team.comm.Iallreduce(mpi().IN_PLACE, needs, mpi().MAX))
            need = int(needs[0])
        if need in _REASONS:
            self.reason = _REASONS[need]
            return StopDecision.STOP
        return StopDecision.SAVE if need == _DUE else StopDecision.GO

    def saved(self, seconds_taken: float) -> None:
        """Note that a checkpoint has just been written. Not collective."""
        self._last_save = time.monotonic()
        self._longest_save = max(self._longest_save, seconds_taken)
