"""A material's law as the kernels use it, at the points of an element: its stress, its tangent and its viscosity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from dynsc_hpc.kernels.tracing import Matrix, Scalar, Term, differentiate, matrix, substitute
from dynsc_hpc.solids.deformation import Deformation, to_voigt
from dynsc_hpc.solids.material import Constants, Material
from dynsc_hpc.solids.mean_dilatation import PointResponse, respond, respond_linearly, with_mean_trace

DAMPING = "stiffness_damping"
"""The name of Rayleigh's β among a law's constants, where its block has one."""


def change_of(stress: Matrix, gradient: Matrix, direction: Matrix) -> Matrix:
    """The change of a stress when the gradient that it was computed from changes by `direction`."""
    return matrix(differentiate(stress.flat[:], dict(zip(gradient.flat, direction.flat, strict=True))))


@dataclass(frozen=True)
class MaterialLaw:
    """Blocks whose laws are equal share their kernels. The methods take and give traced values."""

    material: Material = field(compare=False)
    kind: type[Material]
    constants: tuple[str, ...]
    """The names of the rows of a kernel's array "constants"."""
    settings: str
    """The block's keys that are not numbers, on which the material may branch."""
    bbar: bool

    def response(
        self, gradient: Matrix, volume: Scalar, constants: Constants, history: Sequence[Scalar]
    ) -> PointResponse:
        theory = respond_linearly if self.kind.small_strain else respond
        return theory(lambda strain: self.material.stress(strain, constants, history), gradient, volume, self.bbar)

    def outputs(self, response: PointResponse) -> list[Scalar]:
        """The six components of the Cauchy stress, and the plastic strain."""
        plastic = dict(zip(self.kind.history, response.history, strict=True)).get("plastic_strain", 0.0)
        return [*to_voigt((response.cauchy + response.cauchy.T) / 2), plastic]

    def stress_near_rest(self, gradient: Matrix, constants: Constants) -> Matrix:
        """The law, linearised about the undeformed state."""
        small = matrix(Term() for _ in range(9))
        stress = self.material.stress(Deformation(small), constants, [0.0] * len(self.kind.history))[0]
        return matrix(substitute(change_of(stress, small, gradient).flat[:], dict.fromkeys(small.flat, 0.0)))

    def viscous_stress(self, gradient: Matrix, rate: Matrix, volume: Scalar, constants: Constants) -> Matrix:
        """The first Piola stress of β times the stiffness at rest, applied to the rate of deformation.

        At small strain its force is −β K v, and at any strain a rigid rotation is not damped.
        """
        deformation = Deformation(0 * gradient if self.kind.small_strain else gradient)
        inverse_transpose = deformation.cofactor * (1 / deformation.volume_ratio)
        spatial = rate @ inverse_transpose.T
        if self.bbar:
            spatial = with_mean_trace(spatial, volume)
        return self.stress_near_rest(spatial * constants[DAMPING], constants) @ inverse_transpose
