"""A solid's initial and prescribed motion, and its loads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import ExternalLoads
from dynsc_hpc.study.solid_config import ConditionConfig, LoadConfig


def _axes(components: Any) -> Ints:
    return np.array(["xyz".index(letter) for letter in components])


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
    def moving(self) -> bool:
        """Whether its velocity changes. A constant displacement is reached in the first step."""
        value = self.condition.value
        return value.constant != 0 if self.displacement else "t" in value.names


class Conditions:
    """A solid's conditions on one region. Where two overlap, the later holds."""

    def __init__(self, conditions: Sequence[ConditionConfig], mesh: Mesh, owned: int, start: float) -> None:
        self.mesh, self.start = mesh, start
        self._initial = [it for it in conditions if it.kind == "initial_velocity"]
        holding = [it for it in conditions if it.kind != "initial_velocity"]
        holder = np.full((owned, 3), -1, np.int32)
        for number, condition in enumerate(holding):
            holder[np.ix_(self.nodes(condition.nodeset), _axes(condition.components))] = number
        self.free = holder < 0
        nodes, axes = np.nonzero(~self.free)
        masks = (holder[nodes, axes] == number for number in range(len(holding)))
        self.prescribed = [Prescribed(it, nodes[mask], axes[mask]) for it, mask in zip(holding, masks, strict=True)]

    def nodes(self, nodeset: Any) -> Ints:
        return np.unique(self.mesh.node_sets[self.mesh.node_set(nodeset)])

    def initial_velocity(self, batch: Batch) -> Floats:
        """(owned, 3, runs)."""
        velocity = np.zeros((*self.free.shape, len(batch)))
        for condition in self._initial:
            nodes = self.nodes(condition.nodeset)
            values = batch.at(condition.value, self.mesh.coordinates[nodes], self.start)
            velocity[np.ix_(nodes, _axes(condition.components))] = values[:, None]
        for held in self.prescribed:
            velocity[held.nodes, held.axes] = 0.0 if held.displacement else self.value(held, batch, self.start)
        return velocity

    def value(self, held: Prescribed, batch: Batch, time: float) -> Floats:
        """(degrees of freedom, runs)."""
        return batch.at(held.condition.value, self.mesh.coordinates[held.nodes], time)


class SolidLoads(ExternalLoads):
    """A constant velocity needs no work after the start, since held nodes are not accelerated."""

    def __init__(
        self,
        conditions: Conditions,
        loads: Sequence[LoadConfig],
        volumes: csr_matrix,
        inverse_mass: Floats,
        batch: Batch,
    ) -> None:
        self._conditions, self._batch = conditions, batch
        self._moving = [held for held in conditions.prescribed if held.moving]
        mesh, owned = conditions.mesh, len(conditions.free)
        self._varying: list[tuple[LoadConfig, Ints, Floats]] = []
        self._constant: Floats | None = None
        for load in loads:
            if load.nodeset is not None:
                nodes = conditions.nodes(load.nodeset)
                scale = inverse_mass[nodes]
            else:
                blocks = volumes if load.block is None else volumes[:, mesh.block(load.block)]
                volume = np.asarray(blocks.sum(axis=1))[:owned]
                nodes = np.flatnonzero(volume)
                scale = volume[nodes] * inverse_mass[nodes]
            if "t" in load.value.names:
                self._varying.append((load, nodes, scale))
                continue
            if self._constant is None:
                self._constant = np.zeros((len(inverse_mass), 3, len(batch)))
            self._add(load, nodes, scale, conditions.start, self._constant)
        self.forced, self.moving = bool(loads), bool(self._moving)
        self.steady = not (self._moving or self._varying)

    def _add(self, load: LoadConfig, nodes: Ints, scale: Floats, time: float, out: Floats) -> None:
        values = scale * self._batch.at(load.value, self._conditions.mesh.coordinates[nodes], time)
        for axis in _axes(load.components):
            out[nodes, axis] += values

    def add_forcing(self, time: float, state: Floats, out: Floats) -> None:
        if self._constant is not None:
            out += self._constant
        for load, nodes, scale in self._varying:
            self._add(load, nodes, scale, time, out)

    def constrain(self, time: float, step: float, displacement: Floats, velocity: Floats) -> None:
        for held in self._moving:
            place, value = (held.nodes, held.axes), self._conditions.value(held, self._batch, time)
            velocity[place] = (value - displacement[place]) / step if held.displacement else value
