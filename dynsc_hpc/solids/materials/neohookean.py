"""The compressible neo-Hookean material, with the Cauchy stress (K/2)(J − 1/J) I + G J^(−5/3) dev(F Fᵀ)."""

from __future__ import annotations

from collections.abc import Sequence

from dynsc_hpc.kernels.tracing import Matrix, Scalar, early, maximum
from dynsc_hpc.solids.deformation import IDENTITY, Deformation
from dynsc_hpc.solids.isotropic import IsotropicMaterial, isochoric_energy, kirchhoff_pressure, volumetric_energy
from dynsc_hpc.solids.material import Constants


class NeoHookean(IsotropicMaterial):
    name = "neohookean"

    def stress(
        self, deformation: Deformation, constants: Constants, history: Sequence[Scalar]
    ) -> tuple[Matrix, Sequence[Scalar]]:
        """The first Piola stress is β (F − cof F) + p cof F, with β = G J^(−2/3)."""
        beta = constants["shear_modulus"] * deformation.isochoric_factor
        mean = kirchhoff_pressure(deformation, constants) - beta * (deformation.stretch / 3 - deformation.dilatation)
        beta, p = early(beta), early(mean * deformation.inverse_volume_ratio)
        return beta * deformation.gradient + p * IDENTITY + (p - beta) * deformation.cofactor_change, ()

    def energy(
        self, deformation: Deformation, constants: Constants, history: Sequence[Scalar]
    ) -> tuple[Scalar, Scalar]:
        distortion = isochoric_energy(2 * deformation.green_strain, deformation, constants)
        return volumetric_energy(deformation, constants) + distortion, 0.0

    def stiffening(self, deformation: Deformation, constants: Constants) -> Scalar:
        bulk, shear = constants["bulk_modulus"], constants["shear_modulus"] * (4 / 3)
        distortion = deformation.isochoric_factor * (deformation.stretch / 3 + 1)
        return (bulk * maximum(deformation.volume_ratio**2, 1.0) + shear * distortion) / (bulk + shear)
