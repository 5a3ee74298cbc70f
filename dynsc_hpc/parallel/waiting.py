"""Waiting for MPI without taking the core from the rank that is waited for."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable

_SPINS = 400  # about the time that a short message takes when every rank has a core
_YIELD_SECONDS = 2e-3
_NAP_SECONDS = 1e-4


def wait_until(done: Callable[[], bool], crowded: bool, seconds: float = math.inf) -> bool:
    """Poll `done`, such as a request's `Test`, and say whether it came true within `seconds`.

    A blocking MPI call keeps its core busy however long it waits, and some libraries never yield. Where
    ranks share cores (`crowded`), this yields at once, and sleeps if the wait goes on.
    """
    for _ in range(1 if crowded else _SPINS):
        if done():
            return True
    start = time.monotonic()
    while not done():
        waited = time.monotonic() - start
        if waited > seconds:
            return False
        if crowded and waited > _YIELD_SECONDS:
            time.sleep(_NAP_SECONDS)
        else:
            os.sched_yield()
    return True
