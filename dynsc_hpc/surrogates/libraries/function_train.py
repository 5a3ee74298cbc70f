"""The function-train surrogate. The runs say where the dynamics matter, and calls of the model say what they are."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.storage.stored_domain import TEXT
from dynsc_hpc.study.schema import Study
from dynsc_hpc.surrogates.function_train.axis_search import NoTrain
from dynsc_hpc.surrogates.function_train.dynamics import CompiledTrains
from dynsc_hpc.surrogates.function_train.learning import LearnedTrains, VariableBox, learn_trains
from dynsc_hpc.surrogates.function_train.train import flatten, unflatten
from dynsc_hpc.surrogates.function_train.variables import Variables
from dynsc_hpc.surrogates.region import MARGIN, outside_region, overshoot, widened
from dynsc_hpc.surrogates.surrogate import Surrogate, TrainingData

_GROUP = "surrogate/function_train"
_TIGHTER = (1e-2, 1e-4, 1e-7, 0.0)
"""For each richness: the drift that the error of a rate may cause over the whole time, as a share of the tolerance."""
_STEP_SHARE, _WIDEST_RTOL = 0.5, 2e-5  # an adaptive step may err by this share of that drift, up to this limit
_FINER = 30  # times as accurate: the fit against which each sample's error is estimated
_ROUND_OFF = 1e-11
_USELESS_DRIFT = 0.1  # of a state's size: no train is made if the average error in its rates could cause this
_MORE_STEPS, _SPARE_STEPS = 5, 1000  # a sample that needs so many more steps than the runs has met false dynamics
_MARGINS = (MARGIN, 0.1, 0.02, 0.0)  # a narrower box may avoid a singularity or a kink
_PILOTS, _MESH_PILOTS, _PILOT_ROUNDS = 96, 16, 4
_RARE = 0.03  # so many samples may leave the region, and be solved exactly
_FEW_VALUES = 16
_TEST_TIMES = 2000
_PILOT_STRETCHES = 20  # after each of which a job may stop
_LISTED = 40


class FunctionTrain(Surrogate):
    name = "function-train"
    reads_range = needs_checks = True

    @classmethod
    def unsuited(cls, study: Study) -> str:
        if study.solver:
            return "a function train is learned from calls of the model, and another program's cannot be called."
        if study.model.spatial and not study.model.reads_all_parameters:
            return "function trains are for ODEs and stencils."
        if study.learning.perturb == 0:
            return "a function train calls the model off the runs' own states, which learning.perturb = 0 forbids."
        return ""

    @classmethod
    def automatic(cls, study: Study) -> list[tuple[int, type[Surrogate]]]:
        return [(30, cls)]

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._variables = Variables(self.model)
        self._has_region = False
        self._finest = len(_TIGHTER) - 1
        """The last richness that is worth a fit."""

    def fit(self, data: TrainingData, richness: int) -> bool:
        world, samples = self.io.ranks.world, data.space.samples
        if richness > self._finest:
            return False
        if world.any(not self.model.rule_is_local(Batch(data.space.names, self.grid.points))):
            self.obstacle = ": its rule knows nodes by their place in the arrays"
            return False
        self._allowed_trials = data.trials and _MORE_STEPS * data.trials + _SPARE_STEPS
        low, high = self.grid.box.T
        self.parameter_range = np.column_stack(
            [np.minimum(low, samples.min(axis=0)), np.maximum(high, samples.max(axis=0))]
        )
        if not self._has_region:
            if not self._find_region(data):
                return False
            if richness == 0:
                return True
        return self._learn(data, np.asarray(self.region), richness)

    def _find_region(self, data: TrainingData) -> bool:
        """Make the first fit. The runs lie on the axes of the box, so pilot samples show where others go."""
        if not any(self._learn(data, widened(data.reached, margin), 0) for margin in _MARGINS):
            return False
        pilots = Batch(data.space.names, data.space.typical(_MESH_PILOTS if self.model.spatial else _PILOTS))
        for _ in range(_PILOT_ROUNDS):
            region, reached = np.asarray(self.region), self._ranges_of(pilots, data)
            passed = overshoot(reached, region)
            if passed.any(axis=(0, 2)).mean() <= _RARE:
                break
            # Outside the region a sample's rates are wrong, so how far it goes is no more than a hint.
            width = region[1] - region[0]
            seen = np.clip([reached[0].min(axis=0), reached[1].max(axis=0)], region[0] - width, region[1] + width)
            sides = passed.mean(axis=1) > _RARE / 3
            if not any(
                self._learn(data, np.where(sides, widened(seen, margin), region), 0) for margin in _MARGINS[::3]
            ):
                break
        self._has_region = True
        return True

    def _ranges_of(self, batch: Batch, data: TrainingData) -> Floats:
        """What these samples reach on the present trains: (2, samples, components)."""
        ranks, steps = self.io.ranks, self.study.time.steps
        ensemble = self.start(batch[self.io.share(0, len(batch))])
        for stretch in range(1, _PILOT_STRETCHES + 1):
            with ranks.world.together():
                ensemble.advance_to(steps * stretch // _PILOT_STRETCHES)
                data.check_stop()
        lowest, highest = ensemble.ranges()
        return ranks.groups.concatenate(np.array([ranks.parts.min(lowest), ranks.parts.max(highest)]), axis=1)

    def _learn(self, data: TrainingData, region: Floats, richness: int) -> bool:
        """Take up trains for `region`; or else keep the last ones, and note why."""
        drift = self.study.accuracy.tolerance * _TIGHTER[richness]
        if isinstance(learned := self._trains(data, region, drift), str):
            self.obstacle = f": {learned}"
            return False
        self._finest = richness if learned.at_round_off else len(_TIGHTER) - 1
        self._data, self._drift = data, drift
        self._take(learned, region, 0.0 if learned.at_round_off else min(_WIDEST_RTOL, _STEP_SHARE * drift))
        return True

    def _trains(self, data: TrainingData, region: Floats, drift: float) -> LearnedTrains | str:
        """Trains whose errors could move each state by the share `drift` of its size; or why there are none."""
        time, box = self.study.time, self._box(region)
        sizes, (low, high) = np.abs(data.reached).max(axis=0), region
        duration = (time.end - time.start) ** self.model.order
        useless = _USELESS_DRIFT * np.maximum(sizes, high - low) / duration

        def learn() -> LearnedTrains | str:
            try:
                return learn_trains(self._variables, box, drift * sizes / duration, useless, data.check_stop)
            except NoTrain as error:
                return str(error)

        return self.io.ranks.world.on_root(learn)

    def finer(self) -> Callable[[Batch], Ensemble] | None:
        region = np.asarray(self.region)
        if self._learned.at_round_off or isinstance(
            learned := self._trains(self._data, region, self._drift / _FINER), str
        ):
            return None
        source = CompiledTrains(self._variables, learned.trains, self._source.sufficient_rtol / _FINER)
        return lambda batch: _WatchedEnsemble(source, batch, region, self._allowed_trials)

    def _take(self, learned: LearnedTrains, region: Floats, rtol: float) -> None:
        self._learned, self.region = learned, region
        self._source = CompiledTrains(self._variables, learned.trains, rtol)

    def _box(self, region: Floats) -> VariableBox:
        variables, time, parts = self._variables, self.study.time, self.model.parts
        ranges = np.asarray(self.parameter_range).tolist()
        discrete = {k: np.array([low]) for k, (low, high) in enumerate(ranges) if low == high}
        for values in variables.at_nodes():
            few = np.unique(parts.concatenate(np.unique(values)[: _FEW_VALUES + 1]))
            if len(few) <= _FEW_VALUES:
                discrete[len(ranges)] = few
            ranges.append([few[0], parts.max(float(values.max(initial=-np.inf)))])
        ranges += [[time.start, time.end], *region.T.tolist() * (1 + variables.slots)]
        breaks = np.array([each for each in time.breaks if time.start < each < time.end])
        times = time.start + (np.arange(_TEST_TIMES) + 0.382) / _TEST_TIMES * (time.end - time.start)
        return VariableBox(np.array(ranges), discrete, breaks, times)

    def start(self, batch: Batch) -> Ensemble:
        return _WatchedEnsemble(self._source, batch, np.asarray(self.region), self._allowed_trials)

    def dynamics_source(self) -> CompiledTrains:
        return self._source

    def widths(self, runs: int) -> list[int]:
        return self.model.widths(runs)

    def exact_until(self, step: int) -> bool:
        return self._learned.at_round_off and self._learned.misfit <= _ROUND_OFF

    def describe(self) -> list[str]:
        lines, names, (low, high) = [], self._variables.names, np.asarray(self.region)
        for k, (state, train) in enumerate(zip(self.model.components[:_LISTED], self._learned.trains, strict=False)):
            parts = [
                f"{names[axis.variable]} ({len(axis.sizes)} pieces)"
                if len(axis.sizes) > 1
                else f"{names[axis.variable]} (degree {axis.sizes[0] - 1})"
                for axis in train.axes
                if sum(axis.sizes) > 1
            ]
            rank, rate = max(core.shape[2] for core in train.cores), state + "'" * self.model.order
            text = f"a train of rank {rank} in {', '.join(parts)}" if parts else "a constant"
            lines.append(f"{rate} = {text}; {low[k]:.4g} <= {state} <= {high[k]:.4g}")
        return lines

    def arrays(self) -> dict[str, Any]:
        own = {
            **flatten(self._learned.trains),
            "variables": np.array(self._variables.names, TEXT),
            "misfit": [self._learned.misfit, self._learned.at_round_off],
            "stepping": [self._source.sufficient_rtol, self._allowed_trials],
        }
        valid = {"surrogate/region": self.region, "surrogate/parameter_range": self.parameter_range}
        return {f"{_GROUP}/{name}": values for name, values in own.items()} | valid

    def load(self, file: SharedFile) -> None:
        trains = unflatten(*(file.read(f"{_GROUP}/{name}") for name in ("axes", "scales", "edges", "sizes", "cores")))
        misfit, at_round_off = file.read(f"{_GROUP}/misfit")
        self.parameter_range = file.read("surrogate/parameter_range")
        learned = LearnedTrains(trains, float(misfit), bool(at_round_off))
        rtol, trials = file.read(f"{_GROUP}/stepping")
        self._allowed_trials = int(trials)
        self._take(learned, file.read("surrogate/region"), float(rtol))


class _WatchedEnsemble(Ensemble):
    """Samples that are watched for leaving the `region` of states."""

    def __init__(self, source: CompiledTrains, batch: Batch, region: Floats, allowed_trials: int) -> None:
        super().__init__(source.model, source, batch)
        self._region = region
        self.track_range()
        for tile in self.tiles:
            tile.allowed_trials = allowed_trials

    def extrapolated(self) -> Flags:
        return outside_region(self, self._region)
