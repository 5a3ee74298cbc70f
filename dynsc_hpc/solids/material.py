"""The `Material` seam: a material's constants, its history, and its one law."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.tracing import Matrix, Scalar, maximum
from dynsc_hpc.models.positivity import Bound
from dynsc_hpc.registry import MATERIALS
from dynsc_hpc.solids.deformation import Deformation
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.solid_config import BlockConfig

Constants: TypeAlias = Mapping[str, Scalar]
Evaluate: TypeAlias = Callable[[Expression], Floats]
"""From a key's value to its number in each run."""

_WORK_POINTS = 3  # of the Gauss rule that integrates the stress to the default energy


class Material(ABC):
    """A subclass that sets `name` is a choice of a block's `material`. One instance serves one block.

    `stress`, `energy` and `stiffening` are called with traced values (see `kernels/tracing.py`), which take
    arithmetic and that module's functions. Forces, tangents and output are all compiled from that one call.
    """

    name: ClassVar[str]
    Config: ClassVar[type[BlockConfig]]
    """The block's table, with the material's own keys."""
    history: ClassVar[tuple[str, ...]] = ()
    """The names of the numbers that each Gauss point remembers. All start at zero.
    One called "plastic_strain" is offered as the field of that name."""
    moduli: ClassVar[tuple[str, ...]] = ()
    """The constants with which it only gets stiffer. The stable step is found with each at its largest."""
    small_strain: ClassVar[bool] = False
    """Whether it belongs to the linear theory, in which the body's shape never changes and all stresses are one."""
    bilinear: ClassVar[bool] = False
    """Whether its stress is linear in the displacement, and also in its constants."""
    keeps_volume: ClassVar[bool] = False
    """Whether it flows at constant volume, which locks fully integrated elements of first order."""

    def __init_subclass__(cls) -> None:
        MATERIALS.add(cls)

    def __init__(self, config: BlockConfig) -> None:
        self.config: Any = config

    def constants(self, evaluate: Evaluate) -> dict[str, Floats]:
        """The numbers that the law reads, for each run. By default they are the material's own keys."""
        own = {key: value for key, value in self.config if key not in BlockConfig.model_fields}
        return {key: evaluate(value) for key, value in own.items() if isinstance(value, Expression)}

    def bounds(self) -> list[Bound]:
        """What the keys' values must obey in every run, however the parameters fall."""
        return []

    @abstractmethod
    def stress(
        self, deformation: Deformation, constants: Constants, history: Sequence[Scalar]
    ) -> tuple[Matrix, Sequence[Scalar]]:
        """The first Piola stress and the trial history, from the committed `history`.

        The trial history is committed when a step is accepted. The same deformation must then give the same stress.
        """

    def energy(
        self, deformation: Deformation, constants: Constants, history: Sequence[Scalar]
    ) -> tuple[Scalar, Scalar]:
        """The stored and the dissipated energy in a unit of reference volume.

        By default the stored one is the stress's work on a straight way from rest, which suits a law with no history.
        """
        h, stored = deformation.gradient, 0.0
        for point, weight in zip(*np.polynomial.legendre.leggauss(_WORK_POINTS), strict=True):
            stress = self.stress(Deformation(h * float((point + 1) / 2)), constants, history)[0]
            stored = stored + (stress * h).sum() * float(weight / 2)
        return stored, 0.0

    def stiffening(self, deformation: Deformation, constants: Constants) -> Scalar:
        """About how many times stiffer than at rest the deformed material is, for the stable step."""
        return maximum(deformation.volume_ratio**2, 1.0)
