"""The kernels that a material's law is compiled into, for one type of element and one width of tile.

Each loops over the vectors of an `ElementPacks`. Nodal arrays are (nodes, 3, width). A kernel is compiled when it is
first asked for.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np

from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.machine_code import Kernel
from dynsc_hpc.kernels.memory import LANES
from dynsc_hpc.kernels.point_loop import at_each_point, sum_over_points
from dynsc_hpc.kernels.tracing import Matrix, Scalar, maximum, sqrt
from dynsc_hpc.kernels.vector_code import Place, VectorCode
from dynsc_hpc.solids.deformation import Deformation, to_voigt
from dynsc_hpc.solids.element_code import ElementCode
from dynsc_hpc.solids.element_packs import IRREGULAR, Regularity
from dynsc_hpc.solids.material_law import MaterialLaw, change_of
from dynsc_hpc.solids.mean_dilatation import element_mean

WIDTHS = tuple(width for width in (8, 4, 2, 1) if width <= VECTOR)
"""The widths of tile that the kernels take."""


def kernel_lanes(runs: int) -> list[slice]:
    """So many runs, cut into the widths that the kernels take."""
    widths = [WIDTHS[0]] * (runs // WIDTHS[0]) + [width for width in WIDTHS[1:] if runs & width]
    return [slice(stop - width, stop) for width, stop in zip(widths, accumulate(widths), strict=True)]


def _compile(
    describe: Callable[[ElementCode], None],
    element: Any,
    width: int,
    *arrays: str,
    tables: tuple[str, ...] = (),
    regularity: Regularity = IRREGULAR,
) -> Kernel:
    code = VectorCode(("geometry", "constants", "displacement", "out", *arrays), ("nodes", *tables))
    with code.loop(code.start, code.stop) as vector:
        describe(ElementCode(code, vector, element, width, regularity))
    return code.compile()


@cache
def force_kernel(element: Any, law: MaterialLaw, width: int, regularity: Regularity = IRREGULAR) -> Kernel:
    """Add the accelerations onto "out", and write the "trial" history.

    An inverted element's forces are NaN, and so is then the vector "health".
    """

    def describe(it: ElementCode) -> None:
        response = it.response(law, it.displacement_gradient())
        trial = list(zip(it.history_addresses("trial", law), response.history, strict=True))
        accelerate, health = it.accelerate(it.code["out"]), it.code["health"]

        def add(node: Place, force: list[Scalar]) -> None:
            if not isinstance(node, int) or node == 0:
                it.code.store(health, it.code.load(health) + force[0])
            accelerate(node, force)

        it.integrate(response.stress, response.weight, add, trial)

    return _compile(describe, element, width, "inverse_mass", "history", "trial", "health", regularity=regularity)


@cache
def damping_kernel(element: Any, law: MaterialLaw, width: int) -> Kernel:
    """Add the accelerations of stiffness-proportional damping at this "velocity" onto "out"."""

    def describe(it: ElementCode) -> None:
        gradient, rate = (it.gradient(it.nodal(it.code[name])) for name in ("displacement", "velocity"))
        it.integrate(
            law.viscous_stress(gradient, rate, it.volume, it.constants(law)), it.volume, it.accelerate(it.code["out"])
        )

    return _compile(describe, element, width, "inverse_mass", "velocity")


@cache
def tangent_kernel(element: Any, law: MaterialLaw, width: int, of_damping: bool = False) -> Kernel:
    """Add the forces' derivative onto "out" (entries, 3 columns, 3 rows, width), a column of each element at a time.

    "entries" (packs, column's node × row's node, 8) says where each pair of nodes goes. The derivative is by the
    displacement, or that `of_damping` by the velocity.
    """
    nodes = element.node_count

    def describe(it: ElementCode) -> None:
        code, gradient = it.code, it.displacement_gradient()
        entries, units = it.packed(code["entries"], nodes**2, 1), code.table(np.eye(3 * nodes))
        with code.loop(0, 3 * nodes) as column:
            unit = units + column * (3 * nodes)
            direction = it.gradient(lambda node: [code.load(unit + node * 3 + i, 1, VECTOR) for i in range(3)])
            if of_damping:
                change = law.viscous_stress(gradient, direction, it.volume, it.constants(law))
            else:
                stress = it.response(law, gradient).stress
                change = change_of(stress, gradient, direction)

            def add(node: Place, force: list[Scalar]) -> None:
                table = entries + (column // 3 * nodes + node) * LANES
                code.scatter_add(it.rows(code["out"] + column % 3 * (3 * width), table, 9 * width), force)

            it.integrate(change, it.volume, add)

    return _compile(describe, element, width, "history", tables=("entries",))


@cache
def stress_kernel(element: Any, law: MaterialLaw, width: int) -> Kernel:
    """Fill "out" (packs, 7, 8, width) with each element's mean Cauchy stress, and its mean plastic strain."""

    def describe(it: ElementCode) -> None:
        response = it.response(law, it.displacement_gradient())
        it.store_totals(it.code["out"], [element_mean(value, it.volume) for value in law.outputs(response)])

    return _compile(describe, element, width, "history")


