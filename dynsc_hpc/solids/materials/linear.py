"""Linear elasticity: Hooke's law, integrated over the undeformed body. It holds for small rotations only."""

from __future__ import annotations

from collections.abc import Sequence

from dynsc_hpc.kernels.tracing import Matrix, Scalar
from dynsc_hpc.solids.deformation import Deformation
from dynsc_hpc.solids.isotropic import HookeanMaterial
from dynsc_hpc.solids.material import Constants


class Linear(HookeanMaterial):
    name = "linear"
    small_strain = True
    bilinear = True

    def stress(
        self, deformation: Deformation, constants: Constants, history: Sequence[Scalar]
    ) -> tuple[Matrix, Sequence[Scalar]]:
        return self.hooke(deformation, constants), ()
