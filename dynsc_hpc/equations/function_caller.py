"""A user's rates or forcing, evaluated in the quickest way that is seen to give the function's own results."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.equations.call_inputs import CallInputs
from dynsc_hpc.equations.calls import Faults, call_at_once, call_by_point, call_by_run
from dynsc_hpc.equations.signatures import Signature
from dynsc_hpc.equations.user_functions import UserFunction
from dynsc_hpc.errors import InputError, RunError

Call: TypeAlias = Callable[[UserFunction, Signature, CallInputs, Floats], Faults]

_ROUND_OFF = 1e-12  # two ways to call a function must agree to this
_SAME_MODEL = 1e-6  # a function that iterates may differ so much between calls, and is not refused
_PROBE_FACTORS = (1.0, 1.0, 1.0, 1.0, 1e-3, 30.0, -1.0)  # of the state, one for each run of a probe
_PROBE_NODES = 5
_FAR = 1e4
_LATER_FACTORS = (0.02, 10.0)
_SMALL = 256  # entries; a call with fewer costs the same however many are active
_FEW = 0.7  # with a smaller share of active runs, it pays to pick them out


class FunctionCaller:
    """`span` is the first and the last time. Unless it may `perturb`, it shows the function only the states given."""

    def __init__(self, function: UserFunction, signature: Signature, span: tuple[float, float], perturb: bool) -> None:
        self.function, self.signature, self._span, self._perturb = function, signature, span, perturb
        self.calls = 0
        """How often the function was evaluated, counting each run of a call."""
        self._ways: dict[bool, Call] = {}
        """The way to call it, by whether each run has its own time."""

    def evaluate(self, points: CallInputs, out: Floats, active: Flags | None = None) -> Faults:
        """Fill `out`, at least for the `active` runs."""
        if active is None and not (self.signature.one_run or isinstance(points.time, np.ndarray)):
            self.calls += out.shape[-1]  # the commonest case, at every stage of a fixed step
            return call_at_once(self.function, self.signature, self._timed(points), out)
        points = self._timed(points)
        way = self._way(points)
        whole = way is call_at_once
        if (
            active is None
            or (whole and out.size < _SMALL)
            or np.count_nonzero(active) >= len(active) * (_FEW if whole else 1)
        ):
            return self._call(way, points, out)
        chosen = np.flatnonzero(active)
        if not chosen.size:
            return {}
        some = np.empty((*out.shape[:-1], len(chosen)))
        faults = self._call(way, points.runs(chosen), some)
        out[..., chosen] = some
        return {int(chosen[run]): cause for run, cause in faults.items()}

    def _timed(self, points: CallInputs) -> CallInputs:
        """A function of one run is tried with an array of times: a branch on one time could hide untried code."""
        if not self.signature.reads_time:
            return CallInputs(self._span[0], points.states, points.values)
        if self.signature.one_run and not isinstance(points.time, np.ndarray):
            return points._replace(time=np.full(points.shape[-1], float(points.time)))
        return points

    def _call(self, way: Call, points: CallInputs, out: Floats) -> Faults:
        self.calls += points.shape[-1]
        try:
            return way(self.function, self.signature, points, out)
        except RunError:
            if way is call_by_point or not self.signature.one_run:
                raise
            return call_by_point(self.function, self.signature, points, out)  # perhaps only one point is at fault

    def _result(self, way: Call, points: CallInputs) -> Floats | None:
        """The rates in one way of calling, or None if that fails."""
        self.calls += points.shape[-1]
        out = np.empty(points.shape)
        try:
            way(self.function, self.signature, points, out)
        except RunError:
            return None
        return out

    def _way(self, points: CallInputs) -> Call:
        own_times = isinstance(points.time, np.ndarray)
        if not (self.signature.one_run or own_times):
            return call_at_once
        if own_times not in self._ways:
            if (found := self._find_way(points)) is None:
                return call_by_point if self.signature.one_run else call_by_run
            self._ways[own_times] = found
        return self._ways[own_times]

    def _find_way(self, points: CallInputs) -> Call | None:
        """The quickest way that agrees with the one that the function was written for, if these points can tell."""
        if self.signature.one_run and not (self._perturb or points.on_graph):
            return call_by_point  # the runs' own states are too alike to show that whole arrays are safe
        probe = self._probe(points, harsh=self.signature.one_run)
        written_for: Call = call_by_point if self.signature.one_run else call_by_run
        quicker: list[Call] = [call_at_once]
        if points.on_graph == self.signature.one_run:
            quicker.append(call_by_run if points.on_graph else call_by_point)
        if points.on_graph and self.signature.one_run and probe.shape[1] > _PROBE_NODES:
            probe = probe.nodes(np.linspace(0, probe.shape[1] - 1, _PROBE_NODES).astype(int))
        truth = self._result(written_for, probe)
        if truth is None or not np.isfinite(truth[..., :2]).all():
            return self._way_for_arrays(probe) if points.on_graph and self.signature.one_run else None
        for way in quicker:
            results = (self._result(way, each) for each in self._in_company(probe))
            if all(each is not None and _agree(each[..., : truth.shape[-1]], truth, _ROUND_OFF) for each in results):
                return way
        return written_for

    def _way_for_arrays(self, probe: CallInputs) -> Call | None:
        """A stencil that fails at one node may have been written for arrays of nodes, and then is called so."""
        if (truth := self._result(call_by_run, probe)) is None:
            return None
        whole = self._result(call_at_once, probe)
        return call_at_once if whole is not None and _agree(whole, truth, _ROUND_OFF) else call_by_run

    def _probe(self, points: CallInputs, harsh: bool = False) -> CallInputs:
        """A few runs that differ in state and time. `harsh` ones also differ in size and sign."""
        count, random = len(_PROBE_FACTORS), np.random.default_rng(0)
        finite = np.isfinite(points.states[0]).reshape(-1, points.shape[-1]).all(axis=0)
        probe = points.runs(np.resize(np.flatnonzero(finite)[:count], count))
        if isinstance(points.time, np.ndarray):
            probe = probe._replace(time=self._span[0] + (self._span[1] - self._span[0]) * random.random(count))
        if not self._perturb:
            return probe

        def moved(state: Floats) -> Floats:
            sizes = np.abs(state).max(axis=tuple(range(1, state.ndim)), keepdims=True, initial=0.0)
            shift = np.where(sizes > 0, sizes, 1.0) * random.uniform(0.0, 0.05, state.shape)
            shift[..., 0] = 0
            return (state + shift) * (np.array(_PROBE_FACTORS) if harsh else 1.0)

        return probe.with_states(moved)

    def _in_company(self, probe: CallInputs) -> Iterator[CallInputs]:
        """The probe, and then the probe followed by runs far from it, which show any sum or test over all runs."""
        yield probe
        if self._perturb and self.signature.one_run:
            count = probe.shape[-1]
            factors = np.r_[np.ones(count), _FAR, -_FAR, 0.0, 1 / _FAR]
            yield probe.runs(np.arange(len(factors)) % count).with_states(lambda state: state * factors)

    def check(self, points: CallInputs) -> None:
        """Refuse a function whose results do not repeat, or that mixes runs or nodes."""
        points = self._timed(points)
        way, label = self._way(points), self.function.label
        probe = self._probe(points)
        if (first := self._result(way, probe)) is None:  # it refuses other states than the runs' own
            probe, first = points, self._result(way, points)
        if first is None:
            return
        alone = None if way is call_by_point else self._result(call_by_run, probe)
        if (again := self._result(way, probe)) is None or not _agree(again, first, _SAME_MODEL):
            raise InputError(
                f"{label} gives different results for the same arguments. It must not draw random numbers, or keep "
                "anything from call to call. Make what is random a parameter, and what it remembers a state."
            )
        if alone is not None and not _agree(first, alone, _SAME_MODEL):
            raise InputError(
                f"{label} mixes its runs: it gives a run other rates in a batch than alone. The last axis of x holds "
                "the runs, so give each sum, mean, norm or roll its axis, as in x.sum(axis=0)."
                + ("" if points.on_graph else " Or write it for one run, as f(t, y, a, b).")
            )
        if points.on_graph and way is not call_by_point and self._mixes_nodes(way, probe, first):
            raise InputError(
                f"{label} mixes its nodes: a node's rates change with other nodes' x. A rule may read only the "
                "node's own x and its neighbours in `around`. List in graph() every node that it needs."
            )
        if self._perturb and not self.signature.one_run and (factor := self._disturbing_factor(way, probe, first)):
            logging.getLogger("dynsc_hpc").warning(
                f"{label} mixes its runs once one of them is {factor:g} times the initial state: the others then get "
                "other rates too, and wrong answers. Replace each test of all runs, as by any() or max(), by np.where."
            )

    def _disturbing_factor(self, way: Call, probe: CallInputs, rates: Floats) -> float | None:
        """A multiple of the state at which one more run changes the `rates` of the others, which a run may reach."""
        count = probe.shape[-1]
        more = probe.runs(np.arange(count + 1) % count)
        for factor in _LATER_FACTORS:
            factors = np.r_[np.ones(count), factor]
            found = self._result(way, more.with_states(lambda state, factors=factors: state * factors))  # type: ignore[misc]
            if found is not None and np.isfinite(found).all() and not _agree(found[..., :count], rates, _SAME_MODEL):
                return factor
        return None

    def _mixes_nodes(self, way: Call, probe: CallInputs, rates: Floats) -> bool:
        """Whether some nodes' rates change when the others' inputs are replaced by those of another run and node."""
        half = np.random.default_rng(0).permutation(probe.shape[1]) % 2 == 0
        for kept in (half, ~half):
            changed = probe.with_states(lambda x, kept=kept: np.where(kept[:, None], x, np.roll(x, (1, 1), (-2, -1))))  # type: ignore[misc]
            result = self._result(way, changed)
            if result is not None and not _agree(result[:, kept], rates[:, kept], _SAME_MODEL):
                return True
        return False

    def is_local(self, points: CallInputs) -> bool:
        """Whether a node's rates are the same wherever it stands in the arrays, and whichever nodes stand with it."""
        points = self._timed(points)
        way, probe = self._way(points), self._probe(points)
        if (whole := self._result(way, probe)) is None:
            probe, whole = points, self._result(way, points)
        order = np.roll(np.arange(points.shape[1])[::-1], points.shape[1] // 3)
        order = np.append(order, order[:1])
        shuffled = self._result(way, probe.nodes(order))
        return whole is not None and shuffled is not None and _agree(shuffled, whole[:, order], _SAME_MODEL)

    def takes_nodes_as_runs(self, points: CallInputs) -> bool:
        """Whether the function allows the nodes' values to differ from run to run."""
        points = self._timed(points)
        way, probe = self._way(points), self._probe(points)
        whole, flat = self._result(way, probe), self._result(way, probe.as_runs())
        return whole is not None and flat is not None and _agree(flat.reshape(whole.shape), whole, _ROUND_OFF)


def _agree(rates: Floats, truth: Floats, tolerance: float) -> bool:
    """Whether `rates` equal `truth` wherever that is finite, on the scale of each state's own rates."""
    known = np.isfinite(truth)
    sizes = np.abs(np.where(known, truth, 0.0))
    usual = np.median(sizes.max(axis=tuple(range(1, truth.ndim - 1)), keepdims=True, initial=0.0), -1, keepdims=True)
    with np.errstate(all="ignore"):
        return bool((np.abs(rates - truth) <= tolerance * (sizes + usual))[known].all())
