"""NimbleSM's elastic material: Hooke's law for the Cauchy stress, integrated over the deformed body."""

from __future__ import annotations

from collections.abc import Sequence

from dynsc_hpc.kernels.tracing import Matrix, Scalar
from dynsc_hpc.solids.deformation import Deformation
from dynsc_hpc.solids.isotropic import HookeanMaterial
from dynsc_hpc.solids.material import Constants


class Elastic(HookeanMaterial):
    name = "elastic"

    def stress(
        self, deformation: Deformation, constants: Constants, history: Sequence[Scalar]
    ) -> tuple[Matrix, Sequence[Scalar]]:
        return self.hooke(deformation, constants) @ deformation.cofactor, ()
