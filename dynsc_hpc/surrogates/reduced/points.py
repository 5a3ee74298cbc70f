"""Quadrature points of the mesh, each with the matrix that takes reduced coordinates to what is needed there."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.solids.point_stress import GROUP
from dynsc_hpc.solids.solid import Solid

_POINTS_AT_ONCE = 1024
_MOST_POINTS, _MOST_FACES = 64, 8  # of one element, for the numbering of the units
_DIAGONAL = slice(0, 9, 4)


class PointKind(IntEnum):
    POINT = 0
    """Gauss points that stand each by itself."""
    ELEMENT = 1
    """Whole elements, whose points share their mean dilatation."""
    FACE = 2
    """Points on the faces that a pressure follows."""
    NODE = 3
    """Nodes at which a quantity is followed. Their three rows give the displacement."""


@dataclass(frozen=True, eq=False)
class QuadraturePoints:
    """Points of one kind, in one block or under one pressure. A cubature takes or leaves a *unit* as a whole."""

    kind: PointKind
    owner: int
    """The index of the block, or of the load."""
    rows: Floats
    """(points, 9, coordinates): the displacement's gradient; on a face, its two slopes and its value."""
    weights: Floats
    rest: Floats
    """On a face, the two tangents and the position at rest: (points, 9). Elsewhere it has no columns."""
    units: Ints
    """A number for each unit that does not depend on how the mesh is parted."""

    @property
    def unit_size(self) -> int:
        return GROUP if self.kind == PointKind.ELEMENT else 1

    @property
    def members(self) -> Ints:
        """Each unit's node or element, counted from 0 in the whole mesh."""
        return self.units if self.kind == PointKind.NODE else self.units // _MOST_POINTS - 1

    def member_starts(self) -> Ints:
        """The first point of each element."""
        return np.flatnonzero(np.diff(self.members, prepend=-1)) * self.unit_size

    def by_unit(self, values: Floats) -> Floats:
        """The sums over each unit of `values` (points,)."""
        return values.reshape(-1, self.unit_size).sum(axis=1)

    def take(self, units: Ints, factors: Floats | float = 1.0) -> QuadraturePoints:
        """The units at these places, with their weights times `factors`."""
        chosen = (units[:, None] * self.unit_size + np.arange(self.unit_size)).ravel()
        weights = self.weights[chosen] * np.broadcast_to(factors, len(units)).repeat(self.unit_size)
        return replace(self, rows=self.rows[chosen], weights=weights, rest=self.rest[chosen], units=self.units[units])

    def stresses_at_rest(self, moduli: Floats) -> Floats:
        """Each coordinate's linear stress under `moduli` (9, 9), times the weight: (points, 9, coordinates)."""
        return self._mean_dilatation(moduli @ self._mean_dilatation(self.rows)) * self.weights[:, None, None]

    def _mean_dilatation(self, tensors: Floats) -> Floats:
        if self.kind != PointKind.ELEMENT:
            return tensors
        weights = self.weights.reshape(-1, GROUP, 1)
        traces = tensors[:, _DIAGONAL].sum(axis=1).reshape(len(weights), GROUP, -1)
        means = (weights * traces).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
        tensors = tensors.copy()
        tensors[:, _DIAGONAL] += (means - traces).reshape(len(tensors), 1, -1) / 3
        return tensors


def joined(pieces: Sequence[QuadraturePoints]) -> list[QuadraturePoints]:
    """One entry for each kind and owner that has any points, with its units in ascending order."""
    whole = []
    for key in sorted({(each.kind, each.owner) for each in pieces if len(each.units)}):
        alike = [(it.rows, it.weights, it.rest, it.units) for it in pieces if (it.kind, it.owner) == key]
        points = QuadraturePoints(*key, *map(np.concatenate, zip(*alike, strict=True)))
        whole.append(points.take(np.argsort(points.units)))
    return whole


class MeshPoints:
    """This rank's share of the mesh's points, in pieces. `shapes` is (coordinates, local nodes, 3)."""

    def __init__(self, model: Solid, shapes: Floats, group: int = 0, groups: int = 1) -> None:
        """The sample groups, which all hold the same mesh part, take its pieces in turn."""
        self._model, self._shapes, self._group, self._groups = model, shapes, group, groups
        assert model.region.element_numbers is not None
        self._numbers = model.region.element_numbers.astype(np.int64)

    def _spans(self, cells: int, points_each: int) -> list[slice]:
        size = _POINTS_AT_ONCE // points_each
        return [slice(start, start + size) for start in range(0, cells, size)][self._group :: self._groups]

    def _at_nodes(self, nodes: Ints) -> Floats:
        """(cells, 1, nodes, 3 × coordinates)."""
        return self._shapes[:, nodes].transpose(1, 2, 3, 0).reshape(len(nodes), 1, nodes.shape[1], -1)

    def at_nodes(self) -> Iterator[QuadraturePoints]:
        model = self._model
        for span in self._spans(model.owned, 1):
            rows = self._shapes[:, : model.owned][:, span].transpose(1, 2, 0)
            numbers = model.region.part.nodes[: model.owned][span].astype(np.int64)
            yield QuadraturePoints(PointKind.NODE, 0, rows, np.ones(len(rows)), np.zeros((len(rows), 0)), numbers)

    def in_blocks(self, blocks: Collection[int]) -> Iterator[QuadraturePoints]:
        model, mesh, count = self._model, self._model.mesh, len(self._shapes)
        for block in blocks:
            mine = np.flatnonzero(model.region.owned_elements & (mesh.element_block == block))
            for element, numbers, nodes in mesh.groups(mine):
                kind = PointKind.ELEMENT if model.blocks[block].law(element).bbar else PointKind.POINT
                for span in self._spans(len(numbers), element.point_count):
                    slopes, volumes = element.gradients(mesh.coordinates[nodes[span]])
                    rows = (slopes.swapaxes(2, 3) @ self._at_nodes(nodes[span])).reshape(-1, 3, 3, count)
                    within = np.arange(1 if kind == PointKind.ELEMENT else element.point_count)
                    units = (self._numbers[numbers[span], None] * _MOST_POINTS + within).ravel()
                    rows = rows.swapaxes(1, 2).reshape(-1, 9, count)
                    yield QuadraturePoints(kind, block, rows, volumes.ravel(), np.zeros((len(rows), 0)), units)

    def on_faces(self, load: int) -> list[QuadraturePoints]:
        """Collective over the mesh parts."""
        model, pieces = self._model, []
        for shape, sides, nodes in model.body.faces(model.keys.loads[load]):
            mine = nodes[:, 0] < model.owned
            sides, nodes = sides[mine], nodes[mine]
            table = np.concatenate([shape.slopes.swapaxes(1, 2), shape.shapes[:, None]], axis=1)
            for span in self._spans(len(nodes), len(table)):
                rows = (table @ self._at_nodes(nodes[span])).reshape(-1, 9, len(self._shapes))
                rest = (table @ model.mesh.coordinates[nodes[span]][:, None]).reshape(-1, 9)
                faces = self._numbers[sides[span, 0]] * _MOST_FACES + sides[span, 1]
                units = (faces[:, None] * _MOST_POINTS + np.arange(len(table))).ravel()
                pieces.append(
                    QuadraturePoints(PointKind.FACE, load, rows, np.tile(shape.weights, len(faces)), rest, units)
                )
        return pieces
