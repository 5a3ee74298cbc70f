"""A material's stress at any Gauss points, from the displacement's gradient there, for many runs at once."""

from __future__ import annotations

from functools import cache

from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.machine_code import Kernel
from dynsc_hpc.kernels.point_loop import Address, PointLoop, at_each_point
from dynsc_hpc.kernels.tracing import differentiate, matrix
from dynsc_hpc.kernels.vector_code import VectorCode
from dynsc_hpc.solids.material_law import MaterialLaw

GROUP = 8
"""Points are taken in groups of this many. Under mean dilatation a group must be one element's points."""


@cache
def point_kernel(law: MaterialLaw, runs: int, output: str = "force") -> Kernel:
    """A kernel that loops over groups of points, for a multiple of `VECTOR` runs. Its arrays are:

    - "gradient" (points, 9, runs): ∂uᵢ/∂Xⱼ at 3i + j. "weights" (points,): each point's volume, or zero.
    - "constants" (the law's constants, runs). "history" (points, the history's length, runs), which is committed.
    - "out" (points, 9, runs), which gets the `output`:
      "force": the weight times the first Piola stress, NaN at an inverted point; and "trial" gets the new history.
      "damped force": the same, with the viscous stress at the velocity's gradient "rate" (points, 9, runs).
      "tangent": the change of "force" when the gradient changes by "rate".
      "cauchy": the Cauchy stress in the first six rows, and the plastic strain in the seventh.
    """
    code = VectorCode(("gradient", "rate", "weights", "constants", "history", "trial", "out"))
    with code.loop(code.start, code.stop) as group, code.loop(0, runs // VECTOR) as vector:
        points, lane = PointLoop(code, GROUP), vector * VECTOR

        def addresses(name: str, count: int) -> list[Address]:
            first = code[name] + group * (GROUP * count * runs) + lane
            return [at_each_point(first + k * runs, count * runs) for k in range(count)]

        gradient, rate = (matrix(map(points.input, addresses(name, 9))) for name in ("gradient", "rate"))
        weight = points.input(at_each_point(code["weights"] + group * GROUP, 1), 1, VECTOR)
        constants = {name: code.load(code["constants"] + lane + k * runs) for k, name in enumerate(law.constants)}
        history = [points.input(address) for address in addresses("history", len(law.kind.history))]
        response = law.response(gradient, weight, constants, history)
        stress = response.stress
        if output == "damped force":
            stress = stress + law.viscous_stress(gradient, rate, weight, constants)
        values = list((stress * response.weight).flat)
        if output == "tangent":
            values = differentiate(values, dict(zip(gradient.flat, rate.flat, strict=True)))
        elif output == "cauchy":
            values = law.outputs(response)
        stores = list(zip(addresses("out", 9), values, strict=False))
        if output.endswith("force"):
            stores += zip(addresses("trial", len(history)), response.history, strict=True)
        points.run(stores)
    return code.compile()
