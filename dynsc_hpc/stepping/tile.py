"""A few runs that are advanced together, and their equations of motion."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import Dynamics
from dynsc_hpc.models.history import ArrayHistory, History, Rows
from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.peaks import Peaks
from dynsc_hpc.stepping.updates import move_rows, zero_rows


class Tile:
    """`fields` is (fields, local nodes, components, width); its first `len(runs)` lanes are real runs."""

    def __init__(self, model: Model, runs: range, batch: Batch, dynamics: Dynamics) -> None:
        self.model, self.runs, self.batch, self.dynamics = model, runs, batch, dynamics
        self.external_loads = model.external_loads(batch)
        self.fields = zeros(model.order, model.local, len(model.components), len(batch))
        self.fields[:, : model.owned] = model.start(batch)
        self.held = np.flatnonzero(~model.free)
        self.acceleration: Floats | None = None
        """Verlet's own, kept from its last step. Whoever changes the state or the dynamics drops it."""
        self.failures: dict[int, tuple[int, str]] = {}
        """The step and the account of each lane whose solve has failed. The same on every mesh part."""
        self.allowed_trials = 0
        """If it is not 0, a lane fails once an adaptive scheme has tried so many steps for it."""
        self.step_size = model.study.time.step
        self.commits = (dynamics.accounts_energy and self.external_loads.keep_accounts()) or dynamics.remembers
        """Whether `commit` has anything to do."""
        self._unbalanced = np.zeros((len(self.held), len(batch))) if self.commits else None
        self.scheme_history: dict[str, History] = {}
        self.range: ArrayHistory | None = None
        """If it is tracked: (owned, the components' lowest values and then their highest, width)."""
        self.peaks = Peaks(model, batch, dynamics) if model.followed else None
        if self.peaks:
            self.peaks.note(self.fields)

    def time(self, step: float) -> float:
        return self.model.study.time.at(step)

    def rates(
        self,
        time: float | Floats,
        state: Floats,
        out: Floats,
        active: Flags | None = None,
        velocity: Floats | None = None,
    ) -> None:
        """The internal rates and the forcing; zero where a condition holds. Collective over the mesh parts.

        The `velocity` is by default the tile's own.
        """
        self.dynamics.set_time(time, active)
        self.dynamics.rates(state, out)
        if self.external_loads.forced:
            if self.external_loads.reads_velocity:
                self.external_loads.set_velocity(self.fields[1] if velocity is None else velocity)
            self.external_loads.add_forcing(time, state, out)
        if self._unbalanced is None:
            self.hold(out)
        else:
            move_rows(out.ravel(), self.held, self._unbalanced)

    def commit(self, state: Floats, lanes: Flags | None = None) -> None:
        """Accept the `state` of the last call of `rates` as one that the runs, or some of them, pass through."""
        if self._unbalanced is not None:
            self.dynamics.commit(lanes)
            self.external_loads.commit(state, self._unbalanced, lanes)

    def field_rates(self, time: float | Floats, fields: Floats, out: Floats, active: Flags | None = None) -> None:
        """The rates of all `fields`: for a second-order model, the velocity and the acceleration."""
        self.rates(time, fields[0], out[-1], active, fields[-1])
        if len(fields) == 2:
            out[0] = fields[1]

    def constrain(self, step: int) -> None:
        """Begin the step at `step`: commit the tile's state, and set the prescribed velocities. Collective.

        A scheme whose last call of `rates` is at the end of each step can `commit` that, and `prescribe` instead.
        """
        if self.commits:
            self.rates(self.time(step), self.fields[0], zeros(*self.fields[0].shape))
            self.commit(self.fields[0])
        self.prescribe(step)

    def prescribe(self, step: int) -> None:
        """Set the prescribed velocities for the step that begins at `step`."""
        if self.external_loads.moving:
            size = self.model.study.time.size(step)
            self.external_loads.constrain(self.time(step + 1), size, self.fields[0], self.fields[1])

    def hold(self, rates: Floats) -> None:
        """Zero the rates of the prescribed degrees of freedom."""
        if self.held.size:
            zero_rows(rates.ravel(), self.held, rates.shape[2])

    def fault(self, lane: int) -> str:
        """What went wrong in this lane on this rank, if that is known."""
        causes = self.failures.get(lane, (0, ""))[1], self.dynamics.fault(lane)
        return "; ".join(cause for cause in causes if cause)

    @property
    def runs_unattended(self) -> bool:
        """Whether nothing has to happen between the stages of a step, so that a compiled loop may take many."""
        loads = self.external_loads
        return not (loads.forced or loads.moving or self.commits or self.model.halo.active or self.watched)

    @property
    def watched(self) -> bool:
        """Whether `note_range` has anything to do."""
        return self.range is not None or self.peaks is not None

    def histories(self) -> dict[str, History]:
        """All the state besides `fields`, by name."""
        own = {} if self.range is None else {"range": self.range}
        own |= {"peaks": self.peaks.history} if self.peaks and self.peaks.history.values.size else {}
        return {**own, **self.scheme_history, **self.dynamics.histories(), **self.external_loads.histories()}

    def track_range(self) -> None:
        """From now on, keep the lowest and the highest value that each node's components reach."""
        state, part = self.fields[0, : self.model.owned], self.model.region.part
        rows = Rows(part.nodes[: part.owned], np.ones(part.owned, bool), part.total)
        self.range = ArrayHistory(np.concatenate([state, state], axis=1), rows)
        self._lowest, self._highest = np.split(self.range.values, 2, axis=1)

    def note_range(self) -> None:
        """A scheme calls this after each accepted step, when `fields` holds a true state of every lane."""
        if self.peaks:
            self.peaks.note(self.fields)
        self.note_stage(self.fields)

    def note_stage(self, fields: Floats) -> None:
        """Add to the range a state whose rates a step has used. Near its stability limit, that may lie far out."""
        if self.range is not None:
            state = fields[0, : self.model.owned]
            np.fmin(self._lowest, state, out=self._lowest)
            np.fmax(self._highest, state, out=self._highest)
