"""Reduced samples as the propagation sees them."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.followed_quantity import peak_field
from dynsc_hpc.models.history import RunValues
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.stepping.abstract_ensemble import AbstractEnsemble, EnsembleState
from dynsc_hpc.surrogates.reduced import implicit
from dynsc_hpc.surrogates.reduced.explicit import ExplicitStepper
from dynsc_hpc.surrogates.reduced.mesh_records import MeshRecords
from dynsc_hpc.surrogates.reduced.reduced_loads import LoadProjection
from dynsc_hpc.surrogates.reduced.stepper import ReducedStepper
from dynsc_hpc.surrogates.reduced.system import ReducedSystem
from dynsc_hpc.surrogates.reduced.timeline import Timeline

_FARTHEST = 2.0  # times the largest displacement of the collocation runs


class ReducedEnsemble(AbstractEnsemble):
    """The mesh parts share the stepping of a sample group's runs, and then each maps all of them to its own nodes."""

    def __init__(
        self,
        model: Solid,
        system: ReducedSystem,
        timeline: Timeline,
        batch: Batch,
        flags_yielding: bool = False,
        in_basis: bool = False,
    ) -> None:
        """With `flags_yielding`, a run that yields is extrapolated. With `in_basis`, `fields` are the coordinates."""
        self.batch, self.step, self._in_basis = batch, 0, in_basis
        self._flags_yielding = flags_yielding
        self._model, self._system, self._timeline = model, system, timeline
        self._mine, self._outside = model.parts.share(len(batch)), np.zeros(len(batch), bool)
        self._stepper: ReducedStepper | None = None
        self._records = MeshRecords(model, batch) if model.recorded_on_mesh() else None
        if len(batch):
            projection = LoadProjection(model, system, batch)
            sources = projection.loads(), projection.motions()
            velocity = projection.initial_velocity()
            self._outside = projection.unfollowed(model.study.accuracy.tolerance)
            kind = implicit.ImplicitStepper if model.study.time.scheme in implicit.SCHEMES else ExplicitStepper
            if self._mine.stop > self._mine.start:
                self._stepper = kind(model, system, timeline, batch, self._mine, sources, velocity)

    def advance_to(self, step: int) -> None:
        """The state stays at the last of the timeline's stops that `step` has reached."""
        stops = self._timeline.stops
        with np.errstate(all="ignore"):  # a run that blows up is found from its fields
            for stop in range(bisect_right(stops, self.step) - 1, bisect_right(stops, step) - 1):
                if self._stepper:
                    self._stepper.advance(stop)
                if self._records and self._records.remembers:
                    self._records.pass_through(self._on_mesh(self.coordinates()[0]))
        self.step = max(self.step, step)

    def coordinates(self) -> Floats:
        """The position and the velocity: (2, runs, coordinates)."""
        mine = self._stepper.motion(self.step) if self._stepper else np.zeros((0, 2, self._system.coordinates))
        return self._model.parts.concatenate(mine).swapaxes(0, 1)

    def _on_mesh(self, coordinates: Floats) -> Floats:
        return np.tensordot(coordinates, self._system.shapes, 1)

    def fields(self) -> Floats:
        coordinates = self.coordinates()
        if any(block not in self._system.linear_blocks for block in self._model.blocks):
            self._outside |= np.linalg.norm(coordinates[0], axis=1) > _FARTHEST * self._system.reach
        return coordinates if self._in_basis else self._nodal_fields(coordinates)

    def _nodal_fields(self, coordinates: Floats) -> Floats:
        if self.step == 0 and len(self):
            return np.ascontiguousarray(np.moveaxis(self._model.start(self.batch), 3, 1))
        return self._on_mesh(coordinates)

    def records(self) -> dict[str, Floats]:
        model, records = self._model, self._records
        found = records.at(self.step, self._nodal_fields(self.coordinates())) if records else {}
        if self._flags_yielding and len(self):
            self._outside |= model.parts.max(np.max(found["plastic_strain"], axis=(1, 2), initial=0.0)) > 0
        if model.followed:
            mine = self._stepper.followed_peaks() if self._stepper else np.zeros((0, len(model.followed)))
            peaks = model.parts.concatenate(mine).T[:, :, None, None]
            found |= dict(zip(map(peak_field, model.followed), peaks, strict=True))
        return found

    def extrapolated(self) -> Flags:
        return self._outside.copy()

    def state(self) -> EnsembleState:
        if not len(self):
            return EnsembleState(self.step, None, {})
        whole = self._model.parts.concatenate(self._stepper.read() if self._stepper else np.zeros((0, 0)))
        own = {
            "reduced": RunValues(whole[:, None], None),
            "outside": RunValues(self._outside[:, None, None] * 1.0, None),
        }
        return EnsembleState(self.step, None, own | (self._records.histories() if self._records else {}))

    def resume(self, state: EnsembleState) -> None:
        self.step = state.step
        if len(self):
            self._outside = state.histories["outside"].values.ravel() > 0
            if self._stepper:
                self._stepper.write(state.histories["reduced"].values[self._mine, 0])
            if self._records:
                self._records.resume(state.histories)
