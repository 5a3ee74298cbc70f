"""What the isotropic materials share: two elastic constants, given in either of two ways."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, model_validator

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.tracing import Matrix, Scalar, log, where
from dynsc_hpc.models.positivity import Bound
from dynsc_hpc.solids.deformation import IDENTITY, Deformation, determinant, deviator
from dynsc_hpc.solids.material import Constants, Evaluate, Material
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.solid_config import BlockConfig
from dynsc_hpc.study.values import BadKey, Formula, PositiveFormula

_MODULI, _ENGINEERING = ("bulk_modulus", "shear_modulus"), ("youngs_modulus", "poissons_ratio")
_SMALL = 1e-3  # a strain below which energies are summed as series


def _poissons_ratio(value: Expression) -> Expression:
    if value.constant is not None and not -1 < value.constant < 0.5:
        raise ValueError(f"must lie above -1 and below 0.5, not {value.constant:g}. For a rubber, try 0.49.")
    return value


class IsotropicConfig(BlockConfig):
    bulk_modulus: PositiveFormula | None = None
    shear_modulus: PositiveFormula | None = None
    youngs_modulus: PositiveFormula | None = None
    poissons_ratio: Annotated[Formula, AfterValidator(_poissons_ratio)] | None = None

    @model_validator(mode="after")
    def _check_moduli(self) -> Self:
        choice = "Give youngs_modulus and poissons_ratio, or bulk_modulus and shear_modulus."
        moduli, engineering = ([key for key in pair if getattr(self, key)] for pair in (_MODULI, _ENGINEERING))
        if moduli and engineering:
            raise BadKey(engineering[0], f"{moduli[0]} is given too. {choice}")
        for key in _ENGINEERING if engineering else _MODULI:
            if getattr(self, key) is None:
                raise BadKey(key, f"this key is needed. {choice}")
        return self


class IsotropicMaterial(Material):
    """Its constants are "bulk_modulus" and "shear_modulus", whichever pair the block gives."""

    Config: ClassVar[type[BlockConfig]] = IsotropicConfig
    moduli = _MODULI

    def constants(self, evaluate: Evaluate) -> dict[str, Floats]:
        constants = super().constants(evaluate)
        if self.config.youngs_modulus is not None:
            young, poisson = map(constants.pop, _ENGINEERING)
            moduli = young / (3 * (1 - 2 * poisson)), young / (2 * (1 + poisson))
            constants = dict(zip(_MODULI, moduli, strict=True)) | constants
        return constants

    def bounds(self) -> list[Bound]:
        bounds = [Bound(key, getattr(self.config, key)) for key in (*_MODULI, "youngs_modulus")]
        return [*bounds, Bound("poissons_ratio", self.config.poissons_ratio, -1.0, 0.5)]


class HookeanMaterial(IsotropicMaterial):
    """An isotropic material whose stress is linear in the small strain."""

    def hooke(self, deformation: Deformation, constants: Constants) -> Matrix:
        """2G ε + (K − 2G/3) tr(ε) I."""
        h, bulk, shear = deformation.gradient, constants["bulk_modulus"], constants["shear_modulus"]
        return shear * (h + h.T) + (bulk - shear * (2 / 3)) * h.trace() * IDENTITY

    def energy(
        self, deformation: Deformation, constants: Constants, history: Sequence[Scalar]
    ) -> tuple[Scalar, Scalar]:
        return (self.hooke(deformation, constants) * deformation.gradient).sum() / 2, 0.0


def kirchhoff_pressure(deformation: Deformation, constants: Constants) -> Scalar:
    """K (J² − 1)/2, the mean Kirchhoff stress of the neo-Hookean and the J2 material."""
    return (constants["bulk_modulus"] / 2) * (deformation.dilatation * (deformation.dilatation + 2))


def volumetric_energy(deformation: Deformation, constants: Constants) -> Scalar:
    """K ((J² − 1)/2 − ln J)/2, whose derivative gives `kirchhoff_pressure`."""
    change = deformation.dilatation
    return constants["bulk_modulus"] / 2 * (change**2 / 2 + log_remainder(change))


def log_remainder(x: Scalar) -> Scalar:
    """x − ln(1 + x). A series keeps the digits where x is small."""
    series = x * x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
    return where(abs(x) < _SMALL, series, x - log(x + 1))


def isochoric_energy(change: Matrix, deformation: Deformation, constants: Constants) -> Scalar:
    """G (tr b̄ − 3)/2, where b̄ = J^(−2/3) (I + `change`) has determinant 1."""
    deviation = deformation.isochoric_factor * deviator(change)
    squares = (deviation * deviation).sum()
    series = squares / 2 - determinant(deviation)  # from det b̄ = 1, which spares a difference of numbers near 3
    whole = deformation.isochoric_factor * (change.trace() + 3) - 3
    return constants["shear_modulus"] / 2 * where(squares < _SMALL**2, series, whole)
