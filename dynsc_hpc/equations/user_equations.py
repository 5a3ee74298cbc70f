"""Models that users write in NumPy: an ODE, or a local rule on a graph of neighbours."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.equations.call_inputs import CallInputs
from dynsc_hpc.equations.calls import Faults
from dynsc_hpc.equations.function_caller import FunctionCaller
from dynsc_hpc.equations.signatures import BATCH_FORCING, Signature, accepted_forms, read_signature
from dynsc_hpc.equations.user_functions import UserFunction, WrongForm
from dynsc_hpc.errors import InputError, RunError
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.domain import Domain, Region
from dynsc_hpc.models.dynamics import Dynamics, ExternalLoads
from dynsc_hpc.models.finite_differences import differences
from dynsc_hpc.models.model import Model
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.study.equation_config import PythonConfig, StencilConfig
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.schema import Study

_STENCIL_TILE_BYTES = 1 << 19  # NumPy's temporaries of this size stay in the cache
_GIVEN_FORM = "propagate takes fun(t, y, a, b) as solve_ivp does, where a and b are the names of parameters."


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
        self.forcing = keys.forcing and self._rule(UserFunction(study, "model.forcing", keys.forcing), BATCH_FORCING)
        self.slots = np.ascontiguousarray(region.neighbours.T)

    @classmethod
    def make_domain(cls, study: Study, nominal: Batch) -> Domain:
        return stencil_domain(study, study.model) if isinstance(study.model, StencilConfig) else Domain.point()

    def _rule(self, function: UserFunction, signature: Signature) -> FunctionCaller:
        time = self.study.time
        return FunctionCaller(function, signature, (time.start, time.end), self.study.learning.perturb != 0)

    @cached_property
    def rates(self) -> FunctionCaller:
        assert self.keys.rates, "under [solver], the exact model is never called"
        function = UserFunction(self.study, "model.rates", self.keys.rates)
        with self._as_input_error(function):
            signature = read_signature(function, list(self.study.parameters), self.node_values, 1 + self.on_graph)
        return self._rule(function, signature)

    @property
    def reads_time(self) -> bool:
        """Whether `model.rates` may depend on time. This imports the function."""
        return self.study.solver is None and self.rates.signature.reads_time

    @property
    def calls(self) -> int:
        """How often this rank has evaluated `model.rates`, counting each run of a call."""
        return self.rates.calls if "rates" in vars(self) else 0

    def start(self, batch: Batch) -> Floats:
        given = [self.keys.initial, self.keys.initial_velocity or ()][: self.order]
        return np.array([self._initial(batch, values, self.owned) for values in given])

    def _initial(self, batch: Batch, values: Sequence[Expression], nodes: int) -> Floats:
        place, time = self.region.coordinates[:nodes], self.study.time.start
        return np.array([batch.at(value, place, time) for value in values]).swapaxes(0, 1)

    def widths(self, runs: int) -> list[int]:
        lane_bytes = 8 * len(self.components) * -(-self.total // self.parts.size)
        widest = max(1, _STENCIL_TILE_BYTES // lane_bytes if self.on_graph and not self.whole_batch else runs)
        return [min(widest, runs - done) for done in range(0, runs, widest)]

    def dynamics(self, batch: Batch) -> Dynamics:
        return _UserDynamics(self, batch)

    def external_loads(self, batch: Batch) -> ExternalLoads:
        return _UserForcing(self, self.forcing, batch) if self.forcing else ExternalLoads()

    @cached_property
    def node_values(self) -> dict[str, Floats]:
        """This rank's coordinates and the user's own values, each (owned,) or (owned, slots). An ODE has none."""
        place = dict(zip("xyz", self.region.coordinates[: self.owned].T, strict=False))
        return {**place, **self.region.data} if self.on_graph else {}

    def values(self, batch: Batch) -> dict[str, Floats]:
        """The parameters and the nodes' values, in the shapes that the user's functions see."""
        return {**batch.values, **{name: values.T[..., None] for name, values in self.node_values.items()}}

    def view(self, array: Floats) -> Floats:
        """The owned rows of (local nodes, states, runs), as the user's functions see them."""
        return array[: self.owned].swapaxes(0, 1) if self.on_graph else array[0]

    def inputs(self, state: Floats) -> tuple[Floats, ...]:
        """What the rates read of `state` (local nodes, states, runs): each node's own, and its neighbours'."""
        if not self.on_graph:
            return (state[0],)
        return self.view(state), state.swapaxes(0, 1).take(self.slots, axis=1)

    def call_rule(self, time: Floats, own: Floats, around: Floats, values: Mapping[str, Floats]) -> Floats:
        """The rates (states, n) at n unrelated points. On a graph, ask `rule_is_local` first. Not collective.

        `time` is (n,), `own` (states, n) and `around` (states, slots, n). `values` maps every parameter, and every
        name in `node_values`, to (n,) or (slots, n).
        """
        given = {name: values[name] for name in self.study.parameters}
        out = np.empty(own.shape)
        if not out.size:
            return out
        if not self.on_graph:
            self.rates.evaluate(CallInputs(time, (own,), given), out)
            return out
        given |= {name: values[name][..., None, :] for name in self.node_values}
        points = CallInputs(time, (own[:, None], around[:, :, None]), given)
        if self.shared("nodes as runs", lambda: self._takes_nodes_as_runs(given)):
            self.rates.evaluate(points, out[:, None])
        else:
            for index in range(len(time)):
                self.rates.evaluate(points.runs(np.array([index])), out[:, None, index : index + 1])
        return out

    def _takes_nodes_as_runs(self, values: Mapping[str, Floats]) -> bool:
        names = tuple(self.study.parameters)
        batch = Batch(names, np.array([[values[name][0] for name in names]]))
        return bool(self.owned) and self.rates.takes_nodes_as_runs(self._at_start(batch))

    def rule_is_local(self, batch: Batch) -> bool:
        """Whether the rule knows a node by its values alone, and not by its place in the arrays. Not collective."""
        return not (self.on_graph and self.owned) or self.rates.is_local(self._at_start(batch))

    def _at_start(self, batch: Batch) -> CallInputs:
        trial = batch[: len(self.components) + 1]  # more runs than states, so that mixed-up axes show
        state = self._initial(trial, self.keys.initial, self.local)
        return CallInputs(self.study.time.start, self.inputs(state), self.values(trial))

    def check(self, batch: Batch) -> None:
        if self.keys.rates and self.keys.rates.in_memory and self.study.samples.exact:
            _ = self.rates  # new samples are refused before any work if the function is lost
        if self.forcing and self.owned:
            points = self._at_start(batch)
            self._try(self.forcing, batch, points._replace(states=points.states[:1]))

    def check_exact(self, batch: Batch) -> None:
        if self.study.solver is None and self.owned:
            with self._as_input_error(self.rates.function):
                self._try(self.rates, batch, self._at_start(batch))
            self._warn_of_unused_parameters()

    @contextmanager
    def _as_input_error(self, function: UserFunction) -> Iterator[None]:
        try:
            yield
        except WrongForm as error:
            forms = _GIVEN_FORM if function.in_memory else accepted_forms(self.on_graph)
            raise InputError(f"{error}\n{forms}") from None

    def _try(self, rule: FunctionCaller, batch: Batch, points: CallInputs) -> None:
        out, label = np.empty(points.shape), rule.function.label
        try:
            faults = rule.evaluate(points, out)
        except RunError as error:
            if isinstance(error, WrongForm) and rule is not self.forcing:
                raise
            raise InputError(str(error)) from None
        for run, cause in faults.items():
            kind = WrongForm if "unpack" in cause or "IndexError" in cause else InputError
            raise kind(f"{label} failed at the initial state, with {batch.describe(run)}: {cause}.")
        if (bad := np.argwhere(~np.isfinite(out))).size:
            raise InputError(
                f"{label} returns NaN or infinity for {self.components[bad[0, 0]]} at the initial state, "
                f"with {batch.describe(bad[0, -1])}. Look for a division by zero, or a root or logarithm of a "
                "negative number."
            )
        rule.check(points)
        if self.on_graph and self.parts.size > 1 and not rule.is_local(points):
            raise InputError(
                f"{label} knows nodes by their place in x, but each mesh part sees only some of the nodes. Mark "
                "such nodes by a value that graph() returns, or run with --mesh-parts 1."
            )

    def _warn_of_unused_parameters(self) -> None:
        if (taken := self.rates.signature.names_taken) is None or self.forcing:
            return
        used = taken.union(*(value.names for value in (*self.keys.initial, *(self.keys.initial_velocity or ()))))
        if unused := [name for name in self.study.parameters if name not in used]:
            logging.getLogger("dynsc_hpc").warning(
                f"{self.rates.function.label} has no argument named {' or '.join(unused)}, and no initial value "
                "uses it, so that parameter has no effect. Check its spelling."
            )


