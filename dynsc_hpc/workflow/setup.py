"""From a study to its model and library on every rank, checked before any work."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from dynsc_hpc.analysis.output_requests import OutputRequests
from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.domain import Domain, Region
from dynsc_hpc.models.model import Model
from dynsc_hpc.outside.checks import check_runs
from dynsc_hpc.parallel.process_grid import ProcessGrid, limit_threads
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.propagation.check_runs import check_count, check_points
from dynsc_hpc.registry import SCHEMES, SURROGATES
from dynsc_hpc.stepping.spectrum import spectral_radius
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.storage.result import Result
from dynsc_hpc.storage.result_layout import CHECKS, Sizes
from dynsc_hpc.storage.stored_grid import library_of
from dynsc_hpc.study.learning_config import AUTO, SNAPSHOTS_A_RUN
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.time_config import refined
from dynsc_hpc.surrogates.sindy.libraries import make_library
from dynsc_hpc.surrogates.sindy.library import Library
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.surrogates.surrogate import Surrogate, candidate_kinds
from dynsc_hpc.uncertainty.sensitivity import SobolDesign
from dynsc_hpc.uncertainty.space import ParameterSpace
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid
from dynsc_hpc.workflow.available_memory import refuse_huge_mesh
from dynsc_hpc.workflow.model_types import make_domain, make_model

_LEAST_PART = 2000  # nodes; in a smaller part the halo costs more than the split saves


@dataclass(eq=False)
class Setup:
    study: Study
    space: ParameterSpace
    grid: SparseGrid
    ranks: ProcessGrid
    model: Model
    requests: OutputRequests
    domain: Domain | None
    """The whole of it, on root, until it is in the result."""
    stored_library: str | None = None
    """For samples of a stored surrogate: its library."""
    coarser_error: float | None = None
    """If the grid's level was raised for State SC, whose runs are then all in the result: its error before that."""

    @cached_property
    def io(self) -> DistributedIO:
        """Collective at its first use."""
        return DistributedIO(self.ranks, self.model.region.part)

    @property
    def trains_ahead(self) -> bool:
        """Whether SINDy is fitted before the result's size is known: on a grid that adapts, or from outside runs."""
        return not self.stored_library and (self.study.solver is not None or self.study.grid.tolerance is not None)

    @cached_property
    def candidates(self) -> list[Surrogate]:
        """The surrogates to try, in turn. A study with no parameters has none."""
        chosen = self.stored_library if self.coarser_error is None else "none"
        kinds = [SURROGATES.find(chosen)] if chosen else candidate_kinds(self.study)
        return [kind(self.model, self.io, self.grid) for kind in kinds] if self.space.names else []

    @cached_property
    def library(self) -> Library:
        """The SINDy library that is fitted to snapshots."""
        own = (each.library for each in self.candidates if isinstance(each, SindySurrogate) and each.reads_snapshots)
        return next(own, None) or make_library(self.model, self.study.model.sindy_library)

    @cached_property
    def check_points(self) -> Floats:
        """The parameters of the check runs: (runs, P)."""
        count = check_count(self.study, len(self.first_grid.points)) if self.space.names else 0
        return check_points(self.space, count)

    def take_finer_grid(self, grid: SparseGrid, coarser_error: float | None) -> None:
        self.grid, self.coarser_error = grid, coarser_error
        vars(self).pop("candidates", None)

    def take_stored_surrogate(self, path: Path) -> None:
        """Sample the surrogate of the result at `path`, with the check runs that were made for it. Collective."""

        def read() -> tuple[str, Floats]:
            with Result(path) as result:
                checks = result.file.get(f"{CHECKS}/parameters")
                return library_of(result), np.empty((0, len(self.space.names))) if checks is None else checks[()]

        self.stored_library, self.check_points = self.ranks.world.on_root(read)

    @cached_property
    def _saved_times(self) -> int:
        return len(self.study.saved_steps())

    @property
    def sizes(self) -> Sizes:
        model, count, asked = self.model, len(self.space.samples), self.study.samples.exact
        learns = bool(self.space.names)
        return Sizes(
            fields=model.fields,
            times=self._saved_times,
            nodes=model.total,
            components=len(model.components),
            samples=count,
            exact=count if asked == "all" or not learns else min(int(asked), count),
            runs=len(self.grid.points) if learns else 0,
            checks=len(self.check_points),
            recorded={name: (each.rows.total, each.components) for name, each in model.recorded_fields().items()},
            totals=model.recorded_totals(),
        )

    @property
    def first_grid(self) -> SparseGrid:
        """The study's own grid, before any refinement."""
        return SparseGrid.of(self.study, self.grid.box)

    @cached_property
    def sobol_design(self) -> SobolDesign:
        count = self.study.analysis.sobol_samples or 1 << (len(self.space.samples) - 1).bit_length()
        return SobolDesign(self.space, count, self.study.samples.seed)

    @property
    def everything(self) -> Batch:
        """Every point at which the model is run."""
        return Batch(self.space.names, np.vstack([self.grid.points, self.space.samples]))

    @property
    def nodes(self) -> Batch:
        """The collocation nodes."""
        return Batch(self.space.names, self.grid.points)

    @property
    def exact_samples(self) -> Batch:
        """The samples that are still to be solved exactly."""
        return Batch(self.space.names, self.space.samples[: 0 if self.study.samples.exact_from else self.sizes.exact])

    @cached_property
    def stable_step(self) -> float | None:
        """For explicit stepping at rest, in the stiffest run; None if the model has no such bound. Collective."""
        limit = (
            None if self.study.solver else SCHEMES.find(self.study.time.scheme).stability_limit
        )  # only its runs know the moduli
        if limit is None or (dynamics := self.model.stiffest(self.everything)) is None:
            return None
        iterations = 150 if self.model.total < 20_000 else 40
        radius = spectral_radius(self.model, dynamics, self.model.widths(1)[0], iterations)
        return self.ranks.world.broadcast(limit / math.sqrt(radius) if radius else math.inf)

    def check(self) -> None:
        """Refuse what cannot run, and warn of what may run badly. Collective."""
        study = self.study
        if study.solver:
            check_runs(self.library, self.ranks, self.nodes, self.grid.box, "run")
        if study.solver and len(self.check_points):
            check_runs(self.library, self.ranks, Batch(self.space.names, self.check_points), self.grid.box, "check")
        self.check_samples()
        with self.ranks.world.together():
            self.model.check_exact(self.everything)
        if self.stable_step is not None and study.time.step > self.stable_step:
            raise InputError(
                f"{study.source}: time.step: {study.time.step:g} is above the stable step, {self.stable_step:.3g}, "
                f"of the stiffest run. Use at most {0.9 * self.stable_step:.2g}, or an implicit time.scheme."
            )
        for candidate in self.candidates:
            candidate.check()

    @property
    def _answers_outside_the_box(self) -> bool:
        """Whether a sample beyond the grid's box will be covered by the surrogate, solved exactly or flagged."""
        study = self.study
        is_checked = study.accuracy.max_exact != 0 and not self.stored_library
        return is_checked and study.learning.library in (AUTO, "function-train", "reduced")

    def check_samples(self) -> None:
        """The part of `check` that needs no call of the exact model. Collective."""
        with self.ranks.world.together():
            self.model.check(self.everything)
        self.space.refuse_unlearned(self.grid.box, self.study.source)
        if (warning := self.space.outside(self.grid.box)) and not self._answers_outside_the_box:
            logging.getLogger("dynsc_hpc").warning(warning)
        if self.study.solver and len(self.exact_samples):
            check_runs(self.library, self.ranks, self.exact_samples, self.grid.box, "sample")


