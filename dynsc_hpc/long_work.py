"""Work that cannot pause for a checkpoint, such as compiling, and the thread that watches over it."""

from __future__ import annotations

import os
import select
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from dynsc_hpc.errors import Stopped

_TICK_SECONDS = 0.5
_PATIENCE_SECONDS = 3.0
"""After SIGTERM, so long is waited for the next pause, at which a checkpoint would be written."""
_PATIENCE_BEFORE_RESULT = 8.0  # longer, since there is nothing to restart from yet
_KILLED = 128 + signal.SIGTERM

_under_way: list[str] = []


class LongWork:
    """Inside `with LongWork("compiling")`, SIGTERM ends the process if no pause comes soon.

    The work since the last checkpoint is then lost, as when a job is killed.
    """

    def __init__(self, what: str) -> None:
        self._what = what

    def __enter__(self) -> None:
        _under_way.append(self._what)

    def __exit__(self, *exception: object) -> None:
        _under_way.pop()


class Watchdog:
    """A thread that calls `tick` twice a second, and ends a process whose long work outlasts SIGTERM.

    It hears of signals through a socket, since Python runs no handler while the main thread is in compiled code.
    `has_begun` says whether the job has a result that a restart could go on from.
    """

    def __init__(
        self, tick: Callable[[], None], has_begun: Callable[[], bool], before_exit: Callable[[], None]
    ) -> None:
        self._tick, self._has_begun, self._before_exit = tick, has_begun, before_exit
        self._reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)
        self._earlier_wakeup: int | None = None
        with suppress(ValueError):  # only the main thread may hear signals
            self._earlier_wakeup = signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        self._thread = threading.Thread(target=self._watch, name="dynsc watchdog", daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._earlier_wakeup is not None:
            signal.set_wakeup_fd(self._earlier_wakeup)
        self._writer.shutdown(socket.SHUT_WR)
        self._thread.join()
        self._writer.close()
        self._reader.close()

    def _watch(self) -> None:
        asked_at = float("inf")
        poll = select.poll()
        poll.register(self._reader, select.POLLIN)
        while True:
            if poll.poll(1000 * _TICK_SECONDS):
                if not (signals := self._reader.recv(4096)):
                    return
                if signal.SIGTERM in signals:
                    asked_at = min(asked_at, time.monotonic())
            patience = _PATIENCE_SECONDS if self._has_begun() else _PATIENCE_BEFORE_RESULT
            if time.monotonic() - asked_at > patience and (work := _under_way[-1:]):
                self._end(work[0])
            self._tick()

    def _end(self, work: str) -> None:
        begun = self._has_begun()
        advice = "`dynsc restart` goes on from the last checkpoint." if begun else "Give the same command again."
        with suppress(OSError):
            self._before_exit()
            sys.stdout.flush()
            print(f"Stopped: SIGTERM arrived while {work}, which cannot pause. {advice}", file=sys.stderr, flush=True)
        os._exit(Stopped.status if begun else _KILLED)
