"""A few runs that are advanced together, and their equations of motion."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.interface import Dynamics, Model
from dynsc_hpc.stepping.updates import zero_rows


class Tile:
    """`fields` is (fields, local nodes, components, width); its first `len(runs)` lanes are real runs."""

    def __init__(self, model: Model, runs: range, batch: Batch, dynamics: Dynamics) -> None:
        self.model, self.runs, self.batch, self.dynamics = model, runs, batch, dynamics
        self.drive = model.drive(batch)
        self.fields = zeros(model.order, model.local, len(model.components), len(batch))
        self.fields[:, : model.owned] = model.start(batch)
        self.held = np.flatnonzero(~model.free)
        self.acceleration: Floats | None = None
        """Verlet's own, kept from its last step. Whoever changes the state or the dynamics drops it."""
        self.failures: dict[int, tuple[int, str]] = {}
        """The step and the account of each lane whose solve has failed. The same on every mesh part."""

    def time(self, step: float) -> float:
        return self.model.study.time.at(step)

    def rates(self, time: float, state: Floats, out: Floats) -> None:
        """The internal rates and the forcing; zero where a condition holds. Collective over the mesh parts."""
        self.dynamics.rates(state, out)
        if self.drive.forced:
            self.drive.add_forcing(time, state, out)
        self.hold(out)

    def hold(self, rates: Floats) -> None:
        """Zero the rates of the prescribed degrees of freedom."""
        if self.held.size:
            zero_rows(rates.ravel(), self.held, rates.shape[2])

    def fault(self, lane: int) -> str:
        """What went wrong in this lane on this rank, if that is known."""
        causes = self.failures.get(lane, (0, ""))[1], self.dynamics.fault(lane)
        return "; ".join(cause for cause in causes if cause)

    def loop(self, scheme: str) -> Callable[[Floats, float, int], None] | None:
        """The dynamics' own compiled loop, if nothing has to happen between its stages."""
        plain = not (self.drive.forced or self.drive.moving or self.model.halo.active)
        return self.dynamics.loop(scheme) if plain else None
