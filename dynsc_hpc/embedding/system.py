"""A stored surrogate as a first-order system, for a user's own integrator. Nothing here is collective."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from dynsc_hpc.arrays import Floats
from dynsc_hpc.embedding.probing import probe_matrix
from dynsc_hpc.errors import InputError
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.parallel.mpi_library import mpi
from dynsc_hpc.parallel.process_grid import ProcessGrid
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.registry import SURROGATES
from dynsc_hpc.stepping.tile import Tile
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.storage.result import Result
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.storage.stored_domain import read_domain
from dynsc_hpc.storage.stored_grid import library_of, read_grid
from dynsc_hpc.workflow.model_types import make_model

_NEARLY_INSIDE = 1.01  # an integrator's trial steps may pass the region a little


class System:
    """The learned dynamics at fixed parameters, with the study's forcing, loads and conditions.

    Attributes:
        initial: The study's initial state, as a flat `y`.
        shape: `y.reshape(shape)` is (fields, nodes, components). A second-order model has two fields, the
            displacement and the velocity.
    """

    def __init__(self, tile: Tile, domain: Domain, region: Floats | None) -> None:
        self._tile, self._domain, self._region = tile, domain, region
        self.shape: tuple[int, ...] = tile.fields.shape[:3]
        self.initial: Floats = tile.fields[..., 0].flatten()
        self._rates = zeros(*tile.fields.shape[1:])

    def __call__(self, t: float, y: Floats) -> Floats:
        """Compute `dy/dt`, as `scipy.integrate.solve_ivp` expects.

        Args:
            t: The time.
            y: The flat state.
        """
        self._warn_if_outside(t, np.reshape(y, self.shape)[0])
        return self._slope(t, y, self._tile.external_loads.forced)

    def _warn_if_outside(self, time: float, state: Floats) -> None:
        """Once, for a surrogate that holds only in a region of the states, and over its study's time."""
        if self._region is None:
            return
        clock, names = self._tile.model.study.time, self._tile.model.components
        ranges: list[Any] = [
            (name, *ends, column) for name, ends, column in zip(names, self._region.T, state.T, strict=True)
        ]
        ranges += [("t", clock.start, clock.end, np.array([time]))] if self._tile.dynamics.reads_time else []
        for name, low, high, values in ranges:
            if (beyond := values[np.abs(values - (low + high) / 2) > _NEARLY_INSIDE * (high - low) / 2]).size:
                logging.getLogger("dynsc_hpc").warning(
                    f"{name} = {beyond[0]:g} is outside the learned range, {low:g} to {high:g}: the rates "
                    f"are wrong there."
                )
                self._region = None

    def _slope(self, time: float, y: Floats, forced: bool) -> Floats:
        tile, rates = self._tile, self._rates
        tile.fields[...] = np.reshape(y, (*self.shape, 1))
        tile.dynamics.set_time(time)
        tile.dynamics.rates(tile.fields[0], rates)
        if forced:
            tile.external_loads.add_forcing(time, tile.fields[0], rates)
        tile.hold(rates)
        if tile.external_loads.moving:
            half = tile.model.study.time.step / 2  # the middle of the step over which a scheme would hold it
            tile.external_loads.constrain(time + half, half, tile.fields[0], tile.fields[1])
        return np.concatenate([tile.fields[1:, ..., 0].ravel(), rates[..., 0].ravel()])

    def matrix(self) -> csr_matrix:
        """The sparse `A` of `dy/dt = A y + f`, if the learned dynamics are linear.

        Unless the forcing depends on the state, `f` is `system(t, 0 * y)`.
        """
        if not self._tile.dynamics.linear or self._tile.dynamics.reads_time:
            raise InputError("The learned dynamics are not linear, so they have no matrix. Call the system instead.")
        start = self._tile.time(0)
        return probe_matrix(lambda y: self._slope(start, y, forced=False), self._domain.graph(), self.shape)


class StoredSurrogate:
    """The surrogate of a finished result, as `load_surrogate` returns it.

    Attributes:
        parameters: For each name, the range on which the surrogate was learned.
    """

    def __init__(self, result: Result) -> None:
        if not (result.complete and "learning" in result):
            raise InputError(f"{result.path} holds no finished surrogate. Give it [parameters], or finish its run.")
        study, grid, self._domain = result.study, read_grid(result.file), read_domain(result.file)
        self.parameters = {name: tuple(ends) for name, ends in zip(study.parameters, grid.box.tolist(), strict=True)}
        alone, region = Team(mpi().COMM_SELF), self._domain.cut(1)(0)  # one part keeps the order
        self._model, ranks = make_model(study, region, alone), ProcessGrid(alone, 1)
        surrogate = SURROGATES.find(library_of(result))(self._model, DistributedIO(ranks, region.part), grid)
        with SharedFile(result.path, alone, writable=False) as file:
            surrogate.load(file)
        ranks.free()
        if (source := surrogate.dynamics_source()) is None:
            raise InputError(
                f"{result.path}: its library, '{surrogate.name}', has no rates on the mesh that another integrator "
                "could call. Use `dynsc sample`, or run the study again with another learning.library."
            )
        self._learned, self._region = source, surrogate.region

    def fix(self, /, **values: float) -> System:
        """Fix the parameters, and return the system of ODEs that results.

        Args:
            **values: A value for every parameter. One outside the learned range gets a warning.
        """
        if set(values) != set(self.parameters):
            raise InputError(
                f"Give a value to each of {', '.join(self.parameters)}, not to {', '.join(values) or 'none'}."
            )
        for name, (low, high) in self.parameters.items():
            if not low <= values[name] <= high:
                logging.getLogger("dynsc_hpc").warning(
                    f"{name} = {values[name]:g} is outside the learned range, {low:g} to {high:g}: it is extrapolated."
                )
        point = np.array([[values[name] for name in self.parameters]], float)
        lanes = Batch(tuple(self.parameters), point).padded(self._learned.widths(1)[0])
        return System(Tile(self._model, range(1), lanes, self._learned.dynamics(lanes)), self._domain, self._region)


def load_surrogate(directory: Path | str) -> StoredSurrogate:
    """Load the whole surrogate of a result, on the calling process alone.

    Args:
        directory: The folder of a finished result.
    """
    with Result(directory) as result:
        return StoredSurrogate(result)
