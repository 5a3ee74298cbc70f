"""The `Load` seam: a load's force at a time and a state, and its tangent."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.registry import LOADS
from dynsc_hpc.solids.body import Body
from dynsc_hpc.study.solid_config import Components, LoadConfig


class Motion(NamedTuple):
    """A tile's state. Each array is (local nodes, 3, runs). The displacement's ghost rows are filled."""

    displacement: Floats
    velocity: Floats


class Tangent(NamedTuple):
    """The derivative of the force on the nodes `rows` by the motion of the nodes `columns`. A pair may repeat."""

    rows: Ints
    columns: Ints
    """Each shares an element with its row, or is that node itself."""
    blocks: Floats
    """(pairs, the force's component, the motion's component, runs)."""


class Load(ABC):
    """A subclass that sets `name` is a choice of a load's `kind`. One instance serves all runs on one mesh part.

    The table's `value`, times its `amplitude`, is evaluated at the load's `points` for each run and time. The force
    must be linear in those values. Only the forces on owned nodes are used.
    """

    name: ClassVar[str]
    Config: ClassVar[type[LoadConfig]] = LoadConfig
    """The load's table. A subclass of `LoadConfig` may add keys, and say which `places` it takes."""
    reads_motion = False
    """Whether the force depends on the `Motion`. If not, it is computed once and scaled, wherever the value allows."""

    points: Floats
    """The reference coordinates at which the value is needed: (points, 3)."""

    def __init_subclass__(cls) -> None:
        LOADS.add(cls)

    def __init__(self, config: LoadConfig, body: Body) -> None:
        """Collective over the mesh parts. A load that finds no `points` on the whole mesh is refused."""
        self.config, self.body = config, body

    @abstractmethod
    def add_force(self, values: Floats, batch: Batch, motion: Motion, out: Floats) -> None:
        """Add the nodal forces for `values` (points, runs) onto `out` (local nodes, 3, runs)."""

    def tangents(self, values: Floats, batch: Batch, motion: Motion, velocity_rate: float) -> list[Tangent]:
        """∂force/∂displacement + `velocity_rate` × ∂force/∂velocity, for the implicit schemes."""
        return []


class DirectedConfig(LoadConfig):
    components: Components


class DeadLoad(Load):
    """A load of fixed direction, which gives each node a fixed share of the value at each point."""

    Config: ClassVar[type[LoadConfig]] = DirectedConfig
    config: DirectedConfig

    shares: scipy.sparse.csr_matrix
    """(local nodes, points)."""

    def add_force(self, values: Floats, batch: Batch, motion: Motion, out: Floats) -> None:
        out[:, axes_of(self.config.components)] += (self.shares @ values)[:, None]

    def integrate(self, cells: list[tuple[Ints, Floats, Floats]]) -> None:
        """Set `points` and `shares` from groups of cells: their nodes (cells, nodes), the shape functions (points,
        nodes) and the points' areas or volumes (cells, points).
        """
        coordinates = self.body.mesh.coordinates
        points, entries = [np.zeros((0, 3))], [np.zeros((3, 0))]
        for nodes, shapes, sizes in cells:
            columns = sum(map(len, points)) + np.arange(sizes.size).reshape(*sizes.shape, 1)
            entries.append(
                np.reshape(np.broadcast_arrays(sizes[:, :, None] * shapes, nodes[:, None], columns), (3, -1))
            )
            points.append((shapes @ coordinates[nodes]).reshape(-1, 3))
        self.points, (shares, *places) = np.concatenate(points), np.concatenate(entries, axis=1)
        self.shares = scipy.sparse.csr_matrix((shares, np.array(places, int)), (len(coordinates), len(self.points)))

    def lump(self, nodes: Ints, shares: Floats) -> None:
        """Set `points` and `shares`, for a load whose value is needed at these nodes."""
        self.points = self.body.mesh.coordinates[nodes]
        self.shares = scipy.sparse.csr_matrix(
            (shares, (nodes, np.arange(len(nodes)))), (len(self.body.mesh.coordinates), len(nodes))
        )


def axes_of(components: str) -> Ints:
    return np.array(["xyz".index(letter) for letter in components])
