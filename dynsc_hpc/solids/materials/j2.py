"""Finite-strain J2 plasticity with isotropic hardening, by radial return (Simo and Hughes, box 9.1).

Below yield it is the neo-Hookean material. A point remembers its equivalent plastic strain and Cp⁻¹ − I, from which
the isochoric elastic left Cauchy-Green tensor follows as b̄ = J^(−2/3) F Cp⁻¹ Fᵀ.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import model_validator

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.tracing import Matrix, Scalar, early, maximum, minimum, sqrt, where
from dynsc_hpc.models.positivity import Bound
from dynsc_hpc.solids.deformation import (
    IDENTITY,
    VOIGT,
    Deformation,
    determinant,
    deviator,
    from_voigt,
    symmetric,
    to_voigt,
)
from dynsc_hpc.solids.isotropic import (
    IsotropicConfig,
    IsotropicMaterial,
    isochoric_energy,
    kirchhoff_pressure,
    volumetric_energy,
)
from dynsc_hpc.solids.material import Constants, Evaluate
from dynsc_hpc.study.curves import Curve
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.solid_config import NonNegativeFormula
from dynsc_hpc.study.values import BadKey, PositiveFormula

MAX_HARDENING_POINTS = 500
_ON_THE_SURFACE = 1 + 1e-10  # a point that has just been returned is elastic, whatever its round-off


class J2Config(IsotropicConfig):
    yield_stress: PositiveFormula | None = None
    hardening_modulus: NonNegativeFormula | None = None
    hardening: Curve | None = None

    @model_validator(mode="after")
    def _check_hardening(self) -> Self:
        if self.hardening is None:
            if self.yield_stress is None:
                raise BadKey("yield_stress", "this key is needed. Add it, or a hardening curve.")
            return self
        if self.yield_stress or self.hardening_modulus:
            raise BadKey("hardening", "it replaces yield_stress and hardening_modulus. Remove it, or them.")
        if self.hardening[0][0].constant != 0:
            raise BadKey("hardening", "each pair is a plastic strain and a stress. Begin with [0, the yield stress].")
        if len(self.hardening) > MAX_HARDENING_POINTS:
            raise BadKey("hardening", f"has {len(self.hardening):,} points, and the limit is {MAX_HARDENING_POINTS}.")
        return self


class J2(IsotropicMaterial):
    """From the plastic strain "start k" on, the yield stress is "intercept k" + "slope k" × that strain."""

    name = "j2"
    Config = J2Config
    history = ("plastic_strain", *(f"plastic_metric_{component}" for component in VOIGT))
    keeps_volume = True

    def constants(self, evaluate: Evaluate) -> dict[str, Floats]:
        given = super().constants(evaluate)
        zero = np.zeros_like(given["shear_modulus"])
        if self.config.hardening is None:
            strains, stresses, slopes = [zero], [given["yield_stress"]], [given.get("hardening_modulus", zero)]
        else:
            strains, stresses = ([evaluate(point[k]) for point in self.config.hardening] for k in (0, 1))
            slopes = [*(np.diff(stresses, axis=0) / np.diff(strains, axis=0)), zero]  # level past the last point
        constants = {key: given[key] for key in ("bulk_modulus", "shear_modulus")}
        for k, (strain, stress, slope) in enumerate(zip(strains, stresses, slopes, strict=True)):
            constants |= {f"start {k}": strain, f"intercept {k}": stress - slope * strain, f"slope {k}": slope}
        return constants

    def bounds(self) -> list[Bound]:
        config, curve = self.config, self.config.hardening or ()
        steps = (Expression(f"({later[0].text}) - ({earlier[0].text})") for earlier, later in pairwise(curve))
        return [
            *super().bounds(),
            Bound("yield_stress", config.yield_stress),
            Bound("hardening_modulus", config.hardening_modulus, closed=True),
            *(Bound(f"hardening.{k}.1", stress) for k, (_, stress) in enumerate(curve)),
            *(Bound(f"hardening, the rise in strain after point {k}", step) for k, step in enumerate(steps)),
        ]

    def _segments(self, constants: Constants) -> Iterator[tuple[Scalar, Scalar, Scalar]]:
        for k in range(len(self.config.hardening or [None])):
            yield constants[f"start {k}"], constants[f"intercept {k}"], constants[f"slope {k}"]

    def _elastic_change(self, deformation: Deformation, history: Sequence[Scalar]) -> Matrix:
        """F Cp⁻¹ Fᵀ − I."""
        h, metric = deformation.gradient, from_voigt(list(history[1:]))
        half = h + metric + h @ metric  # F Cp⁻¹ − I
        return symmetric(half + h.T + half @ h.T)

    def stress(
        self, deformation: Deformation, constants: Constants, history: Sequence[Scalar]
    ) -> tuple[Matrix, Sequence[Scalar]]:
        shear, factor, strain = constants["shear_modulus"], deformation.isochoric_factor, history[0]
        change = self._elastic_change(deformation, history)
        trial, mean = factor * deviator(change), factor * (change.trace() / 3 + 1)  # b̄ = trial + mean I
        squares = sum(trial.diagonal() ** 2) + 2 * (trial[0, 1] ** 2 + trial[1, 2] ** 2 + trial[2, 0] ** 2)
        mises, stiffness = shear * sqrt(1.5 * early(squares)), 3 * shear * mean

        # The return ends where the line mises − stiffness × flow meets the hardening curve.
        (_, intercept, slope), *later = self._segments(constants)
        for start, next_intercept, next_slope in later:
            beyond = mises - stiffness * (start - strain) > next_intercept + next_slope * start
            intercept, slope = where(beyond, next_intercept, intercept), where(beyond, next_slope, slope)
        limit = intercept + slope * strain
        yields = mises > limit * _ON_THE_SURFACE
        flow = where(yields, (mises - limit) / (stiffness + slope), 0.0)
        lost = where(yields, stiffness * flow / mises, 0.0)  # the share of the trial deviator
        lost, flow = early(lost), early(flow)
        kept = 1 - lost

        # One Newton step on the mean of b̄ keeps its determinant at 1, so that flow never changes the volume.
        second, third = kept**2 * squares / 2, kept**3 * determinant(trial)
        drift = early(where(yields, (mean * (mean**2 - second) + third - 1) / (3 * mean**2 - second), 0.0))
        cofactor = deformation.cofactor
        released = factor**2 * (lost * trial + drift * IDENTITY)
        metric = from_voigt(list(history[1:])) - cofactor.T @ (released @ cofactor)

        scale = deformation.inverse_volume_ratio
        cauchy = (scale * shear * kept) * trial + scale * kirchhoff_pressure(deformation, constants) * IDENTITY
        return cauchy @ cofactor, [strain + flow, *to_voigt(metric)]

    def energy(
        self, deformation: Deformation, constants: Constants, history: Sequence[Scalar]
    ) -> tuple[Scalar, Scalar]:
        """The dissipated energy is the plastic work: the area under the hardening curve."""
        distortion = isochoric_energy(self._elastic_change(deformation, history), deformation, constants)
        work, reached = 0.0, history[0]
        for start, intercept, slope in reversed(list(self._segments(constants))):
            work = work + maximum(reached - start, 0.0) * (intercept + slope * (start + reached) / 2)
            reached = minimum(reached, start)
        return volumetric_energy(deformation, constants) + distortion, work