def default_mesh_parts(nodes: int, ranks: int) -> int:
    """As many parts as stay large enough: they share the few exact runs evenly, and the memory too."""
    return max(
        parts for parts in range(1, ranks + 1) if ranks % parts == 0 and (parts == 1 or nodes >= parts * _LEAST_PART)
    )


@contextmanager
def set_up(
    study: Study,
    world: Team,
    mesh_parts: int | None,
    stored: tuple[SparseGrid, Callable[[], Domain]] | None = None,
    samples: Floats | None = None,
) -> Iterator[Setup]:
    """With the grid, the domain and the `samples` of a `stored` result, or else the study's own. Collective."""
    if world.min(VECTOR) != world.max(VECTOR):  # their tiles, and so their halos, would not match
        raise InputError("The ranks' processors have vectors of different sizes. Set DYNSC_VECTOR=4 for all of them.")
    space = world.on_root(lambda: ParameterSpace.of(study, samples))
    grid = stored[0] if stored else SparseGrid.of(study, space.box)
    refuse_huge_mesh(study, world)
    domain = None
    with world.together():
        if world.is_root:
            domain = stored[1]() if stored else make_domain(study, Batch(space.names, grid.points[:1]))
    nodes = world.broadcast(domain and len(domain.coordinates))
    mesh_parts = default_mesh_parts(nodes, world.size) if mesh_parts is None else mesh_parts
    SCHEMES.find(study.time.scheme).check(study, world, mesh_parts)
    ranks = ProcessGrid(world, mesh_parts)
    with limit_threads(world):
        model = make_model(study, _deal(domain, ranks), ranks.parts)
        if study.time.adaptive and not stored:
            study = model.study = _with_safe_step(
                study, model, Batch(space.names, np.vstack([grid.points, space.samples])), world
            )
        with world.together():
            asked = domain and OutputRequests.of(study, domain, model.fields, model.components)
        requests = world.broadcast(asked)
        model.followed = requests.followed()
        setup = Setup(study, space, grid, ranks, model, requests, domain)
        del domain
        try:
            yield setup
        finally:  # after a stop too: a script may restart more often than MPI has communicators
            model.close()
            ranks.free()


def _with_safe_step(study: Study, model: Model, batch: Batch, world: Team) -> Study:
    """The study with a clock so fine that each tick is a safe step, if the model has one. Collective."""
    with world.together():
        model.check(batch)
    if (step := model.safe_step(batch)) is None:
        return study
    time, output = refined(study.time, study.output, world.broadcast(step))
    unasked = study.learning.every == max(1, study.time.steps // SNAPSHOTS_A_RUN)
    every = max(1, time.steps // SNAPSHOTS_A_RUN) if unasked else study.learning.every
    learning = study.learning.model_copy(update={"every": every})
    return study.model_copy(update={"time": time, "output": output, "learning": learning})


def _deal(domain: Domain | None, ranks: ProcessGrid) -> Region:
    """The first sample group gets its parts from root, and passes them to the others."""
    region = None
    with ranks.world.together():
        make = domain.cut(ranks.parts.size) if domain else None
    if ranks.groups.is_root:
        region = ranks.parts.deal(lambda part: make and make(part))
    return ranks.groups.broadcast(region)
