"""What a run tells its user while it works, and where its time goes."""

from __future__ import annotations

import os
import stat
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from dynsc_hpc.long_work import LongWork, Watchdog
from dynsc_hpc.notebook_bars import NotebookBars, in_notebook

_LOG_SECONDS = 15  # between a task's lines in a log
_COMPILING = "compiling"
_COMPILING_SECONDS = 2  # a silence this long is explained if it is for compiling
_SET_UP = "set-up"
_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "prterun")


def _on_terminal() -> bool:
    """Under a launcher, its own output decides: MPICH always gives the ranks a pipe, and Open MPI a terminal."""
    with suppress(OSError, psutil.Error):
        parent = psutil.Process().parent()
        if parent and parent.name() == "hydra_pmi_proxy":
            parent = parent.parent()
        if parent and parent.name().startswith(_LAUNCHERS) and not stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode):
            return str(Path(f"/proc/{parent.pid}/fd/1").readlink()).startswith(("/dev/pts/", "/dev/tty"))
    return sys.stdout.isatty()


class Progress:
    """Bars on a terminal or in a notebook, and timed lines elsewhere, if it `speaks`. Nothing here is collective."""

    def __init__(self, speaks: bool) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._speaks = speaks
        self._began = self._mark = self._spoke = time.monotonic()
        self._phase = _SET_UP
        self._has_begun = self._told_of_compiling = False
        self._stack = ExitStack()
        self._last: dict[str, tuple[float, float]] = {}
        self._bars: Any = None
        self._tasks: dict[str, Any] = {}

    def __enter__(self) -> Progress:
        if self._speaks and in_notebook():
            self._bars = NotebookBars()
        elif self._speaks and os.environ.get("TERM") != "dumb" and _on_terminal():
            import rich.console
            import rich.progress

            console = rich.console.Console(force_terminal=True)
            self._bars = rich.progress.Progress(console=console, transient=True, redirect_stderr=False)
            self._bars.start()
            console.show_cursor()  # a rank that is killed could not give it back
        if self._bars:
            self._stack.callback(self._bars.stop)
            self._activity = self._bars.add_task(self._phase, total=None)
        from dynsc_hpc.kernels.compile_events import around_compiling

        self._stack.enter_context(around_compiling(self._compiling))
        clear_bars = self._bars.stop if self._bars else lambda: None
        self._stack.enter_context(closing(Watchdog(self._show_life, lambda: self._has_begun, clear_bars)))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    @contextmanager
    def _compiling(self) -> Iterator[None]:
        with self.phase(_COMPILING), LongWork(_COMPILING):
            yield

    def _show_life(self) -> None:
        """The watchdog's thread calls this, so that work with no fractions to report is not silent."""
        phase, silence = self._phase, time.monotonic() - self._spoke
        if self._bars:
            self._bars.update(self._activity, description=phase, visible=phase not in self._tasks)
        elif phase == _COMPILING and silence >= _COMPILING_SECONDS and not self._told_of_compiling:
            self._told_of_compiling = True
            self.say("compiling kernels, which later runs find in the cache")
        elif silence >= _LOG_SECONDS + 1:
            self.say(f"{phase}: still at work")

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Charge the time inside to `name`, less that of the phases within."""
        self.settle()
        outer, self._phase = self._phase, name
        self._has_begun |= name != _COMPILING
        try:
            yield
        finally:
            self.settle()
            self._phase = outer

    def settle(self) -> dict[str, float]:
        """The seconds of each phase, up to now."""
        now = time.monotonic()
        self.seconds[self._phase] += now - self._mark
        self._mark = now
        return dict(self.seconds)

    def say(self, text: str) -> None:
        self._spoke = time.monotonic()
        if self._speaks:
            print(f"[{self._spoke - self._began:7.1f} s] {text}\n", end="", flush=True)  # whole, from either thread

    def update(self, task: str, fraction: float) -> None:
        if self._bars:
            if task not in self._tasks:
                self._tasks[task] = self._bars.add_task(task, total=1.0)
            self._bars.update(self._tasks[task], completed=fraction)
            return
        now = time.monotonic()
        when, told = self._last.setdefault(task, (now, 0.0))
        if fraction != told and (fraction >= 1 or now - when >= _LOG_SECONDS):
            self._last[task] = now, fraction
            self.say(f"{task}: {fraction:.0%}")
