"""A material's law at the points of an element: as it stands, or with the element's mean dilatation (B-bar).

With mean dilatation the law sees F̄ = (J̄/J)^(1/3) F, where J̄ is the element's change of volume. That leaves one
constraint of volume for each element, so a body that flows at constant volume does not lock. The forces are the
derivative of the energy W(F̄), whatever the material.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from dynsc_hpc.kernels.point_loop import sum_over_points
from dynsc_hpc.kernels.tracing import Matrix, Scalar, inverse_cube_root, maximum, where
from dynsc_hpc.solids.deformation import IDENTITY, Deformation

_TINY = 1e-300  # the volume of an element that only fills a vector


StressFunction: TypeAlias = Callable[[Deformation], tuple[Matrix, Sequence[Scalar]]]


class PointResponse(NamedTuple):
    stress: Matrix
    """The first Piola stress that works against the displacement's gradient."""
    cauchy: Matrix
    history: Sequence[Scalar]
    deformation: Deformation
    """What the law was given."""
    weight: Scalar
    """The point's reference volume, or NaN if it has turned inside out."""


def element_mean(value: Scalar, volume: Scalar) -> Scalar:
    return sum_over_points(volume * value) * (1 / maximum(sum_over_points(volume), _TINY))


def with_mean_trace(tensor: Matrix, volume: Scalar) -> Matrix:
    return tensor + (element_mean(tensor.trace(), volume) - tensor.trace()) / 3 * IDENTITY


def respond_linearly(law: StressFunction, gradient: Matrix, volume: Scalar, bbar: bool) -> PointResponse:
    """As `respond`, in the theory of small strains."""
    deformation = Deformation(with_mean_trace(gradient, volume) if bbar else gradient)
    stress, history = law(deformation)
    stress = with_mean_trace(stress, volume) if bbar else stress
    return PointResponse(stress, stress, history, deformation, volume)


def respond(law: StressFunction, gradient: Matrix, volume: Scalar, bbar: bool) -> PointResponse:
    """The response of a point with this displacement `gradient` and this reference `volume`."""
    local = Deformation(gradient)
    weight = where(local.volume_ratio > 0, volume, math.nan)
    if not bbar:
        stress, history = law(local)
        return PointResponse(stress, stress @ local.tensor.T / local.volume_ratio, history, local, weight)
    dilatation = element_mean(local.dilatation, volume)
    inverse_ratio = 1 / (dilatation + 1)
    scale = inverse_cube_root(local.volume_ratio * inverse_ratio)
    growth = (dilatation - local.dilatation) / (local.volume_ratio * (scale * scale + scale + 1))  # scale − 1
    mean = Deformation(scale * gradient + growth * IDENTITY, dilatation)
    stress, history = law(mean)
    own_pressure = (stress * mean.tensor).sum() * (inverse_ratio / 3)
    pressure = element_mean(own_pressure, volume)
    cauchy = stress @ mean.tensor.T * inverse_ratio + (pressure - own_pressure) * IDENTITY
    correction = pressure * local.volume_ratio * inverse_ratio - own_pressure
    return PointResponse(scale * (stress + correction * mean.cofactor), cauchy, history, mean, weight)
