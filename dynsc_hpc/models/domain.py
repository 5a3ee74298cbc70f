"""Where a model lives: the whole of it, which root holds during set-up, and one rank's region."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.mesh.cutter import MeshCutter
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.partition import Part, Partition, element_graph


@dataclass(frozen=True, eq=False)
class Domain:
    """Nodes joined by elements (`mesh`) or else by a table of `neighbours`. An ODE is one node."""

    coordinates: Floats
    """(nodes, D)."""
    neighbours: Ints
    """(nodes, slots), with -1 in an empty slot. A mesh has no slots."""
    mesh: Mesh | None = None
    data: dict[str, Floats] = field(default_factory=dict)
    """A user's own values at each node: (nodes,) or (nodes, slots)."""

    @classmethod
    def point(cls) -> Domain:
        return cls(np.zeros((1, 1)), np.zeros((1, 0), int))

    @classmethod
    def of_mesh(cls, mesh: Mesh) -> Domain:
        return cls(mesh.coordinates, np.zeros((len(mesh.coordinates), 0), int), mesh)

    def cut(self, parts: int) -> Callable[[int], Region]:
        """Partition the domain, and return the maker of each part's region.

        Root makes them all, one after another, so each must cost in proportion to its own size.
        """
        count, mesh = len(self.coordinates), self.mesh
        cutter = None if mesh is None else MeshCutter(mesh)
        if parts == 1:
            return lambda _: self._region(Part(np.arange(count), count, count, count, {}, {}), cutter)
        partition = Partition(self.graph(), parts, self.coordinates)
        return lambda number: self._region(partition.part(number), cutter)

    def graph(self) -> scipy.sparse.csr_matrix:
        """Row n lists the nodes that n reads."""
        count = len(self.coordinates)
        if self.mesh is not None:
            return element_graph(self.mesh.elements, count)
        rows, slots = np.nonzero(self.neighbours >= 0)
        return scipy.sparse.csr_matrix((np.ones(len(rows), bool), (rows, self.neighbours[rows, slots])), (count, count))

    def _region(self, part: Part, cutter: MeshCutter | None) -> Region:
        owned = part.nodes[: part.owned]
        table = self.neighbours[owned]
        neighbours = np.where(table >= 0, part.local(table), np.arange(part.owned)[:, None])
        data = {name: values[owned] for name, values in self.data.items()}
        region = Region(part, self.coordinates[part.nodes], neighbours, data)
        if cutter is None:
            return region
        mesh, numbers = cutter.cut(part, region.coordinates)
        return replace(region, mesh=mesh, element_numbers=numbers + 1)


@dataclass(frozen=True, eq=False)
class Region:
    """One mesh part in its local numbering: the owned nodes, then the ghosts that they read."""

    part: Part
    coordinates: Floats
    """(local nodes, D)."""
    neighbours: Ints
    """(owned, slots). An empty slot holds the node itself, so its difference is zero."""
    data: dict[str, Floats]
    mesh: Mesh | None = None
    """Every element that touches an owned node, so that forces need no exchange. Node sets are owned nodes."""
    element_numbers: Ints | None = None
    """Each element's place in the mesh file, from 1."""

    @property
    def owned_elements(self) -> Flags:
        """Which elements are this part's own. Each element of the mesh belongs to the owner of its first node."""
        return np.zeros(0, bool) if self.mesh is None else self.mesh.elements[:, 0] < self.part.owned
