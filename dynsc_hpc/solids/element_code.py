"""What every element kernel does around its formulas: find an element's nodes, gradients, constants and history."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import LANES
from dynsc_hpc.kernels.point_loop import Address, PointLoop, at_each_point
from dynsc_hpc.kernels.tracing import Matrix, Scalar, Term, matrix
from dynsc_hpc.kernels.vector_code import Array, Index, Place, VectorCode
from dynsc_hpc.solids.element_packs import GEOMETRY, IRREGULAR, Regularity, interpolation_of
from dynsc_hpc.solids.interpolation import NodalForce, NodalValue
from dynsc_hpc.solids.material_law import MaterialLaw
from dynsc_hpc.solids.mean_dilatation import PointResponse


class PackedVector:
    """One vector of the elements or the faces in some packs, in a kernel for tiles of `width` runs."""

    def __init__(self, code: VectorCode, vector: Index, node_count: int, width: int) -> None:
        self.code, self.width, self.count = code, width, VECTOR // width
        self._pack, self._first = vector // (LANES // self.count), vector % (LANES // self.count) * self.count
        self.nodes = self.packed(code["nodes"], node_count, 1)

    def packed(self, array: Array, values: int, width: int) -> Array:
        """This vector's first value in an array of (packs, values, 8, width)."""
        return array + (self._pack * (values * LANES) + self._first) * width

    def rows(self, array: Array, table: Array, size: int) -> list[Array]:
        """For each of the vector's elements, the row of `array` that its entry of `table` names."""
        return [array + self.code.index(table + k) * size for k in range(self.count)]

    def at_node(self, array: Array, node: Place, components: int = 3) -> list[Array]:
        """The node's rows in an array of (nodes, components, width)."""
        return self.rows(array, self.nodes + node * LANES, components * self.width)

    def nodal(self, array: Array) -> NodalValue:
        return lambda node: self.code.gather(self.at_node(array, node), 3)

    def accelerate(self, out: Array) -> NodalForce:
        """What adds a force, over the mass in the array "inverse_mass", onto `out`."""

        def add(node: Place, force: list[Scalar]) -> None:
            (scale,) = self.code.gather(self.at_node(self.code["inverse_mass"], node, 1))
            self.code.scatter_add(self.at_node(out, node), [scale * component for component in force])

        return add


class ElementCode(PackedVector):
    """One vector of elements. The kernel takes "nodes" and "geometry" from `ElementPacks`."""

    def __init__(
        self, code: VectorCode, vector: Index, element: Any, width: int, regularity: Regularity = IRREGULAR
    ) -> None:
        super().__init__(code, vector, element.node_count, width)
        self._point_count = element.point_count
        self.interpolation = interpolation_of(element)(code, element)
        self.points = PointLoop(code, element.point_count)
        first = self.packed(code["geometry"], element.point_count * GEOMETRY, 1)
        addresses = (at_each_point(first + LANES * k, LANES * GEOMETRY) for k in range(GEOMETRY))
        *inverse, self.volume = (self.points.input(address, self.count, width) for address in addresses)
        if regularity.affine:
            inverse = [code.load(first + LANES * k, self.count, width) for k in range(GEOMETRY - 1)]
        self.inverse_jacobian = matrix(0.0 if zero else it for it, zero in zip(inverse, regularity.zeros, strict=True))
        self._sparse = any(regularity.zeros)

    def gradient(self, value: NodalValue) -> Matrix:
        """Of a nodal field, by the reference coordinates."""
        slopes = self.interpolation.spread(value)
        natural = matrix(self.points.input(self.interpolation.address(slopes, i, d)) for i, d in np.ndindex(3, 3))
        return natural @ self.inverse_jacobian

    def constants(self, law: MaterialLaw) -> dict[str, Term]:
        return {name: self.code.load(self.code["constants"] + VECTOR * k) for k, name in enumerate(law.constants)}

    def history_addresses(self, name: str, law: MaterialLaw) -> list[Address]:
        """In an array of (packs, points × the history's length, 8, width)."""
        length, row = len(law.kind.history), LANES * self.width
        first = self.packed(self.code[name], self._point_count * length, self.width)
        return [at_each_point(first + row * k, row * length) for k in range(length)]

    def history(self, law: MaterialLaw) -> list[Term]:
        return [self.points.input(address) for address in self.history_addresses("history", law)]

    def displacement_gradient(self) -> Matrix:
        return self.gradient(self.nodal(self.code["displacement"]))

    def response(self, law: MaterialLaw, gradient: Matrix) -> PointResponse:
        return law.response(gradient, self.volume, self.constants(law), self.history(law))

    def integrate(
        self, stress: Matrix, weight: Scalar, add_force: NodalForce, stores: Sequence[tuple[Address, Scalar]] = ()
    ) -> None:
        """Give `add_force` the nodal forces of a first Piola stress, and make the other `stores` on the way."""
        interpolation = self.interpolation
        stresses, natural = interpolation.prepare_stresses(self.points)
        for i, j in np.ndindex(3, 3):
            slopes = self.inverse_jacobian[:, j]
            change = stress[i, j] * (slopes * weight) if self._sparse else (stress[i, j] * weight) * slopes
            natural[i] = natural[i] + change
        own = [(interpolation.address(stresses, i, d), value) for (i, d), value in np.ndenumerate(natural)]
        self.points.run([*own, *stores])
        interpolation.collect(stresses, add_force)

    def store_totals(self, out: Array, totals: Sequence[Scalar]) -> None:
        """Store values of the whole element in an array of (packs, values, 8, width)."""
        first = self.packed(out, len(totals), self.width)
        for k, total in enumerate(self.points.run(totals=totals)):
            self.code.store(first + k * LANES * self.width, total)
