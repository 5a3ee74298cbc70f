"""A solid on one mesh part, as its loads and conditions see it: its nodes, its faces and its mass."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.mesh import FaceGroup, Mesh
from dynsc_hpc.mesh.surface import outer_sides
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.solids.blocks import Block
from dynsc_hpc.solids.element_packs import ElementPacks
from dynsc_hpc.solids.material_law import MaterialLaw
from dynsc_hpc.study.solid_config import PlacedConfig

_ROUND_OFF = 1e-9  # of the mesh's size: `where = "z == 0"` takes a node that lies so near to the plane


class ElementSection(NamedTuple):
    """Elements of one block and one type, which one call of a kernel serves."""

    block: int
    law: MaterialLaw
    packs: ElementPacks
    reads_ghosts: bool


class Body:
    """The first `owned` nodes of `mesh` are this part's own. `with_ghosts` extends flags on those to all its nodes."""

    def __init__(
        self, mesh: Mesh, blocks: dict[int, Block], owned: int, size: float, with_ghosts: Callable[[Flags], Flags]
    ) -> None:
        self.mesh, self.blocks, self.owned, self._with_ghosts = mesh, blocks, owned, with_ghosts
        self.size = size
        """The largest extent of the whole mesh."""

    @cached_property
    def sections(self) -> list[ElementSection]:
        """Those that read no ghost node come first."""
        mesh, sections = self.mesh, []
        outer = (mesh.elements >= self.owned).any(axis=1)
        for reads_ghosts in (False, True):
            for block in np.unique(mesh.element_block).tolist():
                for element, numbers, nodes in mesh.groups(
                    np.flatnonzero((outer == reads_ghosts) & (mesh.element_block == block))
                ):
                    packs = ElementPacks(element, numbers, nodes, mesh.coordinates)
                    sections.append(ElementSection(block, self.blocks[block].law(element), packs, reads_ghosts))
        return sections

    @cached_property
    def volumes(self) -> scipy.sparse.csr_matrix:
        """Each node's lumped share of each block's volume: (local nodes, blocks). It is whole for owned nodes."""
        return self.lumped_volumes()

    def lumped_volumes(self, elements: Ints | None = None) -> scipy.sparse.csr_matrix:
        """The same for some of the elements."""
        mesh = self.mesh
        shares = np.zeros(mesh.elements.shape)
        for element, numbers, nodes in mesh.batches(elements):
            shares[numbers, : element.node_count] = element.lumped_volumes(mesh.coordinates[nodes])
        rows, corners = np.nonzero(shares)
        places = mesh.elements[rows, corners], mesh.element_block[rows]
        return scipy.sparse.csr_matrix((shares[rows, corners], places), (len(mesh.coordinates), len(mesh.block_ids)))

    def by_block(self, value: Callable[[Block], Floats | float], runs: int) -> Floats:
        """(blocks, runs), with zero for a block that has no material."""
        table = np.zeros((len(self.mesh.block_ids), runs))
        for index, block in self.blocks.items():
            table[index] = value(block)
        return table

    def densities(self, batch: Batch) -> Floats:
        """(blocks, runs)."""
        return self.by_block(lambda block: batch.of(block.config.density), len(batch))

    def mass(self, batch: Batch) -> Floats:
        """(local nodes, runs)."""
        return np.asarray(self.volumes @ self.densities(batch))

    def _satisfying(self, place: PlacedConfig, points: Floats) -> Flags:
        """The points that pass the test `where`, once their coordinates are rounded off."""
        assert place.where is not None
        rounded = points.round(-int(np.floor(np.log10(_ROUND_OFF * self.size))))
        passed = (place.where(dict(zip("xyz", each.T, strict=True))) > 0 for each in (points, rounded))
        return np.broadcast_to(np.logical_or(*passed), len(points))

    def _sides(self, place: PlacedConfig) -> Ints | None:
        """The side set that a place names, or None if it names a node set. Each key prefers its own kind."""
        mesh, key = self.mesh, place.sideset if place.nodeset is None else place.nodeset
        assert key is not None
        finders = [lambda: mesh.side_sets[mesh.side_set(key)], lambda: (mesh.node_set(key), None)[1]]
        first, second = finders if place.nodeset is None else finders[::-1]
        try:
            return first()
        except InputError as error:
            try:
                return second()
            except InputError:
                raise error from None

    def elements(self, place: PlacedConfig) -> Ints:
        """The elements of a `block`, those whose centres lie `where`, or all."""
        mesh = self.mesh
        if place.where is not None:
            inside = np.zeros(len(mesh.elements), bool)
            for _, numbers, nodes in mesh.batches():
                inside[numbers] = self._satisfying(place, mesh.coordinates[nodes].mean(axis=1))
            return np.flatnonzero(inside)
        if place.block is None:
            return np.arange(len(mesh.elements))
        named = {name.lower(): members for name, members in mesh.element_sets.items()}.get(str(place.block).lower())
        return np.flatnonzero(mesh.element_block == mesh.block(place.block)) if named is None else np.unique(named)

    def nodes(self, place: PlacedConfig) -> Ints:
        """The owned nodes of a place, ascending."""
        mesh = self.mesh
        if place.where is not None:
            return np.flatnonzero(self._satisfying(place, mesh.coordinates[: self.owned]))
        if place.place in ("block", None):
            nodes = mesh.elements[self.elements(place)].ravel()
        elif (sides := self._sides(place)) is None:
            nodes = mesh.node_sets[mesh.node_set(str(getattr(place, str(place.place))))]
        else:
            nodes = np.concatenate([np.zeros(0, int), *(group.nodes.ravel() for group in mesh.faces(sides))])
        return np.unique(nodes[(nodes >= 0) & (nodes < self.owned)])

    def faces(self, place: PlacedConfig) -> list[FaceGroup]:
        """A side set's faces, or the outer faces whose nodes all lie in a place. Collective over the mesh parts."""
        mesh = self.mesh
        if place.where is None and (sides := self._sides(place)) is not None:
            return mesh.faces(np.unique(sides, axis=0))
        inside = self._with_ghosts(np.isin(np.arange(self.owned), self.nodes(place)))
        groups = mesh.faces(outer_sides(mesh))
        chosen = [
            group.sides[inside[group.nodes].all(axis=1) & (group.nodes < self.owned).any(axis=1)] for group in groups
        ]
        return mesh.faces(np.concatenate([np.zeros((0, 2), int), *chosen]))
