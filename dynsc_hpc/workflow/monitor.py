"""What surrounds a job: logging from the root rank alone, its clock and its checkpoints."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from dynsc_hpc.parallel.failure import abort_on_uncaught
from dynsc_hpc.parallel.stop_clock import StopClock
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.progress import Progress
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.storage.checkpoint_controller import CheckpointController
from dynsc_hpc.storage.checkpoints import CheckpointFolder
from dynsc_hpc.text import print_in_any_locale
from dynsc_hpc.workflow.setup import Setup


@dataclass(frozen=True)
class Monitor:
    world: Team
    progress: Progress
    clock: StopClock

    def job_context(self, setup: Setup, directory: Path, until: int | None = None) -> JobContext:
        """Collective."""
        study, io = setup.study, setup.io
        self.clock.every_seconds = study.checkpoint.every_seconds
        checkpointer = CheckpointController(io, CheckpointFolder(directory, self.world), self.clock, self.progress)
        checkpointer.notes.update(steps=study.time.steps, rounds={})
        self.progress.say(
            f"{study.title}: {setup.sizes.runs} exact runs and {setup.sizes.samples} samples, on "
            f"{setup.ranks.parts.size} mesh parts × {setup.ranks.groups.size} sample groups"
        )
        return JobContext(study, setup.space, setup.model, io, checkpointer, directory, until)


@contextmanager
def root_only_logging(world: Team) -> Iterator[None]:
    """Let root alone give the warnings, which every rank comes to alike."""
    print_in_any_locale()
    log = logging.getLogger("dynsc_hpc")

    def is_root(record: logging.LogRecord) -> bool:
        return world.is_root

    log.addFilter(is_root)
    try:
        yield
    finally:
        log.removeFilter(is_root)


@contextmanager
def monitored(world: Team, walltime: float | None, quiet: bool) -> Iterator[Monitor]:
    """From here on a signal asks for a stop, and no longer kills."""
    if world.size > 1:
        abort_on_uncaught(world)  # in a user's script, one rank's exception must not leave the others waiting
    with (
        StopClock(world, float("inf"), walltime) as clock,
        root_only_logging(world),
        Progress(world.is_root and not quiet) as progress,
    ):
        yield Monitor(world, progress, clock)