@cache
def corner_kernel(element: Any, law: MaterialLaw, width: int) -> Kernel:
    """Fill "out" (packs, 1, 8, width) with the greatest von Mises stress at each element's corners."""
    points = element.point_count

    def describe(it: ElementCode) -> None:
        code, stress = it.code, law.outputs(it.response(law, it.displacement_gradient()))[:6]
        stresses, greatest, table = code.scratch(6 * points), code.scratch(1), code.table(element.extrapolation)
        it.points.run([(at_each_point(stresses + k * VECTOR, 6 * VECTOR), value) for k, value in enumerate(stress)])
        code.store(greatest, 0.0)
        with code.loop(0, element.corner_count) as corner:
            weights = [code.load(table + corner * points + q, 1, VECTOR) for q in range(points)]
            xx, yy, zz, xy, yz, zx = (
                sum(weight * code.load(stresses + (6 * q + k) * VECTOR) for q, weight in enumerate(weights))
                for k in range(6)
            )
            square = ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (xy**2 + yz**2 + zx**2)
            code.store(greatest, maximum(code.load(greatest), square))
        it.store_totals(code["out"], [sqrt(code.load(greatest))])

    return _compile(describe, element, width, "history")


@cache
def strain_kernel(element: Any, width: int) -> Kernel:
    """Fill "out" (packs, 6, 8, width) with each element's mean Green-Lagrange strain."""

    def describe(it: ElementCode) -> None:
        strain = Deformation(it.displacement_gradient()).green_strain
        it.store_totals(it.code["out"], [element_mean(value, it.volume) for value in to_voigt(strain)])

    return _compile(describe, element, width)


@cache
def energy_kernel(element: Any, law: MaterialLaw, width: int) -> Kernel:
    """Fill "out" (packs, 2, 8, width) with each element's stored and dissipated energy."""

    def describe(it: ElementCode) -> None:
        response = it.response(law, it.displacement_gradient())
        densities = law.material.energy(response.deformation, it.constants(law), response.history)
        it.store_totals(it.code["out"], [sum_over_points(it.volume * density) for density in densities])

    return _compile(describe, element, width, "history")


@cache
def stiffening_kernel(element: Any, law: MaterialLaw, width: int) -> Kernel:
    """Fill "out" (packs, 1, 8, width) with how many times each element's highest squared frequency has grown.

    That frequency goes with the metric of the natural coordinates in space, which grows as an element gets thin. Its
    largest row sum sees the thinnest direction, and its trace sees another direction becoming as thin.
    """

    def sizes(gradients: Matrix) -> tuple[Scalar, Scalar]:
        metric = gradients @ gradients.T
        rows = [metric[d, d] + abs(metric[d, d - 1]) + abs(metric[d, d - 2]) for d in range(3)]
        return maximum(maximum(*rows[:2]), rows[2]), metric.trace()

    def describe(it: ElementCode) -> None:
        deformation = Deformation(it.displacement_gradient())
        now, at_rest = sizes(it.inverse_jacobian @ deformation.cofactor.T), sizes(it.inverse_jacobian)
        thinning = maximum(now[0] / at_rest[0], now[1] / at_rest[1]) / deformation.volume_ratio**2
        growth = thinning * law.material.stiffening(deformation, it.constants(law))
        it.store_totals(it.code["out"], [1.0 if law.kind.small_strain else element_mean(growth, it.volume)])

    return _compile(describe, element, width)
