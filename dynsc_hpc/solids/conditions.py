"""A solid's initial and prescribed motion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import VaryingLoad
from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.load import axes_of
from dynsc_hpc.solids.prescribed_value import PrescribedValue
from dynsc_hpc.study.solid_config import ConditionConfig


@dataclass(frozen=True, eq=False)
class Prescribed:
    """A condition, and the degrees of freedom on which it has the last word."""

    condition: ConditionConfig
    nodes: Ints
    axes: Ints

    @property
    def displacement(self) -> bool:
        return self.condition.kind == "prescribed_displacement"

    @property
    def still(self) -> bool:
        return self.condition.value.constant == 0

    @property
    def moving(self) -> bool:
        """Whether its velocity changes. A constant displacement is reached in the first step."""
        in_time = "t" in self.condition.value.names or self.condition.amplitude is not None
        return not self.still and (self.displacement or in_time)


class Conditions:
    """A solid's conditions on one mesh part. Where two overlap, the later holds."""

    def __init__(self, conditions: Sequence[ConditionConfig], body: Body, start: float) -> None:
        self.coordinates, self.start = body.mesh.coordinates, start
        self._initial = [(it, body.nodes(it)) for it in conditions if it.kind == "initial_velocity"]
        holding = [it for it in conditions if it.kind != "initial_velocity"]
        holder = np.full((body.owned, 3), -1, np.int32)
        for number, condition in enumerate(holding):
            holder[np.ix_(body.nodes(condition), axes_of(condition.components))] = number
        self.free = holder < 0
        nodes, axes = np.nonzero(~self.free)
        masks = (holder[nodes, axes] == number for number in range(len(holding)))
        self.prescribed = [Prescribed(it, nodes[mask], axes[mask]) for it, mask in zip(holding, masks, strict=True)]

    def value(self, held: Prescribed, batch: Batch) -> PrescribedValue:
        """At each of its degrees of freedom."""
        return PrescribedValue(held.condition, self.coordinates[held.nodes], batch)

    def initial_velocity(self, batch: Batch) -> Floats:
        """(owned, 3, runs)."""
        velocity = np.zeros((*self.free.shape, len(batch)))
        for condition, nodes in self._initial:
            values = batch.at(condition.value, self.coordinates[nodes], self.start)
            velocity[np.ix_(nodes, axes_of(condition.components))] = values[:, None]
        for held in self.prescribed:
            velocity[held.nodes, held.axes] = 0.0 if held.displacement else self.value(held, batch).at(self.start)
        return velocity


class PrescribedMotion:
    """The conditions of one tile whose velocity changes. A constant one needs no work, since it is not accelerated."""

    def __init__(self, conditions: Conditions, batch: Batch) -> None:
        self._moving = [(held, conditions.value(held, batch)) for held in conditions.prescribed if held.moving]
        self._start = conditions.start

    def __bool__(self) -> bool:
        return bool(self._moving)

    def varying(self) -> list[VaryingLoad] | None:
        """None unless each is a shape times a function of time."""
        found = [
            VaryingLoad(
                "displacement" if held.displacement else "velocity",
                3 * held.nodes + held.axes,
                value.profile,
                value.factors,
            )
            for held, value in self._moving
            if value.profile is not None
        ]
        return found if len(found) == len(self._moving) else None

    def set_velocity(self, time: float | Floats, step: float | Floats, displacement: Floats, velocity: Floats) -> None:
        """For the step that ends at `time`, as NimbleSM does. A run whose `step` is zero is left as it is."""
        for held, value in self._moving:
            place, wanted = (held.nodes, held.axes), value.at(time)
            if held.displacement:
                wanted = (wanted - displacement[place]) / step
            velocity[place] = wanted if isinstance(step, float) else np.where(step > 0, wanted, velocity[place])

    def end_of_step(self, time: float, step: float, displacement: Floats, velocity: Floats) -> None:
        """Correct the fields at the end of a step to second order. They come in as if the velocity had not changed."""
        for held, value in self._moving:
            place, wanted = (held.nodes, held.axes), value.at(time)
            if held.displacement:
                slope = (3 * wanted - 4 * value.at(time - step / 2) + value.at(time - step)) / step
                displacement[place], velocity[place] = wanted, slope
            else:
                displacement[place] += step * (wanted - velocity[place]) / 2
                velocity[place] = wanted

    def add_acceleration(self, time: float, step: float, out: Floats) -> None:
        """The prescribed acceleration, by differences over one `step` to each side."""
        for held, value in self._moving:
            before, now, after = (value.at(max(time, self._start + step) + k * step) for k in (-1, 0, 1))
            change = (after - 2 * now + before) / step**2 if held.displacement else (after - before) / (2 * step)
            out[held.nodes, held.axes] += change
