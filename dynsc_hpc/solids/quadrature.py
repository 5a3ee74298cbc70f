"""Quadrature rules on the reference cube, simplex and their products."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats


class Quadrature(NamedTuple):
    points: Floats
    """Natural coordinates: (points, dimensions)."""
    weights: Floats


def product(first: Quadrature, second: Quadrature) -> Quadrature:
    """The rule on the product of two domains. The points of `first` vary fastest."""
    fast = np.tile(first.points, (len(second.weights), 1))
    slow = np.repeat(second.points, len(first.weights), axis=0)
    return Quadrature(np.hstack([fast, slow]), np.outer(second.weights, first.weights).ravel())


def gauss(count: int, dimensions: int) -> Quadrature:
    """Gauss's rule with `count` points along each axis of [-1, 1]^dimensions, ξ fastest."""
    points, weights = np.polynomial.legendre.leggauss(count)
    line = Quadrature(points[:, None], weights)
    return line if dimensions == 1 else product(gauss(count, dimensions - 1), line)


def simplex_centroid(dimensions: int) -> Quadrature:
    """The one-point rule on the unit triangle or tetrahedron, exact for degree 1."""
    volume = 1 / np.arange(1, dimensions + 1).prod()
    return Quadrature(np.full((1, dimensions), 1 / (dimensions + 1)), np.array([volume]))


def simplex_quadratic(dimensions: int) -> Quadrature:
    """The rule with one point near each corner of the unit triangle or tetrahedron, exact for degree 2."""
    corners = np.vstack([np.zeros(dimensions), np.eye(dimensions)])
    centre, volume = simplex_centroid(dimensions)
    points = centre + (corners - centre) / np.sqrt(dimensions + 2)
    return Quadrature(points, np.full(len(points), volume[0] / len(points)))


def simplex_gauss(count: int, dimensions: int) -> Quadrature:
    """Gauss's rule on a cube that is collapsed to the unit simplex, exact for degree 2 count − dimensions."""
    cube = gauss(count, dimensions)
    points, weights = (cube.points + 1) / 2, cube.weights / 2**dimensions
    for axis in range(1, dimensions):
        room = 1 - points[:, :axis].sum(axis=1)
        points[:, axis] *= room
        weights = weights * room
    return Quadrature(points, weights)
