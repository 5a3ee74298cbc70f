"""Models that users write in NumPy: an ODE, or a local rule on a graph of neighbours."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.equations.user_functions import Parameters, UserFunction
from dynsc_hpc.errors import InputError, RunError
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.domain import Domain, Region
from dynsc_hpc.models.dynamics import Dynamics, ExternalLoads
from dynsc_hpc.models.finite_differences import differences
from dynsc_hpc.models.model import Model
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.study.equation_config import PythonConfig, StencilConfig
from dynsc_hpc.study.schema import Study

_STENCIL_TILE_BYTES = 1 << 19  # NumPy's temporaries of this size stay in the cache


def stencil_domain(study: Study, keys: StencilConfig) -> Domain:
    """What the user's `graph()` returns, checked."""
    graph = UserFunction(study, "model.graph", keys.graph)
    try:
        coordinates, neighbours, *rest = graph()
        coordinates, table = np.array(coordinates, float), np.asarray(neighbours)
        data = {str(name): np.array(values, float) for name, values in (rest[0] if rest else {}).items()}
    except RunError as error:
        raise InputError(str(error)) from None
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{graph.label} must return (coordinates, neighbours) as arrays, and then perhaps a dict of "
            f"values at the nodes ({error}). Fill short rows of neighbours with -1."
        ) from None
    coordinates = coordinates[:, None] if coordinates.ndim == 1 else coordinates
    count = len(coordinates) if coordinates.ndim else 0
    problem = ""
    if not count or coordinates.ndim != 2 or coordinates.shape[1] > 3 or not np.isfinite(coordinates).all():
        problem = f"coordinates must be finite, of shape (nodes, 1 to 3), not {coordinates.shape}"
    elif table.ndim != 2 or len(table) != count or table.dtype.kind not in "iu":
        problem = f"neighbours must be integers of shape ({count}, slots), not {table.dtype} {table.shape}"
    elif table.size and (table.min() < -1 or table.max() >= count):
        problem = f"neighbours must lie in 0..{count - 1}, or be -1 for none, but span {table.min()}..{table.max()}"
    for name, values in data.items():
        if values.shape not in ((count,), table.shape) or name in study.parameters:
            problem = f"'{name}' must have the shape ({count},) or {table.shape}, and not a parameter's name"
    if problem:
        raise InputError(f"{graph.label}: {problem}.")
    return Domain(coordinates, table.astype(np.int64), data=data)


