"""The SINDy surrogate: sparse fits at the collocation nodes, whose coefficients are interpolated."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import DynamicsSource
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.storage.stored_domain import TEXT
from dynsc_hpc.surrogates.region import outside_region
from dynsc_hpc.surrogates.sindy.fit_schedule import FitRecord, FitSchedule
from dynsc_hpc.surrogates.sindy.interpolated_fit import FitSequence
from dynsc_hpc.surrogates.sindy.libraries import make_library
from dynsc_hpc.surrogates.sindy.library import Library
from dynsc_hpc.surrogates.sindy.monomial_library import MonomialLibrary
from dynsc_hpc.surrogates.sindy.regression import Fit
from dynsc_hpc.surrogates.snapshots import SnapshotBuffer, check_snapshot_count
from dynsc_hpc.surrogates.surrogate import Footprint, Surrogate, TrainingData
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

COEFFICIENTS = "surrogate/coefficients"
_OPTIONAL = ("exponents", "region", "parameter_range")
"""The attributes that are stored under `surrogate/` if they are set."""
_FINER_COEFFICIENTS, _FINER_LEVELS = "surrogate/finer/coefficients", "surrogate/finer/levels"
_RECORD = ("learning/steps", "learning/misfits", "learning/terms_kept")


class SindySurrogate(Surrogate):
    """It is fitted to the snapshots that it observes, or is given a fit that was made from other runs."""

    reads_snapshots = True
    interpolates = True
    samples_early = True

    finer_grid: SparseGrid | None = None
    """Where the coefficients are known at more points than the runs: a grid that begins with the runs' own."""
    exponents: Floats | None = None
    """Where the monomials were found and not asked for: (terms, variables)."""
    schedule: FitSchedule | None = None

    @cached_property
    def library(self) -> Library:
        if self.exponents is None:
            return make_library(self.model, self.name)
        return MonomialLibrary(self.model, self.model.region.neighbours, exponents=self.exponents)

    @cached_property
    def fits(self) -> FitSequence:
        return FitSequence(self.library, lambda points: (self.finer_grid or self.grid).weights(points))

    @cached_property
    def history(self) -> list[FitRecord]:
        return []

    def check(self) -> None:
        study, library = self.study, self.library
        if study.solver is None:
            count, run = study.time.steps // study.learning.every, f"{study.source}: learning.every: a run"
            check_snapshot_count(library, count, run, "Lower learning.every, or run for more steps")

    def footprint(self) -> Footprint:
        library = self.library
        factors = 8 * (1 + library.holds_out) * library.columns**2
        return Footprint(factors, 8 * library.targets * len(library.names), library.lane_bytes())

    def widths(self, runs: int) -> list[int]:
        return self.library.widths(runs)

    def plan(self) -> str:
        return f"{self.name}, {len(self.library.names)} terms a node"

    def prepare(self, runs: Ensemble) -> None:
        self.schedule = FitSchedule(self.fits, self.history, self.io, runs.batch, self.grid.points)

    def advance_runs(self, runs: Ensemble, step: int) -> None:
        assert self.schedule
        self.schedule.divergence.advance(runs, step)

    def observe(self, snapshots: SnapshotBuffer, runs: Ensemble) -> None:
        assert self.schedule
        self.schedule.observe(snapshots, runs)

    @property
    def trusted_until(self) -> int:
        return self.schedule.trusted_until if self.schedule else 0

    def state(self) -> dict[str, Any]:
        return self.schedule.state() if self.schedule else {}

    def restore(self, saved: SavedState) -> None:
        if self.schedule:
            self.schedule.restore(saved)

    def fit(self, data: TrainingData, richness: int) -> bool:
        if self.schedule:
            self.schedule.close()
        return richness == 0

    def adopt(self, fit: Fit) -> None:
        """Follow this one fit over the whole time."""
        self.fits.adopt(0, fit)
        self.history[:] = [FitRecord.of(self.study.time.steps, fit, self.model.parts.sum)]

    def start(self, batch: Batch) -> Ensemble:
        return SindyEnsemble(self.fits, batch, self.region)

    def dynamics_source(self) -> DynamicsSource:
        return self.fits.latest

    def covers(self, points: Floats) -> Flags:
        """A library that holds the true dynamics is taken to hold them beyond the grid's box too."""
        if self.parameter_range is None and self.exact_until(self.study.time.steps):
            return np.ones(len(points), bool)
        return super().covers(points)

    def exact_until(self, step: int) -> bool:
        return all(learned.fit.exact for start, learned in self.fits.epochs.items() if start < step)

    def describe(self) -> list[str]:
        return self.library.describe(self.fits.latest.fit.coefficients[0])

    def arrays(self) -> dict[str, Any]:
        fits = {start: learned.fit for start, learned in sorted(self.fits.epochs.items())}
        runs = len(self.grid.points)

        def coefficients(first: int, stop: int) -> Any:
            mine = self.io.share(0, stop - first)
            block = np.array([fit.coefficients[first:stop][mine] for fit in fits.values()])
            return self.io.piece(block, 1, mine, stop - first)

        arrays = {
            COEFFICIENTS: coefficients(0, runs),
            "surrogate/terms": np.array(self.library.names, TEXT),
            "surrogate/starts": np.array(list(fits), np.int64),
            "surrogate/misfits": [fit.misfit for fit in fits.values()],
            "surrogate/undetermined": [fit.undetermined for fit in fits.values()],
            **dict(zip(_RECORD, zip(*self.history, strict=True), strict=True)),
        }
        if self.finer_grid:
            arrays[_FINER_COEFFICIENTS] = coefficients(runs, len(self.finer_grid.points))
            arrays[_FINER_LEVELS] = np.array(self.finer_grid.indices, np.int32)
        optional = {f"surrogate/{name}": getattr(self, name) for name in _OPTIONAL}
        return arrays | {name: values for name, values in optional.items() if values is not None}

    def load(self, file: SharedFile) -> None:
        for name in _OPTIONAL:
            setattr(self, name, file.read(f"surrogate/{name}") if f"surrogate/{name}" in file else None)
        if _FINER_LEVELS in file:
            self.finer_grid = SparseGrid(self.grid.box, file.read(_FINER_LEVELS).tolist())
        self.history[:] = map(FitRecord._make, zip(*(file.read(name).tolist() for name in _RECORD), strict=True))
        columns = (file.read(f"surrogate/{name}").tolist() for name in ("starts", "misfits", "undetermined"))
        for epoch, (start, misfit, undetermined) in enumerate(zip(*columns, strict=True)):
            names = (name for name in (COEFFICIENTS, _FINER_COEFFICIENTS) if name in file)
            coefficients = np.concatenate([self.io.read(file, name, (epoch,), slice(None)) for name in names])
            self.fits.adopt(start, Fit(coefficients, misfit, undetermined))


class SindyEnsemble(Ensemble):
    """Samples that follow each of a sequence of fits in turn."""

    def __init__(self, fits: FitSequence, batch: Batch, region: Floats | None) -> None:
        super().__init__(fits.library.model, fits.at(0)[0], batch)
        self._fits, self._region = fits, region
        if region is not None:
            self.track_range()

    def begin_stretch(self) -> int:
        source, until = self._fits.at(self.step)
        self.use(source)
        return until

    def extrapolated(self) -> Flags:
        return super().extrapolated() if self._region is None else outside_region(self, self._region)
