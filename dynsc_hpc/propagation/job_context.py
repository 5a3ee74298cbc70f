"""What every stage of a job works with."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.model import Model
from dynsc_hpc.parallel.process_grid import ProcessGrid
from dynsc_hpc.progress import Progress
from dynsc_hpc.storage.checkpoint_controller import CheckpointController
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.study.schema import Study
from dynsc_hpc.uncertainty.space import ParameterSpace


@dataclass(frozen=True, eq=False)
class JobContext:
    study: Study
    space: ParameterSpace
    model: Model
    io: DistributedIO
    checkpointer: CheckpointController
    directory: Path
    until: int | None = None
    """The step of the collocation runs at which to stop."""

    @property
    def ranks(self) -> ProcessGrid:
        return self.io.ranks

    @property
    def progress(self) -> Progress:
        return self.checkpointer.progress

    @property
    def work(self) -> Path:
        """The folder of the files that a finished job removes."""
        return self.directory / "work"

    @cached_property
    def saved_steps(self) -> Ints:
        return self.study.saved_steps()

    def batch(self, points: Floats) -> Batch:
        return Batch(self.space.names, points)