class UserEquations(Model):
    """A function sees the states first: (states, runs) for an ODE, and (states, nodes, runs) on a graph."""

    keys: PythonConfig | StencilConfig
    perturbation = 0.1
    coupling_degree = 1

    def __init__(self, study: Study, region: Region, parts: Team) -> None:
        super().__init__(study, region, parts)
        keys = self.keys
        self.components = keys.names or tuple(f"x{index}" for index in range(len(keys.initial)))
        self.on_graph = isinstance(keys, StencilConfig)
        self.whole_batch = keys.forcing is not None
        self.forcing = keys.forcing and UserFunction(study, "model.forcing", keys.forcing)

    @classmethod
    def make_domain(cls, study: Study, nominal: Batch) -> Domain:
        return stencil_domain(study, study.model) if isinstance(study.model, StencilConfig) else Domain.point()

    @cached_property
    def rates(self) -> UserFunction:
        assert self.keys.rates, "under [solver], the exact model is never called"
        return UserFunction(self.study, "model.rates", self.keys.rates)

    def start(self, batch: Batch) -> Floats:
        given = [self.keys.initial, self.keys.initial_velocity or ()][: self.order]
        place, time = self.region.coordinates[: self.owned], self.study.time.start
        return np.array([[batch.at(value, place, time) for value in values] for values in given]).swapaxes(1, 2)

    def widths(self, runs: int) -> list[int]:
        lane_bytes = 8 * len(self.components) * -(-self.total // self.parts.size)
        widest = max(1, _STENCIL_TILE_BYTES // lane_bytes if self.on_graph and not self.whole_batch else runs)
        return [min(widest, runs - done) for done in range(0, runs, widest)]

    def dynamics(self, batch: Batch) -> Dynamics:
        return _UserDynamics(self, batch)

    def external_loads(self, batch: Batch) -> ExternalLoads:
        return _UserForcing(self, self.forcing, batch) if self.forcing else ExternalLoads()

    @cached_property
    def _node_values(self) -> dict[str, Floats]:
        place = dict(zip("xyz", self.region.coordinates[: self.owned].T, strict=False))
        return {name: values.T[..., None] for name, values in {**place, **self.region.data}.items()}

    def parameters(self, batch: Batch) -> Parameters:
        return Parameters({**(self._node_values if self.on_graph else {}), **batch.values})

    def view(self, array: Floats) -> Floats:
        """The owned rows of (local nodes, states, runs), as the user's functions see them."""
        return array[: self.owned].swapaxes(0, 1) if self.on_graph else array[0]

    def check(self, batch: Batch) -> None:
        if self.forcing:
            time = self.study.time.start
            self._try(
                self.forcing, batch, lambda trial, state, out: self.external_loads(trial).add_forcing(time, state, out)
            )

    def check_exact(self, batch: Batch) -> None:
        if self.study.solver is None:
            self._try(self.rates, batch, lambda trial, state, out: _UserDynamics(self, trial).evaluate(state, out))

    def _try(self, function: UserFunction, batch: Batch, call: Callable[[Batch, Floats, Floats], None]) -> None:
        trial = batch[: len(self.components) + 1]  # more runs than states, so that mixed-up axes show
        state, out = np.zeros((2, self.local, len(self.components), len(trial)))
        state[: self.owned] = self.start(trial)[0]
        self.halo.exchange(state)
        try:
            call(trial, state, out)
        except RunError as error:
            raise InputError(str(error)) from None
        if (bad := np.argwhere(~np.isfinite(out))).size:
            raise InputError(
                f"{function.label} returns NaN or infinity for {self.components[bad[0, 1]]} at the initial state, "
                f"with {trial.describe(bad[0, 2])}. Look for a division by zero, or a root or logarithm of a "
                "negative number."
            )


class _UserDynamics(Dynamics):
    def __init__(self, model: UserEquations, batch: Batch) -> None:
        self._model, self._parameters = model, model.parameters(batch)
        self._slots = np.ascontiguousarray(model.region.neighbours.T)

    def rates(self, state: Floats, out: Floats) -> None:
        self._model.halo.exchange(state)
        self.evaluate(state, out)

    def tangent(self, state: Floats, lanes: slice) -> Floats:
        model = self._model

        def evaluate(inputs: Floats) -> Floats:
            out = np.empty_like(inputs[0])
            around = [inputs[1:].transpose(2, 0, 1, 3).copy()] if model.on_graph else []
            model.rates.into(model.view(out), model.view(inputs[0]).copy(), *around, self._parameters)
            return out

        tangent, reads = model.pattern.zeros(lanes, state.shape[1]), np.vstack([np.arange(model.owned), self._slots])
        if model.owned:
            slopes = differences(evaluate, state[reads], lanes)
            for entries, slope in zip(model.pattern.slots(reads.T), slopes, strict=True):
                tangent[:, entries] += slope
        return tangent

    def evaluate(self, state: Floats, out: Floats) -> None:
        model = self._model
        if not model.owned:
            return
        x = state.swapaxes(0, 1).copy()  # a function may write to its argument
        arguments = (x[:, : model.owned], x.take(self._slots, axis=1)) if model.on_graph else (x[:, 0],)
        model.rates.into(model.view(out), *arguments, self._parameters)


class _UserForcing(ExternalLoads):
    forced, reads_state, steady = True, True, False

    def __init__(self, model: UserEquations, forcing: UserFunction, batch: Batch) -> None:
        self._model, self._forcing, self._parameters = model, forcing, model.parameters(batch)

    def add_forcing(self, time: float, state: Floats, out: Floats) -> None:
        if self._model.owned:
            target = self._model.view(out)
            forcing = np.empty(target.shape)
            self._forcing.into(forcing, time, self._model.view(state).copy(), self._parameters)
            target += forcing
