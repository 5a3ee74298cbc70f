"""The deformation at a Gauss point, and the measures of it that materials use."""

from __future__ import annotations

from functools import cached_property
from itertools import product

import numpy as np

from dynsc_hpc.kernels.tracing import Matrix, Scalar, early, inverse_cube_root, matrix

IDENTITY = np.eye(3).astype(object)
VOIGT = {"xx": (0, 0), "yy": (1, 1), "zz": (2, 2), "xy": (0, 1), "yz": (1, 2), "zx": (2, 0)}
"""The order in which the six entries of a symmetric tensor are stored."""


class Deformation:
    """Each measure is written in H = F − I, and never subtracts numbers near 1.

    So a body at rest feels no force at all, and a tiny strain keeps its digits.
    """

    def __init__(self, gradient: Matrix, dilatation: Scalar | None = None) -> None:
        self.gradient = gradient
        """H, the gradient of the displacement by the reference coordinates."""
        if dilatation is None:
            dilatation = sum(gradient[0] * self.cofactor_change[0], gradient[0, 0] + self.cofactor_change[0, 0])
        self.dilatation = dilatation
        """J − 1, where J = det F."""

    @cached_property
    def cofactor_change(self) -> Matrix:
        """cof F − I."""
        h = self.gradient
        return matrix(
            (h[i - 2, i - 2] + h[i - 1, i - 1] if i == j else -h[j, i])
            + h[i - 2, j - 2] * h[i - 1, j - 1]
            - h[i - 2, j - 1] * h[i - 1, j - 2]
            for i, j in product(range(3), repeat=2)
        )

    @property
    def tensor(self) -> Matrix:
        """F."""
        return self.gradient + IDENTITY

    @property
    def cofactor(self) -> Matrix:
        """J F⁻ᵀ. A Cauchy stress times this is the first Piola stress."""
        return self.cofactor_change + IDENTITY

    @property
    def volume_ratio(self) -> Scalar:
        """J."""
        return self.dilatation + 1

    @property
    def isochoric_factor(self) -> Scalar:
        """J^(−2/3), which takes the change of volume out of F Fᵀ."""
        return inverse_cube_root(self.volume_ratio) ** 2

    @property
    def inverse_volume_ratio(self) -> Scalar:
        """1/J, with no division."""
        return self.isochoric_factor * inverse_cube_root(self.volume_ratio)

    @property
    def stretch(self) -> Scalar:
        """tr(F Fᵀ) − 3."""
        rows = self.gradient * (self.gradient + 2 * IDENTITY)
        return early(sum(rows[0]) + sum(rows[1]) + sum(rows[2]))

    @property
    def small_strain(self) -> Matrix:
        """(H + Hᵀ)/2."""
        return (self.gradient + self.gradient.T) / 2

    @property
    def green_strain(self) -> Matrix:
        """(FᵀF − I)/2."""
        return (self.gradient + self.gradient.T + self.gradient.T @ self.gradient) / 2


def deviator(tensor: Matrix) -> Matrix:
    return tensor - tensor.trace() / 3 * IDENTITY


def to_voigt(tensor: Matrix) -> list[Scalar]:
    """Six entries of a symmetric tensor."""
    return [tensor[place] for place in VOIGT.values()]


def from_voigt(entries: list[Scalar]) -> Matrix:
    xx, yy, zz, xy, yz, zx = entries
    return matrix([xx, xy, zx, xy, yy, yz, zx, yz, zz])


def symmetric(tensor: Matrix) -> Matrix:
    """A tensor that is known to be symmetric, with three of its entries left uncomputed."""
    return from_voigt(to_voigt(tensor))


def determinant(tensor: Matrix) -> Scalar:
    return sum(
        tensor[0, j] * (tensor[1, j - 2] * tensor[2, j - 1] - tensor[1, j - 1] * tensor[2, j - 2]) for j in range(3)
    )