class _UserDynamics(Dynamics):
    tangent_is_approximate = True

    def __init__(self, model: UserEquations, batch: Batch) -> None:
        self._model, self._values = model, model.values(batch)
        self._time: float | Floats = model.study.time.start
        self._active: Flags | None = None
        self._faults: Faults = {}

    @property
    def reads_time(self) -> bool:  # type: ignore[override]
        return self._model.reads_time

    def set_time(self, time: float | Floats, active: Flags | None = None) -> None:
        self._time, self._active = time, active

    def rates(self, state: Floats, out: Floats) -> None:
        model = self._model
        model.halo.exchange(state)
        active, self._active = self._active, None  # a caller that sets no time wants every lane
        if not model.owned:
            return
        faults = model.rates.evaluate(
            CallInputs(self._time, model.inputs(state), self._values), model.view(out), active
        )
        if self._faults:  # a lane that has rates again has only had a trial step rejected
            sound: Any = np.isfinite(out[: model.owned]).all(axis=(0, 1)) & (True if active is None else active)
            self._faults = {lane: cause for lane, cause in self._faults.items() if not sound[lane]}
        self._faults |= faults

    def tangent(self, state: Floats, lanes: slice) -> Floats:
        model = self._model
        active = np.zeros(state.shape[2], bool)
        active[lanes] = True

        def evaluate(inputs: Floats) -> Floats:
            out = np.zeros_like(inputs[0])
            around = [inputs[1:].transpose(2, 0, 1, 3)] if model.on_graph else []
            points = CallInputs(self._time, (model.view(inputs[0]), *around), self._values)
            model.rates.evaluate(points, model.view(out), active)
            return out

        tangent, reads = model.pattern.zeros(lanes, state.shape[1]), np.vstack([np.arange(model.owned), model.slots])
        if model.owned:
            slopes = differences(evaluate, state[reads], lanes)
            for entries, slope in zip(model.pattern.slots(reads.T), slopes, strict=True):
                tangent[:, entries] += slope
        return tangent

    def fault(self, lane: int) -> str:
        return f"model.rates failed: {self._faults[lane]}" if lane in self._faults else ""


class _UserForcing(ExternalLoads):
    forced, reads_state, steady = True, True, False

    def __init__(self, model: UserEquations, forcing: FunctionCaller, batch: Batch) -> None:
        self._model, self._forcing, self._values = model, forcing, model.values(batch)

    def add_forcing(self, time: float | Floats, state: Floats, out: Floats) -> None:
        if self._model.owned:
            target = self._model.view(out)
            forcing = np.empty(target.shape)
            self._forcing.evaluate(CallInputs(time, (self._model.view(state),), self._values), forcing)
            target += forcing
